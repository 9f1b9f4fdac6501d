"""The acceptance region of a gate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from .. import gchi2
from .._convert import as_array, expect
from .._types import Array
from .._validation import Estimate, validate
from ._common import add_patches, current, plane

_DIRECTIONS = 360


def _push(matrix: Array, normals: Array) -> tuple[Array, Array]:
    """Return the point of a centered ellipse that is farthest along each normal, and how far."""
    pulls = normals @ matrix
    reach = np.sqrt(np.maximum(np.sum(pulls * normals, -1, keepdims=True), 0))
    return pulls / np.where(reach > 0, reach, 1), reach


def gate(
    x: Estimate,
    y: Estimate | None = None,
    *,
    Hx: ArrayLike | None = None,
    Hy: ArrayLike | None = None,
    cross_cov: ArrayLike | None = None,
    max_correlation: ArrayLike | None = None,
    alpha: ArrayLike = 0.05,
    threshold: ArrayLike | None = None,
    ax: Axes | None = None,
    dims: Sequence[int] = (0, 1),
    **style: Any,
) -> list[Polygon]:
    """Draw the region in which ``Hy @ y.value`` must lie for `ellipsa.validate` to accept it.

    The arguments are those of `validate`. Only the errors of `y` matter, and None stands for an
    exact measurement. `style` goes to `matplotlib.patches.Polygon`. Returns one for each item.
    """
    expect(x, "x", Estimate)
    Hx = np.eye(x.dim) if Hx is None else as_array(Hx, "Hx")
    if y is None:
        y = Estimate(np.zeros(np.shape(Hx)[-2] if Hy is None else np.shape(Hy)[-1]))
    Hy = np.eye(y.dim) if Hy is None else as_array(Hy, "Hy")
    model = {"cross_cov": cross_cov, "max_correlation": max_correlation, "threshold": threshold}
    validate(x, y, Hx=Hx, Hy=Hy, alpha=alpha, **model)  # for its checks
    m = Hx.shape[-2]
    level = gchi2.isf(alpha, 1, m) if threshold is None else as_array(threshold, "threshold")
    Gx, Gy = Hx[..., plane(dims, m), :], Hy[..., plane(dims, m), :]

    def shadow(left: Array, matrix: Any, right: Array) -> Array:
        return np.zeros((2, 2)) if matrix is None else left @ matrix @ right.swapaxes(-1, -2)

    P, Q = shadow(Gx, x.bound, Gx), shadow(Gy, y.bound, Gy)
    A, B = shadow(Gx, x.cov, Gx), shadow(Gy, y.cov, Gy)
    if cross_cov is not None:
        cross = shadow(Gx, as_array(cross_cov, "cross_cov"), Gy)
        A, B = A + B - cross - cross.swapaxes(-1, -2), 0 * B
    # Normals that are evenly spread once the region is about round.
    total = P + Q + A + B
    units = np.sqrt(np.maximum(np.diagonal(total, axis1=-2, axis2=-1), 0))[..., None]
    units = np.where(units > 0, units, 1)
    values, vectors = np.linalg.eigh(total / units / units.swapaxes(-1, -2))
    widths = np.sqrt(np.maximum(values, 1e-12))
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    to_normals = (vectors / units / widths[..., None, :]).swapaxes(-1, -2)
    normals = np.c_[np.cos(angles), np.sin(angles)] @ to_normals

    r = as_array(0 if max_correlation is None else max_correlation, "max_correlation")[
        ..., None, None
    ]
    (along_a, a), (along_b, b) = _push(A, normals), _push(B, normals)
    sigma = np.sqrt(a**2 + b**2 + 2 * r * a * b)
    gaussian = ((a + r * b) * along_a + (b + r * a) * along_b) / np.where(sigma > 0, sigma, 1)
    outlines = (
        x.value[..., None, :] @ Gx.swapaxes(-1, -2) + _push(P, normals)[0] + _push(Q, normals)[0]
    )
    outlines = outlines + np.sqrt(level)[..., None, None] * gaussian
    return add_patches(
        current(ax), Polygon, [{"xy": xy} for xy in outlines.reshape(-1, _DIRECTIONS, 2)], style
    )
