"""The ellipsoid, as a batched value."""

from __future__ import annotations

from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._convert import as_array, broadcast_batches, choice, compact
from ._kernel import Kernel
from ._types import Array, Numbers, Verdicts
from ._value import Value

_own_center = Kernel("copy_vector", {"vector": "center"})
_own_mean = Kernel("copy_vector", {"vector": "mean"})
_own_radius = Kernel("copy_length", {"length": "radius"})
_factor_shape = Kernel("factor_shape")
_factor_axes = Kernel("factor_axes")
_factor_gaussian = Kernel("factor_gaussian")
_gram = Kernel("gram")
_axes = Kernel("axes")
_volume = Kernel("volume")
_bounds = Kernel("bounds")
_contains = Kernel("contains")
_gaussian_mass = Kernel("gaussian_mass")


class Axes(NamedTuple):
    """The arguments of `Ellipsoid.from_axes`."""

    semi_axes: Array
    rotation: Array


class Bounds(NamedTuple):
    """The corners of a box."""

    lower: Array
    upper: Array


def check_fit(vector: Array, vector_name: str, matrix: Array, matrix_name: str) -> None:
    """Refuse a batch of vectors and one of square matrices that do not belong together."""
    if vector.shape[-1] != matrix.shape[-1]:
        raise ValueError(
            f"{matrix_name} has dimension {matrix.shape[-1]}, but {vector_name} has shape "
            f"{vector.shape}, so dimension {vector.shape[-1]}"
        )
    broadcast_batches(**{vector_name: vector.shape[:-1], matrix_name: matrix.shape[:-2]})


class Ellipsoid(Value):
    """The closed set ``{x : (x - center) @ inv(shape_matrix) @ (x - center) <= 1}``, or a batch.

    Parameters
    ----------
    center : array_like, shape (..., n)
    shape_matrix : array_like, shape (..., n, n)
        Symmetric and positive semidefinite; its eigenvalues are the squared semi-axes. A singular
        matrix gives a flat ellipsoid, such as a disc in space, a segment or a point.

    Examples
    --------
    >>> E = Ellipsoid([1, 0], [[4, 0], [0, 9]])
    >>> E
    Ellipsoid(center=[1., 0.], shape_matrix=[[4., 0.], [0., 9.]])
    >>> E.contains([[3, 0], [3, 1]])
    array([ True, False])
    """

    # The factor F has F F' = shape matrix, in the standard form of cpp/simd/factor.hpp.
    _fields: ClassVar = {"_center": 1, "_factor": 2, "_shape": 2}
    _shown = ("center", "shape_matrix")
    _center: Array
    _factor: Array
    _shape: Array | None

    def __init__(self, center: ArrayLike, shape_matrix: ArrayLike) -> None:
        (owned,) = _own_center(center)
        shape, factor = _factor_shape(shape_matrix)
        check_fit(owned, "center", factor, "shape_matrix")
        self._store_checked(_center=owned, _factor=factor, _shape=shape)

    @classmethod
    def ball(cls, center: ArrayLike, radius: ArrayLike) -> Ellipsoid:
        """Return the ball of a given radius, shape (...), about `center`, shape (..., n).

        Examples
        --------
        >>> Ellipsoid.ball([0, 0, 0], [1, 2, 5])
        <Ellipsoid with batch_shape=(3,), dim=3>
        """
        (owned,), (length,) = _own_center(center), _own_radius(radius)
        factor = length[..., None, None] * np.eye(owned.shape[-1])
        check_fit(owned, "center", factor, "radius")
        return cls._checked(_center=owned, _factor=factor)

    @classmethod
    def from_axes(
        cls, center: ArrayLike, semi_axes: ArrayLike, rotation: ArrayLike | None = None
    ) -> Ellipsoid:
        """Return the ellipsoid with given semi-axes.

        The shape matrix is never formed, so a turned ellipsoid may be as thin as 1e-14 of its
        length, where a shape matrix loses whatever is thinner than 1e-7.

        Parameters
        ----------
        center, semi_axes : array_like, shape (..., n)
            A semi-axis may be zero.
        rotation : array_like, shape (..., n, n), optional
            Orthogonal, with the direction of each axis as a column. The default is the identity.
        """
        (owned,) = _own_center(center)
        lengths = as_array(semi_axes, "semi_axes")
        if rotation is None:
            rotation = np.eye(owned.shape[-1])
            if lengths.ndim:
                check_fit(lengths, "semi_axes", rotation, "center")
        (factor,) = _factor_axes(lengths, rotation)
        check_fit(owned, "center", factor, "semi_axes")
        return cls._checked(_center=owned, _factor=factor)

    @classmethod
    def from_gaussian(cls, mean: ArrayLike, cov: ArrayLike, probability: ArrayLike) -> Ellipsoid:
        """Return the smallest region that holds a Gaussian with a given probability in [0, 1).

        A singular `cov` gives a flat ellipsoid, with the degrees of freedom of its rank.

        Examples
        --------
        >>> Ellipsoid.from_gaussian([0, 0], np.eye(2), 0.95).axes().semi_axes
        array([2.44774683, 2.44774683])
        """
        (owned,) = _own_mean(mean)
        shape, factor = _factor_gaussian(cov, probability)
        check_fit(owned, "mean", factor, "cov")
        return cls._checked(_center=owned, _factor=factor, _shape=shape)

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self._center.shape[-1])

    @property
    def center(self) -> Array:
        """The center, shape (..., n). Read-only."""
        return self._center.view()

    @property
    def shape_matrix(self) -> Array:
        """The shape matrix, shape (..., n, n). Read-only."""
        if self._shape is None:
            (shape,) = _gram(compact(self._factor, len(self.batch_shape)))
            shape.setflags(write=False)
            self.__dict__["_shape"] = np.broadcast_to(shape, self._factor.shape)
            return self.shape_matrix
        return self._shape.view()

    def axes(self) -> Axes:
        """Return the semi-axes, longest first, and a rotation with their directions as columns.

        Examples
        --------
        >>> Ellipsoid([0, 0], [[5, 4], [4, 5]]).axes().semi_axes
        array([3., 1.])
        """
        return Axes(*_axes(self._factor))

    def volume(self, *, log: bool = False) -> Numbers:
        """Return the volume, which is zero for a flat ellipsoid, or its logarithm."""
        return _volume(self._factor, options=(bool(log),))[0][()]

    def bounds(self) -> Bounds:
        """Return the lower and the upper corner of the least box around the ellipsoid."""
        return Bounds(*_bounds(self._center, self._factor))

    def contains(self, points: ArrayLike) -> Verdicts:
        """Return whether each of `points`, shape (..., n), lies in the ellipsoid.

        The boundary belongs to the set, with a slack of 1e-12 on the quadratic form. A point of a
        flat ellipsoid must lie in its plane up to rounding.
        """
        return _contains(self._center, self._factor, points)[0][()]

    def gaussian_mass(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        *,
        outside: bool = False,
        log: bool = False,
        method: Literal["contour", "laguerre"] = "contour",
    ) -> Numbers:
        """Return the probability that a Gaussian falls in the ellipsoid, however small it is.

        Parameters
        ----------
        mean : array_like, shape (..., n)
        cov : array_like, shape (..., n, n)
            May be singular. A flat ellipsoid holds no mass unless the Gaussian lies in its plane.
        outside : bool
            Return the probability of the outside, computed directly rather than as a complement.
        log : bool
            Return the logarithm, which goes on past the range of doubles.
        method : {"contour", "laguerre"}
            As in `ellipsa.gchi2`.

        Examples
        --------
        >>> mass = Ellipsoid.ball([0, 0], 1).gaussian_mass([30, 0], [[1, 0.5], [0.5, 2]])
        >>> print(f"{mass:.3e}")
        7.919e-212
        """
        options = bool(outside), bool(log), choice(method, "method", ("contour", "laguerre"))
        return _gaussian_mass(self._center, self._factor, mean, cov, options=options)[0][()]
