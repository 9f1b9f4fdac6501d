"""The thick ellipsoid: an inner and an outer bound of a set, with one center and one shape."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _joining
from .._convert import broadcast_batches, choice, compact, expect
from .._kernel import Kernel
from .._types import Array, Numbers, Verdicts
from .._value import Value
from ._ellipsoid import Ellipsoid
from ._interval import Interval, split
from ._strip import Strip

_make = Kernel("thick")
_from_ellipsoid = Kernel("thick_from_ellipsoid", names={"factor": "ellipsoid.factor"})
_to_ellipsoid = Kernel("thick_to_ellipsoid")
_transform_by_norm = Kernel("thick_transform_by_norm")
_transform = Kernel("thick_transform")
_combine = Kernel("thick_combine")

#: The exact method visits 2**(2 n - 1) matrices: 32768 here, and four times as many for n + 1.
LARGEST_EXACT = 8


class ThickEllipsoid(Value):
    """Any set between two ellipsoids with one center and one shape, or a batch of such.

    The two are ``{center + radius * factor @ z : |z| <= 1}`` for the inner and the outer radius.

    Parameters
    ----------
    center : array_like, shape (..., n)
    factor : array_like, shape (..., n, n)
        Any square matrix; ``factor @ factor.T`` is the shape matrix at radius one.
    inner_radius, outer_radius : array_like, shape (...)
        An inner radius of zero means that there is no inner set, not that it is a point.

    Examples
    --------
    >>> T = ThickEllipsoid([0, 0], [[2, 0], [0, 1]], 0.5, 1.5)
    >>> T.inner.axes().semi_axes, T.outer.axes().semi_axes
    (array([1. , 0.5]), array([3. , 1.5]))
    """

    # Where the factor was computed from a shape matrix, its rounding leaves the radii in `_doubt`
    # by a relative amount. Every operation starts from the radii that allow for it.
    _fields: ClassVar = {"_center": 1, "_factor": 2, "_inner": 0, "_outer": 0, "_doubt": 0}
    _zero_if_absent = ("_doubt",)
    _shown = ("center", "factor", "inner_radius", "outer_radius")
    _center: Array
    _factor: Array
    _inner: Array
    _outer: Array
    _doubt: Array | None

    def __init__(
        self,
        center: ArrayLike,
        factor: ArrayLike,
        inner_radius: ArrayLike = 1.0,
        outer_radius: ArrayLike = 1.0,
    ) -> None:
        made = _make(
            center=center, factor=factor, inner_radius=inner_radius, outer_radius=outer_radius
        )
        self._store(**vars(made.thick))

    @classmethod
    def from_ellipsoid(cls, ellipsoid: Ellipsoid) -> ThickEllipsoid:
        """Return an ellipsoid as a thick one: its lower Cholesky factor, and both radii one.

        One that is thinner than about 1e-6 of its length, and not along an axis, is lost in the
        rounding of its shape matrix. It gets a slightly wider factor and no inner set.
        """
        expect(ellipsoid, "ellipsoid", Ellipsoid)
        shared = compact(ellipsoid._factor, len(ellipsoid.batch_shape))
        made = _from_ellipsoid(factor=shared)
        return cls._of(
            _center=ellipsoid._center,
            _factor=made.factor,
            _inner=made.inner,
            _outer=made.outer,
            _doubt=made.doubt,
        )

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self._center.shape[-1])

    @property
    def center(self) -> Array:
        """The center, shape (..., n). Read-only."""
        return self._center.view()

    @property
    def factor(self) -> Array:
        """The factor, shape (..., n, n). Read-only."""
        return self._factor.view()

    @property
    def inner_radius(self) -> Numbers:
        """The inner radius, which is zero where there is no inner set. Read-only."""
        return self._inner[()]

    @property
    def outer_radius(self) -> Numbers:
        """The outer radius. Read-only."""
        return self._outer[()]

    @property
    def has_inner(self) -> Verdicts:
        """Whether there is an inner set."""
        return self._inner > 0

    @property
    def inner(self) -> Ellipsoid:
        """The inner set. An item that has none is NaN: ``T[T.has_inner].inner`` has the others."""
        factor = _to_ellipsoid(thick=self).factor
        center = np.where(self._inner[..., None] > 0, self._center, np.nan)
        return Ellipsoid._of(_center=center, _factor=factor)

    @property
    def outer(self) -> Ellipsoid:
        """The outer set, rounded outward."""
        factor = _to_ellipsoid(thick=self, outer=True).factor
        return Ellipsoid._of(_center=self._center, _factor=factor)

    def transform(
        self,
        matrix: ArrayLike | Interval,
        *,
        method: Literal["norm", "exact", "eigenvalue", "gershgorin"] = "norm",
        base: ArrayLike | Ellipsoid | ThickEllipsoid | None = None,
    ) -> ThickEllipsoid:
        """Return bounds of the image under ``x -> A @ x``, for an uncertain square matrix A.

        The outer set holds the image under every A in `matrix`. The inner set lies in the image
        under every A, so it is empty if some A is singular.

        Parameters
        ----------
        matrix : array_like or Interval, shape (..., n, n)
        method : {"norm", "exact", "eigenvalue", "gershgorin"}
            "norm" is fast and always gives a bound. "exact" gives the best radii for a center at
            the origin, from ``2**(2 n - 1)`` matrices, and takes n up to 8. The other two are the
            criteria of Rauh, Bourgois and Jaulin; they depend on units, and raise `ValueError`
            where they give no bound.
        base : array_like, shape (..., n, n), Ellipsoid or ThickEllipsoid, optional
            The factor of the result, or a set whose factor to take. It must be regular. The default
            is ``midpoint @ self.factor``; ``base=self`` pays where the midpoint is nearly singular.

        Examples
        --------
        >>> A = Interval([[0.5, -0.1], [-0.1, 0.6]], [[0.5, 0.2], [0.2, 0.6]])
        >>> T = ThickEllipsoid([0, 0], np.diag([1, 2**0.5])).transform(A, method="exact")
        >>> print(f"{T.inner_radius:.4f} {T.outer_radius:.4f}")
        0.6797 1.3358
        """
        n = self.dim
        if method == "exact" and n > LARGEST_EXACT:
            raise ValueError(
                f"method='exact' visits 2**(2 n - 1) matrices and takes dimensions up to "
                f"{LARGEST_EXACT}, not {n}: use the default, method='norm'"
            )
        kernel = _transform_by_norm if method == "norm" and base is None else _transform
        if isinstance(base, Ellipsoid | ThickEllipsoid):
            base = base._factor
        midpoint, radius = split(matrix)
        found = kernel(thick=self, matrix=midpoint, matrix_radius=radius, base=base, method=method)
        return self._from(found.image)

    def intersection(
        self,
        *others: ThickEllipsoid | Ellipsoid | Strip,
        keep: Literal["outer", "inner"] = "outer",
    ) -> ThickEllipsoid:
        """Return bounds of the intersection with any number of other sets, by Dikin's ellipsoids.

        Give all operands in one call: each call can widen the outer set by the square root of
        their number, so it may be larger than an operand. An empty intersection is not detected.
        For an outer bound alone, `outer_intersection` is tighter and does detect it.

        Parameters
        ----------
        *others : ThickEllipsoid, Ellipsoid or Strip
            No ellipsoid may be flat along a coordinate.
        keep : {"outer", "inner"}
            Which of the two bounds keeps its own shape, at radius one; the other is fitted to it.
            "inner" raises `ValueError` where there is no inner set.

        Examples
        --------
        >>> T = ThickEllipsoid([1, 2], [[4, 0], [-5, 7**0.5]]).intersection(Strip([1, 0], 0, 1))
        >>> T.center, float(T.inner_radius.round(4))
        (array([0.05882353, 3.17647059]), 0.4377)
        """
        return self._combined(others, choice(keep, "keep", ("outer", "inner")), unite=False)

    def union(
        self, *others: ThickEllipsoid | Ellipsoid, base: Literal["mean", "inner"] = "mean"
    ) -> ThickEllipsoid:
        """Return bounds of the union with any number of other sets.

        The inner set is that of the intersection, so it is small, and absent for sets far apart.

        Parameters
        ----------
        *others : ThickEllipsoid or Ellipsoid
            None may be flat along a coordinate.
        base : {"mean", "inner"}
            The shape of the result: a quarter of the sum of the outer shapes, or that of the inner
            set. "inner" raises `ValueError` where there is no inner set.

        Examples
        --------
        >>> ThickEllipsoid([0], [[1]]).union(Ellipsoid.ball([3], 1)).outer.bounds()
        Bounds(lower=array([-1.]), upper=array([4.]))
        """
        return self._combined(others, choice(base, "base", ("mean", "inner")), unite=True)

    def _combined(
        self, others: Sequence[ThickEllipsoid | Ellipsoid | Strip], base: int, *, unite: bool
    ) -> ThickEllipsoid:
        kinds = (ThickEllipsoid, Ellipsoid) if unite else (ThickEllipsoid, Ellipsoid, Strip)
        shapes = {"self": self.batch_shape}
        for position, other in enumerate(others):
            name = f"others[{position}]"
            expect(other, name, *kinds)
            if other.dim != self.dim:
                raise ValueError(f"{name} must have dimension {self.dim}, but has {other.dim}")
            shapes[name] = other.batch_shape
        broadcast_batches(**shapes)
        bounded = _stacked([as_thick(other) for other in others if not isinstance(other, Strip)])
        strips = _joined([other for other in others if isinstance(other, Strip)])
        found = _combine(thick=self, others=bounded, strips=strips, inner_base=base, unite=unite)
        return self._from(found.result)


def as_thick(value: ThickEllipsoid | Ellipsoid) -> ThickEllipsoid:
    return value if isinstance(value, ThickEllipsoid) else ThickEllipsoid.from_ellipsoid(value)


def _stacked(sets: Sequence[ThickEllipsoid]) -> ThickEllipsoid | None:
    """Return the sets along a new last batch axis."""
    if len(sets) < 2:
        return sets[0][..., None] if sets else None
    batch = np.broadcast_shapes(*(each.batch_shape for each in sets))
    plain = [ThickEllipsoid._of(**each._broadcast(batch)._content()) for each in sets]
    return cast(ThickEllipsoid, _joining.stack(plain, -1))


def _joined(strips: Sequence[Strip]) -> Strip | None:
    """Return one strip with the rows of all."""
    if len(strips) < 2:
        return strips[0] if strips else None
    batch = np.broadcast_shapes(*(strip.batch_shape for strip in strips))
    contents = [strip._broadcast(batch)._content() for strip in strips]
    return Strip._of(
        **{
            name: np.concatenate([own[name] for own in contents], len(batch))
            for name in Strip._fields
        }
    )
