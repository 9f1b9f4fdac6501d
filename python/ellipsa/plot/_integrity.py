"""The curves of missed detection against the size of the bias."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .. import integrity
from .._convert import as_array, choice
from ._common import current

_CURVES = {
    "worst": {"label": "exact, worst direction", "linestyle": "-"},
    "envelope": {"label": "envelope", "linestyle": "--"},
    "tangent": {"label": "tangent bound", "linestyle": ":"},
}


def missed_detection(
    magnitude: ArrayLike,
    eigenvalues: ArrayLike,
    threshold: float,
    *,
    curves: str | Sequence[str] = ("worst", "envelope", "tangent"),
    ax: Axes | None = None,
    **style: Any,
) -> list[Line2D]:
    """Draw one monitor's probability of a missed detection, on a logarithmic axis.

    The arguments are those of `ellipsa.integrity.worst_missed_detection`, with `magnitude` a vector
    of the sizes to draw. The two bounds use only the number of the eigenvalues and their extremes.
    `style` goes to `matplotlib.axes.Axes.plot`. Returns one line for each of `curves`.
    """
    sizes, variances = as_array(magnitude, "magnitude"), as_array(eigenvalues, "eigenvalues")
    for name, array in ("magnitude", sizes), ("eigenvalues", variances):
        if array.ndim != 1:
            raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if shape := as_array(threshold, "threshold").shape:
        raise ValueError(f"threshold must be one number, but has shape {shape}")
    names = [curves] if isinstance(curves, str) else list(curves)
    for name in names:
        choice(name, "each of curves", tuple(_CURVES))

    values = {"worst": integrity.worst_missed_detection(sizes, variances, threshold)}
    monitor = threshold, len(variances), np.min(variances), np.max(variances)
    for method in ("envelope", "tangent"):
        if method in names:
            values[method] = integrity.missed_detection_bound(sizes, *monitor, method=method)

    ax, style = current(ax), normalize_kwargs(style, Line2D)
    lines = [ax.plot(sizes, values[name], **{**_CURVES[name], **style})[0] for name in names]
    ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel(ax.get_xlabel() or "length of the bias")
    ax.set_ylabel(ax.get_ylabel() or "probability of a missed detection")
    return lines
