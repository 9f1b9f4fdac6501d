"""The truncated Gaussian, as a batched value."""

from __future__ import annotations

from typing import Any, ClassVar, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._convert import as_array, as_shape, broadcast_batches, choice, compact
from .._kernel import Kernel
from .._options import options, settings
from .._random import draw_lazily
from .._sets._calculus import outer_sum
from .._sets._ellipsoid import Ellipsoid
from .._types import Array, Numbers, Seed, Size, Verdicts
from .._value import Value

_from_parent = Kernel("truncated_from_parent")
_radial = Kernel("truncated_radial")
_uniform = Kernel("truncated_uniform")
_from_moments = Kernel("truncated_from_moments")
_sum = Kernel("truncated_sum")
_transform = Kernel("truncated_transform")
_update = Kernel("truncated_update")
_mass = Kernel("truncated_mass")
_summary = Kernel("truncated_summary")
_mode = Kernel("truncated_mode")
_entropy = Kernel("truncated_entropy")
_tilt = Kernel("truncated_tilt")
_density = Kernel("truncated_density")
_mgf = Kernel("truncated_mgf")
_draw = Kernel("truncated_draw")

Method = Literal["contour", "laguerre"]
_METHODS = ("contour", "laguerre")
#: The fields of a law that kernels see.
_ARRAYS = {"_center": 1, "_factor": 2, "_turn": 2, "_a": 1, "_b": 1}


class Posterior(NamedTuple):
    """The result of `TruncatedGaussian.update`."""

    posterior: TruncatedGaussian
    consistent: Verdicts


class TruncatedGaussian(Value):
    """A Gaussian restricted to an ellipsoid, or a batch of them.

    The family is closed by its limits and beyond: the density is the exponential of any quadratic,
    so it may also be uniform or U-shaped. Such a law has no parent Gaussian, and `parent_mean`,
    `parent_cov`, `log_mass` and ``method="laguerre"`` refuse it.

    Parameters
    ----------
    parent_mean : array_like, shape (..., n)
    parent_cov : array_like, shape (..., n, n)
        Of the Gaussian before truncation: these are not the law's `mean` and `cov`. If it is
        singular, the law lives where the parent's plane cuts the support.
    support : Ellipsoid
        It may be flat if the parent lies in its plane.

    Examples
    --------
    >>> X = TruncatedGaussian([0], [[1]], Ellipsoid.ball([1.5], 1))
    >>> X.mean(), X.cov(), X.mode()
    (array([1.10653716]), array([[0.21288852]]), array([0.5]))
    """

    # x = center + factor @ turn.T @ u, where u has the density exp(b @ u - a @ u**2 / 2) on the
    # unit ball (see cpp/truncated/law.hpp). The parent is kept only if it was given.
    _fields: ClassVar = {
        "_support": 0,
        **_ARRAYS,
        "_parent_mean": 1,
        "_parent_cov": 2,
    }
    _shown = ("parent_mean", "parent_cov", "support")
    _support: Ellipsoid
    _center: Array
    _factor: Array
    _turn: Array
    _a: Array
    _b: Array
    _parent_mean: Array | None
    _parent_cov: Array | None

    def __init__(self, parent_mean: ArrayLike, parent_cov: ArrayLike, support: Ellipsoid) -> None:
        law = _from_parent(parent_mean=parent_mean, parent_cov=parent_cov, support=support).law
        self._store_checked(**vars(law), _support=support)

    @classmethod
    def radial(cls, mean: ArrayLike, parent_cov: ArrayLike, k: ArrayLike) -> TruncatedGaussian:
        """Return a Gaussian cut off at the squared Mahalanobis distance `k`, shape (...).

        Examples
        --------
        >>> TruncatedGaussian.radial([5], [[4]], 3).cov()
        array([[2.65452722]])
        """
        made = _radial(mean=mean, parent_cov=parent_cov, k=k)
        support = Ellipsoid._from(made.law._carrier, _shape=made.shape)
        return cls._from(made.law, _support=support, _parent_mean=made.law._center)

    @classmethod
    def uniform(cls, support: Ellipsoid) -> TruncatedGaussian:
        """Return the uniform law on an ellipsoid, which may be flat."""
        return cls._from(_uniform(support=support).law, _support=support)

    @classmethod
    def from_moments(cls, mean: ArrayLike, cov: ArrayLike, support: Ellipsoid) -> TruncatedGaussian:
        """Return the law of greatest entropy on `support` with exactly this mean and covariance.

        With Q the support's shape matrix and ``d = mean - center``, it exists just if `cov` is
        definite and ``trace(inv(Q) @ (cov + outer(d, d))) < 1``. Otherwise a ValueError says what
        is wrong. A wide `cov` gives a U-shaped law.

        Examples
        --------
        >>> TruncatedGaussian.from_moments([0], [[1]], Ellipsoid.ball([0], 2)).parent_cov
        array([[1.89861426]])
        """
        return cls._from(_from_moments(mean=mean, cov=cov, support=support).law, _support=support)

    def _content(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in ("_support", *_ARRAYS)}

    @property
    def _carrier(self) -> Ellipsoid:
        """The least ellipsoid that holds the law."""
        return Ellipsoid._of(_center=self._center, _factor=self._factor)

    def _tilt(self, purpose: str) -> Any:
        """Return what densities and draws need, once for all the items that share a law."""
        distinct = {name: compact(self.__dict__[name], len(self.batch_shape)) for name in _ARRAYS}
        return _tilt(law=self._of(**distinct), purpose=purpose).tilt

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self._center.shape[-1])

    @property
    def support(self) -> Ellipsoid:
        """The ellipsoid that holds every value."""
        return self._support

    @property
    def parent_mean(self) -> Array:
        """The mean of the Gaussian before truncation, shape (..., n)."""
        if self._parent_mean is None:
            return cast(Array, _summary(law=self, summary="parent").mean)
        return self._parent_mean.view()

    @property
    def parent_cov(self) -> Array:
        """The covariance of the Gaussian before truncation, shape (..., n, n)."""
        if self._parent_cov is None:
            return cast(Array, _summary(law=self, summary="parent").cov)
        return self._parent_cov.view()

    def log_mass(self, *, method: Method = "contour") -> Numbers:
        """Return the logarithm of the probability that the parent gives to the support.

        ``method="laguerre"``, here and in `mean` and `cov`, is the series of Cozman and Krotkov.
        It serves mild problems, and raises `ConvergenceError` where it cannot vouch for 1e-9.
        """
        if self._parent_mean is not None and self._parent_cov is not None:
            parent = self._parent_mean, self._parent_cov
            return self._support.gaussian_mass(*parent, log=True, method=method)
        return _mass(law=self, method=method).log_mass

    def _moments(self, method: Method) -> Any:
        """Return the mean and the covariance. One sum gives both, so it is kept for the other."""
        request = choice(method, "method", _METHODS)
        key = f"_moments_{request}_{settings.get().keep_going}"
        if key not in self.__dict__:
            self.__dict__[key] = _summary(law=self, summary=method)
        return self.__dict__[key]

    def mean(self, *, method: Method = "contour") -> Array:
        """Return the mean, shape (..., n)."""
        return cast(Array, self._moments(method).mean.copy())

    def cov(self, *, method: Method = "contour") -> Array:
        """Return the covariance, shape (..., n, n).

        Examples
        --------
        >>> print(f"{TruncatedGaussian([0], [[1]], Ellipsoid.ball([1000.5], 0.5)).cov()[0, 0]:.6e}")
        9.999940e-07
        """
        return cast(Array, self._moments(method).cov.copy())

    def mode(self) -> Array:
        """Return the point of greatest density, shape (..., n), or one of them if it has ties."""
        return cast(Array, _mode(law=self).mode)

    def entropy(self) -> Numbers:
        """Return the differential entropy in nats. That of a flat law is taken within its plane."""
        return _entropy(law=self).entropy

    def pdf(self, x: ArrayLike) -> Numbers:
        """Return the density at `x`, shape (..., n). That of a flat law is within its plane."""
        return _density(law=self, tilt=self._tilt("integrals"), x=x).density

    def logpdf(self, x: ArrayLike) -> Numbers:
        """Return the logarithm of `pdf`, which is minus infinity outside the support."""
        return _density(law=self, tilt=self._tilt("integrals"), x=x, log=True).density

    def mgf(self, t: ArrayLike, *, log: bool = False) -> Numbers:
        """Return the mean of ``exp(t @ x)`` for `t` of shape (..., n), or its logarithm."""
        return _mgf(law=self, tilt=self._tilt("integrals"), t=t, log=log).mgf

    def rvs(self, size: Size = None, *, rng: Seed = None) -> Array:
        """Draw exact, independent values, of shape ``size + batch_shape + (n,)``.

        The cost stays bounded however small the mass is. `rng` is whatever
        `numpy.random.default_rng` takes.
        """
        if self._is_lazy():
            return draw_lazily(TruncatedGaussian._draws, self, size, rng)
        return self._draws(size, rng=rng)

    def _draws(self, size: Size, *, rng: Seed, tangent: bool = True) -> Array:
        keys = np.random.default_rng(rng).random((*as_shape(size), *self.batch_shape, 2))
        return cast(
            Array, _draw(law=self, tilt=self._tilt("draws"), keys=keys, tangent=tangent).draw
        )

    def _stored_rvs(self, size: Size, *, rng: Seed) -> Array:
        return self._draws(size, rng=rng, tangent=False)

    def transform(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> TruncatedGaussian:
        """Return the law of ``matrix @ x + offset``, for a `matrix` of shape (..., m, n).

        That is exact if the map loses no dimension. A projection, such as a marginal, is not a
        truncated Gaussian: the result then has its exact mean, covariance and support.

        Examples
        --------
        >>> TruncatedGaussian.uniform(Ellipsoid.ball([0, 0], 2)).transform([[1, 0]]).cov()
        array([[1.]])
        """
        # Both calls take the arguments, and only the first may warn of them.
        matrix = as_array(matrix, "matrix")
        offset = None if offset is None else as_array(offset, "offset")
        law = _transform(law=self, matrix=matrix, offset=offset).law
        support = self._support._broadcast(law.batch_shape).transform(matrix, offset)
        return self._from(law, _support=support)

    def __add__(self, other: TruncatedGaussian) -> TruncatedGaussian:
        """Return a law with the exact mean and covariance of the sum of independent values.

        Its support is the `outer_sum` of the two, so it holds every such sum.
        """
        if not isinstance(other, TruncatedGaussian):
            return NotImplemented
        if self.dim != other.dim:
            raise ValueError(f"laws of dimensions {self.dim} and {other.dim} cannot be added")
        broadcast_batches(left=self.batch_shape, right=other.batch_shape)
        support = outer_sum(self._carrier, other._carrier)
        return self._from(_sum(left=self, right=other, support=support).law, _support=support)

    def update(self, z: ArrayLike, observation: ArrayLike, noise: TruncatedGaussian) -> Posterior:
        """Apply Bayes' rule to the measurement ``z = observation @ x + noise``.

        The exact posterior lives where the support meets a cylinder. The result has the same
        density, up to a factor, on an ellipsoid around that intersection.

        Parameters
        ----------
        z : array_like, shape (..., m)
        observation : array_like, shape (..., m, n)
        noise : TruncatedGaussian
            Of dimension m.

        Returns
        -------
        posterior, consistent
            Where `consistent` is False no x in the support could have given z, and `posterior` is
            this law.

        Examples
        --------
        >>> prior = TruncatedGaussian.radial([0], [[1]], 4)
        >>> posterior, consistent = prior.update([[2], [4]], [[1]], prior.transform([[0.5]]))
        >>> posterior[0].support.bounds().lower.round(9), consistent
        (array([1.]), array([ True, False]))
        """
        found = _update(prior=self, noise=noise, observation=observation, z=z)
        return Posterior(self._from(found.law, _support=found.law._carrier), found.consistent)

    def __repr__(self) -> str:
        if self.batch_shape or self._parent_mean is not None or self._is_lazy():
            return super().__repr__()
        with options(invalid="nan"):
            mean, cov = (
                " ".join(np.array2string(part, separator=", ").split())
                for part in (self.mean(), self.cov())
            )
        return f"TruncatedGaussian(mean={mean}, cov={cov}, support={self._support!r})"
