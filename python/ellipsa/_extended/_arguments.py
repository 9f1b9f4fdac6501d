"""Reading the arguments that the object and its tracker share."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from .. import _copies
from .._convert import as_array, choice, shaped
from .._errors import warn
from .._types import Array

Method: TypeAlias = Literal["mixture", "baum"]
Sources: TypeAlias = Literal["uniform", "gaussian", "contour"]
Scaling: TypeAlias = tuple[ArrayLike, ArrayLike] | None

_METHODS, _SOURCES = get_args(Method), get_args(Sources)


def covariance(value: ArrayLike, name: str, size: int = 2) -> Any:
    """Return the checked `matrix`, and its `factor`."""
    shaped(value, name, size, size)
    return _copies.semidefinite(value, name)


def optional_covariance(value: ArrayLike | None, name: str, size: int = 2) -> Array | None:
    return None if value is None else covariance(value, name, size).matrix


#: The method and the sources of each Method of cpp/extended/update.hpp. Pickles store the number.
MODELS: tuple[tuple[Method, Sources], ...] = (
    ("mixture", "uniform"),
    ("mixture", "gaussian"),
    ("baum", "uniform"),
    ("baum", "uniform"),  # with a Gaussian scaling
    ("mixture", "contour"),
)


class Model(NamedTuple):
    """A measurement model. `model` is a place in `MODELS`."""

    model: int
    scaling_mean: Array | None = None
    scaling_variance: Array | None = None


def model(method: Method, sources: Sources, scaling: Scaling) -> Model:
    is_baum = choice(method, "method", _METHODS)
    if choice(sources, "sources", _SOURCES) and is_baum:
        raise ValueError(
            f"sources='{sources}' needs method='mixture': 'baum' takes scaling instead"
        )
    if scaling is None:
        return Model(MODELS.index((method, sources)))
    if not is_baum:
        raise ValueError("scaling needs method='baum': 'mixture' takes sources instead")
    try:
        mean, variance = () if isinstance(scaling, str | dict) else scaling
    except (TypeError, ValueError):
        raise ValueError(f"scaling must be None or (mean, variance), not {scaling!r}") from None
    return Model(
        3,
        _copies.number(mean, "scaling.mean", "length"),
        _copies.number(variance, "scaling.variance", "length"),
    )


def check_scanner(code: int, sensor: object, clutter: object) -> None:
    """Refuse a `sensor` or `clutter` that the model would ignore, and a sensor that it lacks."""
    method, sources = MODELS[code]
    if sources == "contour" and sensor is None:
        raise ValueError(
            "sources='contour' needs sensor, the position from which the points are seen"
        )
    if sources != "contour" and sensor is not None:
        raise ValueError("sensor needs sources='contour': no other sources depend on it")
    if method == "baum" and clutter is not None:
        raise ValueError("clutter needs method='mixture': the likelihood of 'baum' is no density")


def warn_of_rows(points: int, **given: tuple[Any, int]) -> None:
    """Warn of an argument with a row for each point of a single scan, which makes it a batch."""
    for name, (value, columns) in given.items():
        if value is not None and np.shape(value) == (points, columns):
            wanted = (points,) if name == "clutter" else (columns,)
            warn(
                f"{name} has shape {(points, columns)}, so it is read as a batch of {points} "
                f"tracks: for one track, pass shape {wanted}"
            )


def check_lengths(scans: Any, **lists: Any) -> None:
    """Refuse a list beside ragged `scans` that does not have an entry for each of their points."""
    if not isinstance(scans, list | tuple):
        return
    lengths = [np.shape(scan)[:1] for scan in scans]
    for name, parts in lists.items() if len(set(lengths)) > 1 else ():
        if not isinstance(parts, list | tuple) or len(parts) != len(scans):
            continue
        core = 2 if name == "noise_cov" else 0
        shapes = [np.shape(part) for part in parts]
        if not core and not any(shapes):
            raise ValueError(f"{name} is a list of numbers: for one a scan, pass shape (T, 1)")
        is_ragged = len({shape[:1] for shape in shapes}) > 1
        for t, (shape, length) in enumerate(zip(shapes, lengths, strict=True)):
            if is_ragged and len(shape) > core and length not in ((0,), shape[:1]):
                raise ValueError(
                    f"{name}[{t}] has {shape[0]} entries, but scans[{t}] has {length[0]}"
                )


def padded(series: Any, name: str, *core: int) -> Any:
    """Pad a list of arrays of shapes (k_t, *core) with NaN. Anything else is returned as it is."""
    if getattr(series, "dtype", None) == np.dtype(object) and series.ndim == 1:
        series = list(series)
    if not isinstance(series, list | tuple):
        return series
    parts = [as_array(part, name, keep_precision=True) for part in series]
    is_empty = [part.shape == (0,) for part in parts]
    if not any(is_empty) and len({part.shape for part in parts}) == 1:
        return series
    longest = max((len(part) for part in parts if part.ndim), default=0)
    # The type that one array of them would have: a kernel judges a matrix by its rounding.
    dtype = np.result_type(np.float16, *{part.dtype for part in parts if part.size})
    result = np.full((len(parts), longest, *core), np.nan, dtype)
    for t, part in enumerate(parts):
        if is_empty[t]:
            continue
        if not part.ndim or part.shape[1:] != core:
            wanted = ", ".join(map(str, ("k", *core))) if core else "k,"
            raise ValueError(f"{name}[{t}] must have shape ({wanted}), but has shape {part.shape}")
        result[t, : len(part)] = part
    return result
