"""Checked copies of what a value keeps. Errors call the argument `name`."""

from __future__ import annotations

from typing import Any, Literal

from numpy.typing import ArrayLike

from ._kernel import renamed
from ._types import Array, Numbers


def number(
    value: ArrayLike, name: str, rule: Literal["length", "positive", "below_one"]
) -> Numbers:
    return renamed("copy_number", "given", name)(given=value, rule=rule).copy


def vector(value: ArrayLike, name: str) -> Array:
    copy: Array = renamed("copy_vector", "given", name)(given=value).copy
    return copy


def table(value: ArrayLike, name: str, core: Literal[2, 3] = 2) -> Array:
    kernel = renamed("copy_table" if core == 2 else "copy_tables", "given", name)
    copy: Array = kernel(given=value).copy
    return copy


def semidefinite(value: ArrayLike, name: str) -> Any:
    """Return the symmetric `matrix` that `value` stands for, and its standard `factor`."""
    return renamed("copy_semidefinite", "given", name)(given=value)


def rounded_up(value: ArrayLike, name: str) -> Any:
    """As `semidefinite`, with a `factor` that also holds any axis hidden by rounding."""
    return renamed("copy_rounded_up", "given", name)(given=value)
