"""The thick ellipsoid: an inner and an outer bound of a set, with one center and one shape."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._convert import broadcast_batches, choice, compact, expect, zeros
from .._kernel import Kernel
from .._types import Array, Numbers, Verdicts
from .._value import Value
from . import _ellipsoid
from ._ellipsoid import Ellipsoid
from ._interval import Interval, split
from ._strip import Strip

_make = Kernel("thick")
_from_ellipsoid = Kernel("thick_from_ellipsoid")
_to_ellipsoid = Kernel("thick_to_ellipsoid")
_transform_by_norm = Kernel("thick_transform_by_norm")
_transform = Kernel("thick_transform")
_combine = Kernel("thick_combine")

METHODS = ("norm", "exact", "eigenvalue", "gershgorin")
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
        parts = _make(center, factor, inner_radius, outer_radius)
        self._store(**dict(zip(self._fields, parts, strict=False)))

    @classmethod
    def _from_parts(cls, parts: Sequence[Array]) -> ThickEllipsoid:
        return cls._of(**dict(zip(cls._fields, parts, strict=False)))

    def _operand(self) -> tuple[Array, Array, Array, Array]:
        """Return the center, the factor and the radii that a kernel may rely on."""
        if self._doubt is None:
            return self._center, self._factor, self._inner, self._outer
        inner, outer = self._inner * (1 - self._doubt), self._outer * (1 + self._doubt)
        return self._center, self._factor, inner, outer

    @classmethod
    def from_ellipsoid(cls, ellipsoid: Ellipsoid) -> ThickEllipsoid:
        """Return an ellipsoid as a thick one: its lower Cholesky factor, and both radii one.

        One that is thinner than about 1e-6 of its length, and not along an axis, is lost in the
        rounding of its shape matrix. It gets a slightly wider factor and no inner set.
        """
        expect(ellipsoid, "ellipsoid", Ellipsoid)
        shared = compact(ellipsoid._factor, len(ellipsoid.batch_shape))
        factor, inner, doubt = _from_ellipsoid(shared, options=(_ellipsoid.OUTWARD,))
        outer = 1 + 0 * doubt  # NaN for an item that has failed
        return cls._from_parts((ellipsoid._center, factor, inner, outer, doubt))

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
        (factor,) = _to_ellipsoid(self._factor, self._operand()[2], options=(0,))
        center = np.where(self._inner[..., None] > 0, self._center, np.nan)
        return Ellipsoid._of(_center=center, _factor=factor)

    @property
    def outer(self) -> Ellipsoid:
        """The outer set, rounded outward."""
        (factor,) = _to_ellipsoid(self._factor, self._operand()[3], options=(_ellipsoid.OUTWARD,))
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
        n, number = self.dim, choice(method, "method", METHODS)
        if method == "exact" and n > LARGEST_EXACT:
            raise ValueError(
                f"method='exact' visits 2**(2 n - 1) matrices and takes dimensions up to "
                f"{LARGEST_EXACT}, not {n}: use the default, method='norm'"
            )
        kernel = _transform_by_norm if method == "norm" and base is None else _transform
        options = _ellipsoid.OUTWARD, number, base is not None
        if isinstance(base, Ellipsoid | ThickEllipsoid):
            base = base._factor
        arguments = *self._operand(), *split(matrix, n, n), zeros(n, n) if base is None else base
        return self._from_parts(kernel(*arguments, options=options))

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
            No ellipsoid may be flat.
        keep : {"outer", "inner"}
            Which of the two bounds keeps its own shape, at radius one; the other is fitted to it.
            "inner" raises `ValueError` where there is no inner set.

        Examples
        --------
        >>> T = ThickEllipsoid([1, 2], [[4, 0], [-5, 7**0.5]]).intersection(Strip([1, 0], 0, 1))
        >>> T.center, T.inner_radius.round(4)
        (array([0.05882353, 3.17647059]), np.float64(0.4377))
        """
        return self._combined(others, choice(keep, "keep", ("outer", "inner")), is_union=False)

    def union(
        self, *others: ThickEllipsoid | Ellipsoid, base: Literal["mean", "inner"] = "mean"
    ) -> ThickEllipsoid:
        """Return bounds of the union with any number of other sets.

        The inner set is that of the intersection, so it is small, and absent for sets far apart.

        Parameters
        ----------
        *others : ThickEllipsoid or Ellipsoid
            None may be flat.
        base : {"mean", "inner"}
            The shape of the result: a quarter of the sum of the outer shapes, or that of the inner
            set. "inner" raises `ValueError` where there is no inner set.

        Examples
        --------
        >>> ThickEllipsoid([0], [[1]]).union(Ellipsoid.ball([3], 1)).outer.bounds()
        Bounds(lower=array([-1.]), upper=array([4.]))
        """
        return self._combined(others, choice(base, "base", ("mean", "inner")), is_union=True)

    def _combined(
        self, others: Sequence[ThickEllipsoid | Ellipsoid | Strip], base: int, *, is_union: bool
    ) -> ThickEllipsoid:
        n = self.dim
        kinds = (ThickEllipsoid, Ellipsoid) if is_union else (ThickEllipsoid, Ellipsoid, Strip)
        shapes = {"self": self.batch_shape}
        # Each list starts with an operand of length zero, so that none is empty.
        bounded = [(zeros(0, n), zeros(0, n, n), zeros(0), zeros(0))]
        strips = [(zeros(0, n), zeros(0), zeros(0))]
        for position, other in enumerate(others):
            name = f"others[{position}]"
            expect(other, name, *kinds)
            if other.dim != n:
                raise ValueError(f"{name} must have dimension {n}, but has {other.dim}")
            shapes[name] = other.batch_shape
            if isinstance(other, Strip):
                strips.append((other._rows, other._values, other._bounds))
            else:
                c, G, inner, outer = as_thick(other)._operand()
                radii = inner[..., None], outer[..., None]
                bounded.append((c[..., None, :], G[..., None, :, :], *radii))
        broadcast_batches(**shapes)
        operands = *self._operand(), *_joined(bounded), *_joined(strips)
        return self._from_parts(_combine(*operands, options=(_ellipsoid.OUTWARD, base, is_union)))


def as_thick(value: ThickEllipsoid | Ellipsoid) -> ThickEllipsoid:
    return value if isinstance(value, ThickEllipsoid) else ThickEllipsoid.from_ellipsoid(value)


def _joined(operands: Sequence[Sequence[Array]]) -> Sequence[Array]:
    """Join the operands' arrays along their first core axis. The first operand has no batch."""
    if len(operands) <= 2:
        return operands[-1]
    joined = []
    for arrays in zip(*operands, strict=True):
        core = arrays[0].ndim
        batch = np.broadcast_shapes(*(array.shape[:-core] for array in arrays))
        full = [np.broadcast_to(array, batch + array.shape[-core:]) for array in arrays]
        joined.append(np.concatenate(full, axis=-core))
    return joined
