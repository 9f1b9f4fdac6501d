"""Densities of truncated Gaussians, and bounds over time."""

from __future__ import annotations

import datetime
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from .._convert import as_array, expect
from .._truncated import TruncatedGaussian
from ._common import current

_RINGS, _SPOKES = 160, 181
#: The grid ends where the density has faded, if that is before the boundary.
_DEVIATIONS = 10


def _coordinates(dims: int | Sequence[int] | None, dim: int) -> list[int]:
    if dims is None:
        return list(range(min(dim, 2)))
    listed = [operator.index(d) for d in np.atleast_1d(dims)]
    if not listed or len({d % dim for d in listed if -dim <= d < dim}) != len(listed):
        raise ValueError(f"dims must be different coordinates of the {dim}, not {tuple(listed)}")
    return listed


def _rays(law: TruncatedGaussian, directions: Any) -> Any:
    """Return points from the mean to the boundary, along directions given in deviations."""
    mean, steps = law.mean(), directions @ np.linalg.cholesky(law.cov()).T
    start = np.linalg.solve(law._factor, mean - law._center)
    slopes = np.linalg.solve(law._factor, steps.T).T
    a, b = np.sum(slopes**2, axis=1), slopes @ start
    ends = np.minimum((np.sqrt(b**2 + a * (1 - start @ start)) - b) / a, _DEVIATIONS)
    return mean + np.linspace(0, 1 - 1e-9, _RINGS)[:, None, None] * (ends[:, None] * steps)


def density(
    law: TruncatedGaussian,
    *,
    ax: Axes | None = None,
    dims: int | Sequence[int] | None = None,
    **style: Any,
) -> list[Artist]:
    """Draw the density of one law: a curve over one coordinate, or filled contours over two.

    `dims` defaults to the first two. With fewer than the law has, the picture is of the law that
    `TruncatedGaussian.transform` fits to the marginal. `style` goes to ``plot`` or ``contourf``.
    """
    expect(law, "law", TruncatedGaussian)
    if law.batch_shape:
        raise ValueError(f"law must be a single one, but has batch shape {law.batch_shape}")
    shown = _coordinates(dims, law.dim)
    if len(shown) > 2:
        raise ValueError(f"dims must be one or two coordinates, not {tuple(shown)}")
    law = law.transform(np.eye(law.dim)[shown])
    if law._factor[-1, -1] == 0:
        raise ValueError(f"law is flat in the coordinates {tuple(shown)}, so it has no density")
    if len(shown) == 1:
        left, right = _rays(law, np.array([[-1.0], [1.0]]))[..., 0].T
        x = np.concatenate([left[::-1], right])
        height = np.pad(law.pdf(x[:, None]), 1)  # the jumps at the ends
        return list(current(ax).plot(np.pad(x, 1, mode="edge"), height, **style))
    angles = np.linspace(0, 2 * np.pi, _SPOKES)
    points = _rays(law, np.column_stack([np.cos(angles), np.sin(angles)]))
    height = law.pdf(points)
    style.setdefault("levels", np.linspace(0, 1.001 * height.max(), 13))
    if "colors" not in style:
        style.setdefault("cmap", "Blues")
    return [current(ax).contourf(points[..., 0], points[..., 1], height, **style)]


def _box(track: Any) -> tuple[Any, Any]:
    if hasattr(track, "lower") and hasattr(track, "upper"):
        return track.lower, track.upper
    for sets in (getattr(track, "support", None), getattr(track, "ellipsoid", None), track):
        if callable(getattr(sets, "bounds", None)):
            lower, upper = sets.bounds()  # type: ignore[union-attr]
            return lower, upper
    raise TypeError(f"track must have a support, or lower and upper, but is {type(track).__name__}")


def _times(time: ArrayLike) -> Any:
    """Return dates as they are, for Matplotlib to label, and durations in seconds."""
    array = np.asarray(time)
    first = array.flat[0] if array.size else None
    if array.dtype.kind == "m" or isinstance(first, datetime.timedelta):
        return array.astype("timedelta64[ns]") / np.timedelta64(1, "s")
    is_date = array.dtype.kind == "M" or isinstance(first, datetime.date)
    return array if is_date else as_array(time, "time")


def bounds(
    track: Any,
    *,
    ax: Axes | None = None,
    dims: int | Sequence[int] | None = None,
    time: ArrayLike | None = None,
    relative_to: ArrayLike | None = None,
    **style: Any,
) -> list[Artist]:
    """Draw a band over time for each coordinate in `dims`, by default the first two.

    Parameters
    ----------
    track
        One track of any estimator: it has `lower` and `upper` of shape (T, n), or T ellipsoids as
        its `support` or `ellipsoid`. If it has a `mean`, that is drawn as a line in each band.
        For an extended object n is 2, and the bands are the reach of its outline.
    time : array_like, shape (T,), optional
        Numbers, dates or durations. The default counts the steps from zero.
    relative_to : array_like, shape (T, n) or (n,), optional
        Subtracted from everything. With the true states here, the picture shows the errors.
    **style
        Goes to ``fill_between``. A ``label`` stands once.
    """
    lower, upper = _box(track)
    if np.ndim(lower) != 2:
        raise ValueError(
            f"track must be a single one, with bounds of shape (T, n), not {np.shape(lower)}"
        )
    steps, dim = lower.shape
    when = np.arange(steps) if time is None else _times(time)
    origin = np.zeros(dim) if relative_to is None else as_array(relative_to, "relative_to")
    for name, array, shapes in (
        ("time", when, [(steps,)]),
        ("relative_to", origin, [(steps, dim), (dim,)]),
    ):
        if array.shape not in shapes:
            raise ValueError(f"{name} must have shape {shapes[0]}, but has shape {array.shape}")
    shown, ax = _coordinates(dims, dim), current(ax)
    style = {"alpha": 0.25, "linewidth": 0, **normalize_kwargs(style, PolyCollection)}
    artists: list[Artist] = []
    for i in shown:
        band = ax.fill_between(when, (lower - origin)[:, i], (upper - origin)[:, i], **style)
        artists.append(band)
        style.pop("label", None)
        if hasattr(track, "mean"):
            colors = np.concatenate([np.reshape(band.get_facecolor(), (-1, 4)), [[0, 0, 0, 1]]])
            line = (track.mean[:, :dim] - origin)[:, i]
            artists += ax.plot(when, line, color=colors[0, :3], linewidth=1)
    return artists
