"""Strips: what bounded measurements say about a state."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _copies
from .._convert import as_array
from .._kernel import Kernel
from .._types import Array
from .._value import Value

_own_strips = Kernel("copy_strips")


class Strip(Value):
    """The set ``abs(rows @ x - values) <= bounds``, an operand of `ThickEllipsoid.intersection`.

    Each row counts there as one operand, which is its own inner set.

    Parameters
    ----------
    rows : array_like, shape (..., k, n) or (n,)
    values, bounds : array_like, shape (..., k)
        One number may stand for all rows. Bounds are positive.

    Examples
    --------
    >>> Strip([1, 0], 1.2, 0.5)
    Strip(rows=[[1., 0.]], values=[1.2], bounds=[0.5])
    """

    _fields: ClassVar = {"_rows": 2, "_values": 1, "_bounds": 1}
    _shown = ("rows", "values", "bounds")
    _rows: Array
    _values: Array
    _bounds: Array

    def __init__(self, rows: ArrayLike, values: ArrayLike, bounds: ArrayLike) -> None:
        rows = as_array(rows, "rows")
        rows = _copies.table(rows[np.newaxis] if rows.ndim == 1 else rows, "rows")
        own = _own_strips(
            rows=rows, bounds=bounds, values=as_array(values, "values"), positive=True
        )
        self._store_checked(_rows=rows, _values=own.values, _bounds=own.bounds)

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self._rows.shape[-1])

    @property
    def rows(self) -> Array:
        """The normals, shape (..., k, n). Read-only."""
        return self._rows.view()

    @property
    def values(self) -> Array:
        """The middle of each strip, shape (..., k). Read-only."""
        return self._values.view()

    @property
    def bounds(self) -> Array:
        """The half-width of each strip, shape (..., k). Read-only."""
        return self._bounds.view()
