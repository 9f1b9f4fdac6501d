"""The ellipsoid, as a batched value."""

from __future__ import annotations

from typing import Any, ClassVar, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _copies
from .._convert import as_array, as_shape, broadcast_batches, compact, zeros
from .._kernel import Kernel
from .._random import draw_lazily
from .._types import Array, Numbers, Seed, Size, Verdicts
from .._value import Value, frozen

_ball = Kernel("ball")
_factor_ball = Kernel("factor_ball")
_factor_axes = Kernel("factor_axes")
_factor_gaussian = Kernel("factor_gaussian")
_gram = Kernel("gram")
_axes = Kernel("axes")
_volume = Kernel("volume")
_bounds = Kernel("bounds")
_contains = Kernel("contains")
_gaussian_mass = Kernel("gaussian_mass")
_gaussian_mass_gradient = Kernel("gaussian_mass_gradient")
_enclosing = Kernel("enclosing")
_encloses = Kernel("encloses")
_intersects = Kernel("intersects")
_distance = Kernel("distance")
_project = Kernel("project")
_support = Kernel("support")
_transform = Kernel("transform")
_sample = Kernel("sample")
_cut = Kernel("cut")


class Axes(NamedTuple):
    """The arguments of `Ellipsoid.from_axes`."""

    semi_axes: Array
    rotation: Array


class Bounds(NamedTuple):
    """The corners of a box."""

    lower: Array
    upper: Array


class Intersection(NamedTuple):
    """An outer bound of an intersection.

    Where `consistent` is False the intersection is empty, and `ellipsoid` is the first operand.
    """

    ellipsoid: Ellipsoid
    consistent: Verdicts


class MassGradient(NamedTuple):
    """A Gaussian mass with its gradient in each argument.

    The two matrices G are symmetric, and a change dX of their argument changes the value by
    ``sum(G * dX)``. The gradient in the ellipsoid's center is ``-mean``.
    """

    value: Numbers
    mean: Array
    cov: Array
    shape_matrix: Array


def check_fit(vector: Array, vector_name: str, matrix: Array, matrix_name: str) -> None:
    """Refuse a batch of vectors and one of square matrices that do not belong together."""
    if vector.shape[-1] != matrix.shape[-1]:
        raise ValueError(
            f"{matrix_name} has dimension {matrix.shape[-1]}, but {vector_name} has shape "
            f"{vector.shape}, so dimension {vector.shape[-1]}"
        )
    if vector.shape[:-1] != matrix.shape[:-2]:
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

    # The factor F has F F' = shape matrix, in the standard form of cpp/linalg/factor.hpp. The
    # matrix that the user gave is kept beside it, and holds for the items that `_kept` marks (for
    # all if that is None). For the others it is formed on first use.
    _fields: ClassVar = {"_center": 1, "_factor": 2, "_shape": 2, "_kept": 0}
    _shown = ("center", "shape_matrix")
    _center: Array
    _factor: Array
    _shape: Array | None
    _kept: NDArray[np.bool_] | None
    _derived_shape: Array

    def __init__(self, center: ArrayLike, shape_matrix: ArrayLike) -> None:
        owned = _copies.vector(center, "center")
        shape = _copies.semidefinite(shape_matrix, "shape_matrix")
        check_fit(owned, "center", shape.factor, "shape_matrix")
        self._store_checked(_center=owned, _factor=shape.factor, _shape=shape.matrix)

    @classmethod
    def ball(cls, center: ArrayLike, radius: ArrayLike) -> Ellipsoid:
        """Return the ball of a given radius, shape (...), about `center`, shape (..., n).

        Examples
        --------
        >>> Ellipsoid.ball([0, 0, 0], [1, 2, 5])
        <Ellipsoid with batch_shape=(3,), dim=3>
        """
        if type(center) is np.ndarray and center.ndim == 1 and isinstance(radius, float | int):
            return cls._from(_ball(center=center, radius=radius).ball)
        owned = _copies.vector(center, "center")
        factor = _factor_ball(origin=zeros(owned.shape[-1]), radius=radius).factor
        if factor.ndim > 2:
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
        owned = _copies.vector(center, "center")
        factor = _factor_axes(semi_axes=semi_axes, rotation=rotation).factor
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
        owned = _copies.vector(mean, "mean")
        region = _factor_gaussian(cov=cov, probability=probability)
        check_fit(owned, "mean", region.factor, "cov")
        return cls._checked(_center=owned, _factor=region.factor, _shape=region.shape)

    @classmethod
    def enclosing(cls, points: ArrayLike) -> Ellipsoid:
        """Return the ellipsoid of least volume around `points`, shape (..., k, n).

        It contains every point. Its volume exceeds the least by a factor of at most
        ``(1 + 1e-7) ** ((n + 1) / 2)``. Points that lie in a plane give a flat ellipsoid. To batch
        sets of different sizes, repeat a point.

        Examples
        --------
        >>> Ellipsoid.enclosing([[-2, -1], [-2, 1], [2, -1], [2, 1], [0, 0]]).axes().semi_axes
        array([2.82842712, 1.41421356])
        """
        if (points := as_array(points, "points")).shape[-2:-1] == (0,):
            raise ValueError(f"points must hold at least one point, but has shape {points.shape}")
        if points.ndim > 1 and points.shape[-2] > 4000 and points.shape[-1] > 85:
            raise ValueError(
                f"points has shape {points.shape}, but past 85 dimensions the limit is 4000 points"
            )
        return cls._from(_enclosing(points=points).ellipsoid)

    def _content(self) -> dict[str, Any]:
        return {"_center": self._center, "_factor": self._factor, "_shape": self.shape_matrix}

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
        if self._shape is not None and self._kept is None:
            return self._shape.view()
        if "_derived_shape" not in self.__dict__:
            shape = _gram(factor=compact(self._factor, len(self.batch_shape))).shape
            if self._shape is not None and self._kept is not None:
                shape = np.where(self._kept[..., None, None], self._shape, shape)
            self.__dict__["_derived_shape"] = frozen(shape, self._factor.shape)
        return self._derived_shape.view()

    def axes(self) -> Axes:
        """Return the semi-axes, longest first, and a rotation with their directions as columns.

        Examples
        --------
        >>> Ellipsoid([0, 0], [[5, 4], [4, 5]]).axes().semi_axes
        array([3., 1.])
        """
        return Axes(**vars(_axes(ellipsoid=self)))

    def volume(self, *, log: bool = False) -> Numbers:
        """Return the volume, which is zero for a flat ellipsoid, or its logarithm."""
        return _volume(ellipsoid=self, log=log).volume

    def bounds(self) -> Bounds:
        """Return the lower and the upper corner of the least box around the ellipsoid."""
        return Bounds(**vars(_bounds(ellipsoid=self)))

    def contains(self, points: ArrayLike) -> Verdicts:
        """Return whether each of `points`, shape (..., n), lies in the ellipsoid.

        The boundary belongs to the set, with a slack of 1e-12 on the quadratic form. A point of a
        flat ellipsoid may miss its plane by about 2e-7 of the half-widths, which is more than a
        shape matrix can hide; a coordinate without any extent must agree up to rounding.
        """
        return _contains(ellipsoid=self, points=points).inside

    def encloses(self, other: Ellipsoid) -> Verdicts:
        """Return whether all of `other` lies in this ellipsoid, with the slack of `contains`."""
        return _encloses(ellipsoid=self, other=other).holds

    def intersects(self, other: Ellipsoid) -> Verdicts:
        """Return whether the two ellipsoids share a point.

        The test is exact: they count as touching if scaling both by 1 + 1e-12 would make them meet.

        Examples
        --------
        >>> Ellipsoid.ball([0, 0], 1).intersects(Ellipsoid.ball([[3, 0], [3.01, 0]], 2))
        array([ True, False])
        """
        return _intersects(ellipsoid=self, other=other).meet

    def distance(self, points: ArrayLike) -> Numbers:
        """Return the Euclidean distance of `points`, shape (..., n), which is zero inside."""
        return _distance(ellipsoid=self, points=points).distance

    def project(self, points: ArrayLike) -> Array:
        """Return the nearest point of the ellipsoid to each of `points`, shape (..., n).

        Examples
        --------
        >>> Ellipsoid.ball([0, 0], 5).project([[6, 8], [1, 2]])
        array([[3., 4.],
               [1., 2.]])
        """
        return cast(Array, _project(ellipsoid=self, points=points).nearest)

    def support(self, direction: ArrayLike) -> Numbers:
        """Return the maximum of ``direction @ x``. The direction is not normalized for you."""
        return _support(ellipsoid=self, direction=direction).reach

    def transform(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> Ellipsoid:
        """Return the image under ``x -> matrix @ x + offset``, exact up to rounding.

        `matrix`, shape (..., m, n), may be rectangular or singular.

        Examples
        --------
        >>> Ellipsoid([1, 2], [[4, 1], [1, 9]]).transform([[1, 0]])
        Ellipsoid(center=[1.], shape_matrix=[[4.]])
        """
        return cast(Ellipsoid, _transform(ellipsoid=self, matrix=matrix, offset=offset).image)

    def sample(self, size: Size = None, *, rng: Seed = None) -> Array:
        """Draw uniform points, of shape ``size + batch_shape + (n,)``.

        A flat ellipsoid is sampled uniformly within its plane. `rng` is whatever
        `numpy.random.default_rng` takes.
        """
        if self._is_lazy():
            return draw_lazily(Ellipsoid.sample, self, size, rng)
        shape, generator = as_shape(size) + self.batch_shape, np.random.default_rng(rng)
        normal, uniform = generator.standard_normal((*shape, self.dim)), generator.random(shape)
        return cast(Array, _sample(ellipsoid=self, normal=normal, uniform=uniform).point)

    def cut(
        self, normal: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> Intersection:
        """Return the least-volume ellipsoid around the part with ``lower <= normal @ x <= upper``.

        One side alone, or an infinite one, gives a half-space, and equal sides the section by a
        plane. The result is rounded outward.

        Examples
        --------
        >>> half, consistent = Ellipsoid.ball([0, 0], 3).cut([1, 0], lower=0)
        >>> half.center.round(9), half.shape_matrix.diagonal().round(9)
        (array([1., 0.]), array([ 4., 12.]))
        """
        if lower is None and upper is None:
            raise ValueError("cut needs lower, upper or both")
        return self._narrowed(_cut(ellipsoid=self, normal=normal, lower=lower, upper=upper).result)

    def _narrowed(self, result: Any) -> Intersection:
        """Wrap what an intersection kernel made of this ellipsoid."""
        ellipsoid = result._ellipsoid
        if self._shape is not None:
            kept = result._kept if self._kept is None else result._kept & self._kept
            ellipsoid = Ellipsoid._of(**vars(ellipsoid), _shape=self._shape, _kept=kept)
        return Intersection(ellipsoid, result._consistent.copy()[()])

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
            Return the probability of the outside, which keeps its digits however small it is.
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
        return _gaussian_mass(
            ellipsoid=self, mean=mean, cov=cov, outside=outside, log=log, method=method
        ).mass

    def gaussian_mass_gradient(
        self, mean: ArrayLike, cov: ArrayLike, *, outside: bool = False, log: bool = False
    ) -> MassGradient:
        """Return `gaussian_mass` with its gradients in `mean`, `cov` and the shape matrix.

        With `log` they are the gradients of the logarithm, which keep their digits however small
        the mass is. Where the mass is exactly 0 or 1 they are zero. `cov` may be singular, but the
        ellipsoid must not be flat.

        Examples
        --------
        >>> disc = Ellipsoid.ball([0, 0], 10)
        >>> g = disc.gaussian_mass_gradient([200, 50], np.diag([900, 60]) ** 2, log=True)
        >>> print(f"{g.value:.6f}", g.mean.round(6))
        -7.357709 [-0.000247 -0.013793]
        """
        found = _gaussian_mass_gradient(
            ellipsoid=self, mean=mean, cov=cov, outside=outside, log=log
        )
        return MassGradient(**vars(found))
