"""The state of an extended object, as a batched value."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _copies
from .._convert import as_array, expect, shaped, zeros
from .._estimator import State
from .._kernel import Kernel
from .._sets._ellipsoid import Ellipsoid, check_fit
from .._types import Array, Numbers, Verdicts
from ._arguments import (
    Method,
    Scaling,
    Sources,
    check_scanner,
    covariance,
    model,
    optional_covariance,
)

_own_mean = Kernel("extended_mean")
_outline = Kernel("extended_outline")
_from_ellipsoid = Kernel("extended_from_ellipsoid")
_from_scan = Kernel("extended_from_scan")
_update = Kernel("extended_update")
_log_likelihood = Kernel("extended_log_likelihood")
_gate = Kernel("extended_gate")

#: The number of states of the ellipse alone, and with a velocity.
STATIC, MOVING = 5, 7


def _motion(velocity_cov: ArrayLike | None) -> dict[str, Any]:
    """Return what says whether a first state has a velocity."""
    origin = zeros(STATIC if velocity_cov is None else MOVING)
    return {"origin": origin, "velocity_cov": optional_covariance(velocity_cov, "velocity_cov")}


def _point(z: ArrayLike, noise_cov: ArrayLike) -> dict[str, Any]:
    return {"z": shaped(z, "z", 2), "noise_cov": covariance(noise_cov, "noise_cov").factor}


def _law(
    method: Method,
    sources: Sources,
    scaling: Scaling,
    sensor: ArrayLike | None,
    clutter: ArrayLike | None,
) -> dict[str, Any]:
    law = model(method, sources, scaling)
    check_scanner(law.model, sensor, clutter)
    return law._asdict() | {"sensor": sensor, "clutter": clutter}


class ExtendedObject(State):
    """A Gaussian belief about an ellipse in the plane, or a batch.

    The state is ``(mx, my, a, b, c, extra...)``. The ellipse has the center ``(mx, my)`` and the
    shape matrix ``inv(L @ L.T)``, with ``L = [[a, 0], [c, b]]``: a circle of radius r has
    ``a = b = 1/r`` and ``c = 0``. Extra states, such as a velocity, learn through their covariance
    with these five. `from_scan` and `from_ellipsoid` spare you this form.

    Parameters
    ----------
    mean : array_like, shape (..., n)
        With n >= 5. Neither a nor b may be zero.
    cov : array_like, shape (..., n, n)
        May be singular, as for a known shape.

    Examples
    --------
    >>> prior = ExtendedObject([2, 2, 0.5, 0.5, 0], np.diag([5, 5, 0.02, 0.02, 0.04]))
    >>> prior.ellipsoid.axes().semi_axes
    array([2., 2.])
    >>> prior.update([3, 1.5], np.eye(2)).ellipsoid.center
    array([2.65799957, 1.66010252])
    """

    _fields: ClassVar = {"_mean": 1, "_cov": 2, "_consistent": 0}
    _shown = ("mean", "cov")
    _mean: Array
    _cov: Array
    _consistent: Verdicts | None  # None unless a tracker made this state

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        mean = as_array(mean, "mean")
        if mean.ndim == 0 or mean.shape[-1] < STATIC:
            raise ValueError(
                "mean must have shape (..., n) with n >= 5, for (mx, my, a, b, c, extra...), "
                f"but has shape {mean.shape}"
            )
        owned, matrix = _own_mean(mean=mean).copy, _copies.semidefinite(cov, "cov").matrix
        check_fit(owned, "mean", matrix, "cov")
        self._store_checked(_mean=owned, _cov=matrix)

    @classmethod
    def from_scan(
        cls,
        points: ArrayLike,
        noise_cov: ArrayLike,
        *,
        velocity_cov: ArrayLike | None = None,
        radius: ArrayLike | None = None,
    ) -> ExtendedObject:
        """Start a track from the points of one scan. Do not update it with that scan again.

        Parameters
        ----------
        points : array_like, shape (..., k, 2)
            Rows of NaN are padding.
        noise_cov : array_like, shape (..., 2, 2)
        velocity_cov : array_like, shape (..., 2, 2), optional
            Adds a velocity of mean zero, as states 5 and 6.
        radius : array_like, shape (...), optional
            A rough size, used only where the scan shows none: it has one point, or equal points
            and a singular noise. Guess large rather than small.

        Examples
        --------
        >>> scan = [[0, 0], [4, 1], [2, -1], [6, 0]]
        >>> ExtendedObject.from_scan(scan, 0.1 * np.eye(2)).ellipsoid.center
        array([3., 0.])
        """
        found = _from_scan(
            points=shaped(points, "points", "k", 2),
            noise_cov=covariance(noise_cov, "noise_cov").factor,
            radius=radius,
            **_motion(velocity_cov),
        )
        return cls._from(found.object)

    @classmethod
    def from_ellipsoid(
        cls,
        ellipsoid: Ellipsoid,
        *,
        center_cov: ArrayLike | None = None,
        size_variance: ArrayLike = 0.09,
        velocity_cov: ArrayLike | None = None,
    ) -> ExtendedObject:
        """Start a track from a guess of the ellipse. Guess large rather than small.

        Parameters
        ----------
        ellipsoid : Ellipsoid
            In the plane, and not flat.
        center_cov : array_like, shape (..., 2, 2), optional
            The default is a quarter of the shape matrix: the center may be anywhere in the guess.
        size_variance : array_like, shape (...)
            The relative variance of each semi-axis. The default is a deviation of 30%.
        velocity_cov : array_like, shape (..., 2, 2), optional
            Adds a velocity of mean zero, as states 5 and 6.

        Examples
        --------
        >>> ExtendedObject.from_ellipsoid(Ellipsoid.from_axes([1, 1], [4, 2])).mean
        array([1.  , 1.  , 0.25, 0.5 , 0.  ])
        """
        expect(ellipsoid, "ellipsoid", Ellipsoid)
        if ellipsoid.dim != 2:
            raise ValueError(f"ellipsoid must have dimension 2, not {ellipsoid.dim}")
        found = _from_ellipsoid(
            ellipsoid=ellipsoid,
            center_cov=optional_covariance(center_cov, "center_cov"),
            size_variance=size_variance,
            **_motion(velocity_cov),
        )
        return cls._from(found.object)

    def _content(self) -> dict[str, Any]:
        return {"_mean": self._mean, "_cov": self._cov, "_consistent": self.consistent}

    @property
    def dim(self) -> int:
        """The number of states."""
        return int(self._mean.shape[-1])

    @property
    def mean(self) -> Array:
        """The mean of the state, shape (..., n). Read-only."""
        return self._mean.view()

    @property
    def cov(self) -> Array:
        """The covariance of the state, shape (..., n, n). Read-only."""
        return self._cov.view()

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The outline at the mean."""
        return Ellipsoid._of(_center=self._mean[..., :2], _factor=_outline(object=self).factor)

    @property
    def consistent(self) -> Verdicts:
        """False if a tracker's gate refused every point of the scan that gave this state."""
        found = ~np.isnan(self._mean[..., 0]) if self._consistent is None else self._consistent
        return found[()]

    def update(
        self,
        z: ArrayLike,
        noise_cov: ArrayLike,
        *,
        method: Method = "mixture",
        sources: Sources = "uniform",
        scaling: Scaling = None,
        sensor: ArrayLike | None = None,
        clutter: ArrayLike | None = None,
    ) -> ExtendedObject:
        """Return the belief after one point, with a and b positive.

        Leading axes are a batch. For the points of a scan, see `ExtendedObjectTracker.update`.

        Parameters
        ----------
        z : array_like, shape (..., 2)
            A source on the object, plus Gaussian noise. If it may be false, give `clutter`.
        noise_cov : array_like, shape (..., 2, 2)
            May be singular.
        method : {"mixture", "baum"}
            "baum" is the update of Baum, Noack and Hanebeck. It makes ellipses about 30% too large
            and loses moving targets, so use it for comparison only.
        sources : {"uniform", "gaussian", "contour"}
            For "mixture": the sources fill the ellipse evenly, are Gaussian with a quarter of the
            shape matrix as their covariance, or lie mostly on the side that faces `sensor`, as a
            lidar's do. A contour's ellipse is too thin, and does not enclose the object.
        scaling : (mean, variance), optional
            For "baum": a Gaussian law of the squared scaling factor, in place of the uniform one.
        sensor : array_like, shape (..., 2)
            For "contour", which needs it: the scanner's position, in the frame of the points.
        clutter : array_like, shape (...), optional
            For "mixture": the false points in a unit of area and one scan, divided by the points
            that the object gives in one scan. The point then counts as far as it is likely true.

        Examples
        --------
        >>> prior = ExtendedObject.from_ellipsoid(Ellipsoid.ball([0, 0], 2))
        >>> prior.update([5, 0], np.eye(2), clutter=[0, 0.01]).ellipsoid.center.round(2)[:, 0]
        array([1.19, 0.18])
        """
        law = _law(method, sources, scaling, sensor, clutter)
        return self._from(_update(object=self, **_point(z, noise_cov), **law).object)

    def log_likelihood(
        self,
        z: ArrayLike,
        noise_cov: ArrayLike,
        *,
        method: Method = "mixture",
        sources: Sources = "uniform",
        scaling: Scaling = None,
        sensor: ArrayLike | None = None,
    ) -> Numbers:
        """Return the log-likelihood of one point. The arguments are those of `update`.

        With "mixture" it is the log of the object's own density of `z`, without clutter, fit for
        data association. With "baum" it is no density: never compare that one between tracks.

        Examples
        --------
        >>> tracks = ExtendedObject.from_ellipsoid(Ellipsoid.ball([[0, 0], [9, 0]], 2))
        >>> points = [[8, 1], [1, 0], [10, 0]]
        >>> tracks[:, None].log_likelihood(points, np.eye(2)).argmax(axis=0)
        array([1, 0, 1])
        """
        law = _law(method, sources, scaling, sensor, None)
        return _log_likelihood(object=self, **_point(z, noise_cov), **law).log_likelihood

    def gate(self, z: ArrayLike, noise_cov: ArrayLike, *, alpha: ArrayLike = 0.001) -> Verdicts:
        """Return whether each point `z`, shape (..., 2), may have come from the object.

        This is a chi-square test on the sum of three covariances: the center's, the sources' and
        the noise. It refuses about a share `alpha` of true points if that sum is nearly Gaussian,
        and takes the shape as known.

        Examples
        --------
        >>> guess = ExtendedObject.from_ellipsoid(Ellipsoid.ball([0, 0], 2))
        >>> guess.gate([[3, 0], [9, 0]], np.eye(2))
        array([ True, False])
        """
        return _gate(object=self, **_point(z, noise_cov), alpha=alpha).inside
