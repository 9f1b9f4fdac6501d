"""The path and the outlines of a track."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from .._sets._ellipsoid import Ellipsoid
from ._common import current, plane
from ._ellipse import ellipse


class TrackArtists(NamedTuple):
    """One line for each track, and the outlines of all."""

    paths: list[Line2D]
    outlines: list[Ellipse]


def track(
    track: Any,
    *,
    ax: Axes | None = None,
    dims: Sequence[int] = (0, 1),
    every: int = 1,
    **style: Any,
) -> TrackArtists:
    """Draw the path of each track, and its outline at each of `every` steps up to the last.

    `track` is what an estimator's ``run`` returns: anything whose ``ellipsoid`` or ``support`` has
    time as its last batch axis, or such an `Ellipsoid` itself. The path joins the means where
    there are any, and else the centers.

    `style` goes to `matplotlib.axes.Axes.plot`. The outlines take the color, width, dashes, opacity
    and order of their path, and a ``label`` stands once for the batch.
    """
    candidates = track, getattr(track, "ellipsoid", None), getattr(track, "support", None)
    sets = next((found for found in candidates if isinstance(found, Ellipsoid)), None)
    if sets is None:
        raise TypeError(f"track must have an ellipsoid or a support, but is {type(track).__name__}")
    if not sets.batch_shape:
        raise ValueError("track has no axis of time: draw one outline with plot.ellipse")
    if operator.index(every) < 1:
        raise ValueError(f"every must be at least 1, not {every}")
    ax, pair = current(ax), plane(dims, sets.dim)
    mean = getattr(track, "mean", None)
    points = (mean[..., : sets.dim] if isinstance(mean, np.ndarray) else sets.center)[..., pair]
    shown = sets[..., (sets.batch_shape[-1] - 1) % every :: every]

    artists = TrackArtists([], [])
    for index in np.ndindex(sets.batch_shape[:-1]):
        (path,) = ax.plot(*points[index].T, **style)
        style.pop("label", None)
        like = {
            "edgecolor": path.get_color(),
            "linewidth": path.get_linewidth(),
            "linestyle": "-" if path.get_linestyle() == "None" else path.get_linestyle(),
            "alpha": path.get_alpha(),
            "zorder": path.get_zorder(),
        }
        artists.paths.append(path)
        artists.outlines.extend(ellipse(shown[index], ax=ax, dims=pair, **like))
    return artists
