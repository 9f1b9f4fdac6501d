"""The curves of missed detection, and errors against their protection levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .. import integrity
from .._convert import as_array, broadcast_batches, choice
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


def stanford(
    error: ArrayLike,
    level: ArrayLike,
    *,
    alert_limit: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> list[Artist]:
    """Draw each epoch's protection level against its error, as in a Stanford diagram.

    A point below the diagonal is misleading: its error exceeds its level. The labels count the
    points, for a legend.

    Parameters
    ----------
    error, level : array_like
        Broadcast against each other. The sign of an error is dropped. An epoch with an infinite
        level stands on the upper edge, and one with a NaN is left out.
    alert_limit : float, optional
        The largest error that the operation bears, drawn across both axes. An error beyond it with
        a level within it is hazardous.
    **style
        Goes to ``scatter``. ``c`` and ``s`` may have a value for each epoch.

    Returns
    -------
    list
        The points within their level, those beyond it, those with none, and then the lines.
    """
    errors, levels = np.abs(as_array(error, "error")), as_array(level, "level")
    broadcast_batches(error=errors.shape, level=levels.shape)
    batch = np.broadcast_shapes(errors.shape, levels.shape)
    errors, levels = (np.broadcast_to(part, batch).ravel() for part in (errors, levels))
    limits = [] if alert_limit is None else [float(as_array(alert_limit, "alert_limit"))]
    if np.any(levels < 0):
        raise ValueError(f"level must not be negative, but holds {np.nanmin(levels)}")
    if not all(0 < limit < np.inf for limit in limits):
        raise ValueError(f"alert_limit must be positive and finite, not {alert_limit}")
    sizes = np.concatenate([errors, levels, limits])
    top = 1.08 * sizes[np.isfinite(sizes)].max(initial=0) or 1

    beyond, none = errors > levels, (levels == np.inf) & ~np.isnan(errors)
    within = (errors <= levels) & ~none
    hazards = [np.sum((errors > limit) & (levels <= limit)) for limit in limits]
    groups = [
        (within, "C0", f"within the level: {within.sum():,}"),
        (
            beyond,
            "C3",
            f"beyond it: {beyond.sum():,}" + "".join(f", {n:,} hazardous" for n in hazards),
        ),
        (none, "0.5", f"no level: {none.sum():,}"),
    ]
    ax, style = current(ax), normalize_kwargs(style, PathCollection)
    each = {key: np.ravel(style[key]) for key in "cs" if np.shape(style.get(key, 0)) == batch != ()}
    if "c" in each and each["c"].dtype.kind in "fiub" and "norm" not in style:
        style = {"vmin": np.nanmin(each["c"]), "vmax": np.nanmax(each["c"])} | style
    artists: list[Artist] = []
    for chosen, color, label in groups:
        style |= {key: values[chosen] for key, values in each.items()}
        own: dict[str, Any] = {"s": 6, "linewidth": 0, "clip_on": False, "label": label}
        own |= {} if style.keys() & {"c", "color", "facecolor"} else {"color": color}
        places = np.minimum([errors[chosen], levels[chosen]], top)
        artists.append(ax.scatter(places[0], places[1], **own | style))
    artists += ax.plot([0, top], [0, top], color="k", linewidth=0.8)
    for limit in limits:
        artists += [line(limit, color="k", linestyle=":") for line in (ax.axvline, ax.axhline)]
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.set_xlabel(ax.get_xlabel() or "error")
    ax.set_ylabel(ax.get_ylabel() or "protection level")
    return artists
