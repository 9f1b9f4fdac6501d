"""Turns what users pass into float64 arrays, shapes and choices. Nothing here writes to input."""

import itertools
import numbers
import operator
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ._errors import warn
from ._types import Array, Shape, Size

_EPSILON = float(np.finfo(np.float64).eps)


def _is_labelled(value: object) -> bool:
    """Return whether `value` is an array of xarray, which wraps another as its `data`."""
    return hasattr(type(value), "dims") and hasattr(type(value), "data")


def _own_attribute(value: object, name: str) -> Any:
    """Return an attribute or None, but never a column or a label of that name."""
    is_own = hasattr(type(value), name) or name in getattr(value, "__dict__", ())
    return getattr(value, name, None) if is_own else None


def _layers(value: Any) -> list[Any]:
    """Return an array, and the ones that it wraps as a DataArray or as a quantity of Pint does."""
    inner = value.data if _is_labelled(value) else _own_attribute(value, "magnitude")
    return [value] if inner is None or isinstance(value, np.ndarray) else [value, *_layers(inner)]


def is_lazy(value: object) -> bool:
    """Return whether `value` is a Dask array or wraps one, without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(_layers(value)[-1], "numblocks")


def _warn_of_unit(layers: list[Any], name: str) -> None:
    for layer, key in itertools.product(layers, ("unit", "units")):
        unit = layer.attrs.get(key) if _is_labelled(layer) else _own_attribute(layer, key)
        if unit is not None and str(unit) not in ("", "1", "dimensionless"):
            warn(
                f"{name} carries the unit {unit}, which is dropped: convert all arguments to one "
                "system of units, and pass plain numbers"
            )
            return


def compact(array: NDArray[Any], axes: int | None = None) -> NDArray[Any]:
    """Return the view in which each of the first `axes` axes that only repeats has length one."""
    if is_lazy(array):
        return array
    strides = array.strides[:axes]
    return array[(*(slice(None) if stride else slice(1) for stride in strides), ...)]


def _has_rich_parts(value: Any) -> bool:
    """Return whether nested lists hold anything but plain numbers and arrays."""
    level = [value]
    while (kinds := set(map(type, level))) and kinds <= {list, tuple}:
        level = [*itertools.chain.from_iterable(level)]
    return not all(
        kind is np.ndarray or issubclass(kind, float | int | np.generic) for kind in kinds
    )


def _unmask(value: Any, name: str) -> Any:
    """Replace masked entries by NaN within lists, where NumPy would drop masks and units."""
    if isinstance(value, list | tuple):
        return [_unmask(part, name) for part in value]
    return _real_array(value, name) if hasattr(value, "__array__") else value


def _from_objects(array: NDArray[Any], name: str) -> Array:
    missing = getattr(sys.modules.get("pandas"), "NA", np.nan)
    entries = array.ravel().tolist()
    for kind in dict.fromkeys(map(type, entries)):
        if kind is type(missing):
            entries = [np.nan if entry is missing else entry for entry in entries]
        elif issubclass(kind, np.timedelta64):  # which counts as an integer
            raise TypeError(
                f"{name} must hold real numbers, not durations: convert them to seconds"
            )
        elif not issubclass(kind, numbers.Real | np.bool_) and kind.__name__ != "Decimal":
            raise TypeError(f"{name} must hold real numbers, not {kind.__name__}")
    try:
        return np.array(entries, float).reshape(array.shape)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for float64") from None


def _is_frame_of_numbers(value: Any) -> bool:
    """Return whether `value` is a frame whose column types spare a look at each entry."""
    frame = getattr(sys.modules.get("pandas"), "DataFrame", ())
    return isinstance(value, frame) and all(dtype.kind in "fiub" for dtype in value.dtypes)


def _real_array(value: Any, name: str) -> NDArray[Any]:
    if hasattr(value, "batch_shape"):
        raise TypeError(f"{name} must hold real numbers, not {type(value).__name__}")
    if isinstance(value, list | tuple):
        return _masked_as_nan(_unmask(value, name) if _has_rich_parts(value) else value, name)
    if type(value) is np.ndarray:
        return _masked_as_nan(value, name)
    layers = _layers(value)
    array = _masked_as_nan(layers[-1], name)
    _warn_of_unit(layers, name)
    return array


def _masked_as_nan(value: Any, name: str) -> NDArray[Any]:
    unmasked = _own_attribute(value, "unmasked")
    try:
        given = np.asanyarray(value if unmasked is None else unmasked)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    array = np.asarray(given)
    if array.dtype.kind == "O":
        if _is_frame_of_numbers(value):
            array = value.to_numpy(np.float64, copy=True, na_value=np.nan)
        else:
            array = _from_objects(array, name)
    _expect_real(array.dtype, name)
    # A variable of a file shows its mask only once it is an array.
    for mask in (_own_attribute(value, "mask"), getattr(given, "mask", None)):
        if isinstance(mask, np.ndarray | np.bool_ | bool):
            return np.where(mask, np.nan, array)
    return array


def _expect_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "fiub":
        found = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}.get(dtype.kind)
        raise TypeError(f"{name} must hold real numbers, not {found or dtype}")


def convert(value: Any, name: str) -> tuple[Array, float]:
    """Return `value` in float64, without a needless copy, and the rounding level of its type."""
    array = _real_array(value, name)
    if array.dtype == np.float64:
        return array, _EPSILON
    epsilon = float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else 0.0
    with np.errstate(over="ignore", invalid="ignore"):  # the kernel reports what is not finite
        converted = compact(array).astype(np.float64)
    if converted.shape != array.shape:
        converted = np.broadcast_to(converted, array.shape)
    return converted, max(epsilon, _EPSILON)


def as_array(value: Any, name: str, *, keep_precision: bool = False) -> Array:
    """Return `value` as a float64 array, which stays lazy if it is a Dask array.

    With `keep_precision`, a narrower float stays so, and a kernel still judges it by its rounding.
    """
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if is_lazy(value):
        value = (layers := _layers(value))[-1]
        if hasattr(type(value), "expr"):  # such arrays cannot even be broadcast
            raise ValueError(
                f"{name} comes from Dask's expression mode, which lacks operations that ellipsa "
                "needs: call compute() on it, or start Python without array.query-planning "
                "(DASK_ARRAY__QUERY_PLANNING)"
            )
        _expect_real(value.dtype, name)
        _warn_of_unit([*layers, value._meta], name)
        if np.isnan(value.shape).any():
            raise ValueError(f"{name} has chunks of unknown size: call compute_chunk_sizes() first")
        if isinstance(value._meta, np.ma.MaskedArray):
            floats = value if value.dtype.kind == "f" else value.astype(np.float64)
            value = sys.modules["dask.array"].ma.filled(floats, np.nan)
        return cast(Array, value if keep_precision else value.astype(np.float64))
    array, epsilon = convert(value, name)
    if keep_precision and epsilon > _EPSILON:
        narrow = compact(array).astype(np.float32 if epsilon < 1e-4 else np.float16)
        return cast(Array, np.broadcast_to(narrow, array.shape))
    return array


def shaped(value: Any, name: str, *core: int | str, reason: str = "") -> Array:
    """Return `value` as an array, if its last axes are `core`, where a letter is any length."""
    array = as_array(value, name)
    found, lengths = array.shape[-len(core) :], dict[int | str, int]()
    if len(found) < len(core) or any(
        length != (wanted if isinstance(wanted, int) else lengths.setdefault(wanted, length))
        for wanted, length in zip(core, found, strict=True)
    ):
        listed = ", ".join(map(str, core))
        raise ValueError(
            f"{name} must have shape (..., {listed}){reason}, but has shape {array.shape}"
        )
    return array


def for_each_step(value: Any, name: str, steps: int | None, *core: int | str) -> Array:
    """As `shaped`, with an axis of so many `steps` before the core, to which it broadcasts."""
    array = shaped(value, name, *core)
    if steps is None:
        return array
    batch, item = array.shape[: -len(core)], array.shape[-len(core) :]
    if batch[-1:] not in ((), (1,), (steps,)):
        raise ValueError(
            f"{name} must hold for all steps or for each of the {steps}, but has {batch[-1]} "
            f"items in its shape {array.shape}: a batch needs an axis of time behind it"
        )
    return array if batch[-1:] == (steps,) else np.broadcast_to(array, (*batch[:-1], steps, *item))


def own(value: Any, name: str) -> Array:
    """Return a private copy that keeps its rounding level and does not spell out what repeats."""
    array = as_array(value, name, keep_precision=True)
    return array if is_lazy(array) else np.broadcast_to(compact(array).copy(), array.shape)


@lru_cache(64)
def zeros(*shape: int) -> Array:
    """Return read-only zeros that take no memory."""
    return np.ndarray(shape, float, bytes(8), 0, (0,) * len(shape))


def as_shape(size: Size) -> Shape:
    """Return the shape that a `size` argument asks for."""
    if size is None:
        return ()
    try:
        shape = tuple(map(operator.index, size if np.ndim(size) else [size]))  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(f"size must be an integer or a tuple of them, not {size!r}") from None
    if min(shape, default=0) < 0:
        raise ValueError(f"size must not be negative, but is {size!r}")
    return shape


def choice(value: object, name: str, choices: Sequence[str]) -> int:
    """Return the position of `value` among `choices`."""
    if isinstance(value, str) and value in choices:
        return choices.index(value)
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def broadcast_batches(**shapes: Shape) -> Shape:
    """Return the broadcast of the batch shapes of the named arguments."""
    distinct = set(shapes.values())
    if len(distinct) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def expect(value: object, name: str, *kinds: type) -> None:
    """Refuse a value that is of none of the given types."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be of type {wanted}, not {type(value).__name__}")
