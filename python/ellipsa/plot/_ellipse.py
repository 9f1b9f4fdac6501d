"""The outline of an ellipsoid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from .._convert import expect
from .._sets._ellipsoid import Ellipsoid
from ._common import add_patches, current, plane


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
    centers = ellipsoid.center[..., pair].reshape(-1, 2)
    factors = ellipsoid._factor[..., pair, :].reshape(-1, 2, ellipsoid.dim)
    valid = np.isfinite(centers).all(axis=1)
    directions, lengths, _ = np.linalg.svd(factors[valid], full_matrices=False)
    angles = np.degrees(np.arctan2(directions[:, 1, 0], directions[:, 0, 0]))
    shapes = (
        {"xy": tuple(center), "width": 2 * major, "height": 2 * minor, "angle": angle}
        for center, (major, minor), angle in zip(centers[valid], lengths, angles, strict=True)
    )
    return add_patches(ax, Ellipse, shapes, style)
