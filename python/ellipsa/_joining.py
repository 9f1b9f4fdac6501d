"""``np.concatenate`` and ``np.stack`` of values."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._convert import zeros

if TYPE_CHECKING:
    from ._value import Value


def concatenate(arrays: Iterable[Any], axis: int = 0) -> Value:
    values = _of_one_kind(arrays)
    shapes = [value.batch_shape for value in values]
    if not all(shapes):
        raise ValueError(
            f"a single {type(values[0]).__name__} has no axis to join along: use stack"
        )
    axis = _position(axis, len(shapes[0]))
    if len({(len(shape), shape[:axis], shape[axis + 1 :]) for shape in shapes}) > 1:
        raise ValueError(f"the batch shapes must agree except along axis {axis}, but are {shapes}")
    return _joined(values, axis)


def stack(arrays: Iterable[Any], axis: int = 0) -> Value:
    values = _of_one_kind(arrays)
    if len(shapes := {value.batch_shape for value in values}) > 1:
        raise ValueError(f"the batch shapes must be the same, but are {sorted(shapes)}")
    axis = _position(axis, len(values[0].batch_shape) + 1)
    return _joined([value[(*[slice(None)] * axis, None)] for value in values], axis)


def _of_one_kind(arrays: Iterable[Any]) -> list[Value]:
    values = list(arrays)
    if len(kinds := set(map(type, values))) > 1:
        listed = " and ".join(sorted(kind.__name__ for kind in kinds))
        raise TypeError(f"only values of one type can be joined, not {listed}")
    return values


def _position(axis: int, ndim: int) -> int:
    if not -ndim <= operator.index(axis) < ndim:
        raise np.exceptions.AxisError(axis, ndim)
    return axis % ndim


def _joined(values: Sequence[Value], axis: int) -> Value:
    first, kind = values[0], type(values[0]).__name__
    for name, setting in first._shared().items():
        if any(value._shared()[name] != setting for value in values):
            raise ValueError(f"values of {kind} that differ in {name[1:]} cannot be joined")
    contents = [{name: part for name, part, _ in value._parts()} for value in values]
    if any(content.keys() != contents[0].keys() for content in contents):
        contents = [value._content() for value in values]
    for name in first._ragged:
        longest = max(content[name].shape[-1] for content in contents)
        for content in contents:
            *others, length = content[name].shape
            widths = [(0, 0)] * len(others) + [(0, longest - length)]
            fill = False if content[name].dtype == bool else np.nan
            content[name] = np.pad(content[name], widths, constant_values=fill)
    parts = {}
    for name in first._fields:
        cores = {
            content[name].shape[len(value.batch_shape) :]
            for value, content in zip(values, contents, strict=True)
            if name in content and hasattr(content[name], "dtype")
        }
        present = [name in content for content in contents]
        if not any(present):
            continue
        if len(cores) > 1:
            raise ValueError(
                f"values of {kind} cannot be joined whose {name[1:]} has the shapes {sorted(cores)}"
            )
        if not all(present) and name not in first._zero_if_absent:
            raise ValueError(f"values of {kind} with and without {name[1:]} cannot be joined")
        pieces = [
            content[name] if name in content else zeros(*value.batch_shape, *min(cores))
            for value, content in zip(values, contents, strict=True)
        ]
        parts[name] = np.concatenate(pieces, axis)
    return first._of(**parts, **first._shared())
