"""The outline of an ellipsoid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from .._convert import expect
from .._options import options
from .._sets._ellipsoid import Ellipsoid
from ._common import add_patches, current, plane

_NEEDLE = 1e-8


def ellipse(
    ellipsoid: Ellipsoid, *, ax: Axes | None = None, dims: Sequence[int] = (0, 1), **style: Any
) -> list[Ellipse]:
    """Draw the shadow of each ellipsoid on the plane of two coordinates.

    `style` goes to `matplotlib.patches.Ellipse`. The outline alone is drawn unless ``fill`` or
    ``facecolor`` is given, and a ``label`` stands once for the batch. Items that are NaN are left
    out. Returns one patch for each item drawn.
    """
    expect(ellipsoid, "ellipsoid", Ellipsoid)
    ax, pair = current(ax), plane(dims, ellipsoid.dim)
    with options(invalid="nan"):
        shadow = ellipsoid.compute().transform(np.eye(ellipsoid.dim)[pair])
        lengths, rotation = shadow.axes()
    shapes = []
    for center, axes, (x, y) in zip(
        shadow.center.reshape(-1, 2),
        lengths.reshape(-1, 2),
        rotation[..., 0].reshape(-1, 2),
        strict=True,
    ):
        # An angle near 90 degrees has too few digits for a needle, which turns its short axis.
        needle = axes[1] < _NEEDLE * axes[0] and abs(x) < _NEEDLE * abs(y)
        (width, height), turn = (axes[::-1], (-x / y, 1.0)) if needle else (axes, (y, x))
        angle = np.degrees(np.arctan2(*turn))
        if not np.isnan(angle):
            shapes.append(
                {"xy": tuple(center), "width": 2 * width, "height": 2 * height, "angle": angle}
            )
    return add_patches(ax, Ellipse, shapes, style)
