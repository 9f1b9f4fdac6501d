"""Arrays of closed intervals."""

from __future__ import annotations

from typing import ClassVar

from numpy.typing import ArrayLike

from .._kernel import Kernel
from .._types import Array, Numbers, Shape
from .._value import Value

_from_ends = Kernel("interval")
_from_midpoint = Kernel("interval_from_midpoint")


class Interval(Value):
    """An array, of any shape, of closed intervals: a number, a box or an uncertain matrix.

    Each entry is one item, so `batch_shape` is the shape of the whole array and `dim` is one. The
    midpoint and the radius are rounded so that they cover the ends.

    Parameters
    ----------
    lower, upper : array_like
        Finite, and broadcast against each other.

    Examples
    --------
    >>> box = Interval([0, 1], [1, 5])
    >>> box
    Interval(lower=[0., 1.], upper=[1., 5.])
    >>> box.radius
    array([0.5, 2. ])
    """

    _fields: ClassVar = {"_lower": 0, "_upper": 0, "_midpoint": 0, "_radius": 0}
    _shown = ("lower", "upper")
    _most_shown = 16  # a box or a small matrix is one thing to its user
    _lower: Array
    _upper: Array
    _midpoint: Array
    _radius: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self._store(**vars(_from_ends(lower=lower, upper=upper).interval))

    @classmethod
    def from_midpoint(cls, midpoint: ArrayLike, radius: ArrayLike) -> Interval:
        """Return ``midpoint +- radius``, with the ends rounded outward.

        Examples
        --------
        >>> Interval.from_midpoint(3, 0.5)
        Interval(lower=2.5, upper=3.5)
        """
        return cls._from(_from_midpoint(midpoint=midpoint, radius=radius).interval)

    @property
    def dim(self) -> int:
        """One: each item is a set on the line."""
        return 1

    @property
    def shape(self) -> Shape:
        """The shape of the array."""
        return self.batch_shape

    @property
    def lower(self) -> Numbers:
        """The lower ends. Read-only."""
        return self._lower[()]

    @property
    def upper(self) -> Numbers:
        """The upper ends. Read-only."""
        return self._upper[()]

    @property
    def midpoint(self) -> Numbers:
        """The midpoints. Read-only."""
        return self._midpoint[()]

    @property
    def radius(self) -> Numbers:
        """The half-widths. Read-only."""
        return self._radius[()]


def split(value: ArrayLike | Interval | None) -> tuple[ArrayLike | None, Array | None]:
    """Return the midpoint of coefficients, and their radius if they are uncertain."""
    return (value._midpoint, value._radius) if isinstance(value, Interval) else (value, None)
