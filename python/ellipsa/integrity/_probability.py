"""The probability of a missed detection, and its bounds."""

from __future__ import annotations

from typing import Literal, cast

from numpy.typing import ArrayLike

from .._kernel import Kernel
from .._sets._ellipsoid import Ellipsoid
from .._types import Numbers

Method = Literal["tangent", "envelope"]

_tangent_ellipsoid = Kernel("tangent_ellipsoid")
_exact = Kernel("missed_detection")
_directional = Kernel("directional_bound")
_worst = Kernel("worst_missed_detection")
_bound = Kernel("missed_detection_bound")


def tangent_ellipsoid(
    contact: ArrayLike, cov: ArrayLike, *, any_contact: bool = False
) -> Ellipsoid:
    """Return the least ellipsoid shaped like `cov` that holds a ball and touches it at `contact`.

    Parameters
    ----------
    contact : array_like, shape (..., n)
        The ball has its center at the origin and this point on its surface.
    cov : array_like, shape (..., n, n)
        Positive definite. The shape matrix of the result is a multiple of it.
    any_contact : bool
        Take the least multiple that would do for every point of the surface.

    Examples
    --------
    >>> integrity.tangent_ellipsoid([0, 1], [[1, 0], [0, 4]])
    Ellipsoid(center=[ 0., -3.], shape_matrix=[[ 4., 0.], [ 0., 16.]])
    """
    return cast(
        Ellipsoid, _tangent_ellipsoid(contact=contact, cov=cov, any_contact=any_contact).ellipsoid
    )


def missed_detection(
    bias: ArrayLike, cov: ArrayLike, threshold: ArrayLike, *, log: bool = False
) -> Numbers:
    """Return the exact probability that ``z @ z <= threshold``, for a known bias and covariance.

    Parameters
    ----------
    bias : array_like, shape (..., n)
        The mean of ``z``.
    cov : array_like, shape (..., n, n)
        May be singular.
    threshold : array_like, shape (...)
        Positive, on the squared length.
    log : bool
        Return the logarithm.

    Examples
    --------
    >>> print(f"{integrity.missed_detection([0, 0, 10], np.diag([1, 2, 4]), 25):.9e}")
    4.280322648e-03
    """
    return _exact(bias=bias, cov=cov, threshold=threshold, log=log).miss


def directional_bound(
    bias: ArrayLike, cov: ArrayLike, threshold: ArrayLike, *, log: bool = False
) -> Numbers:
    """Return the tangent bound on `missed_detection`, whose arguments it takes.

    This is the mass of the `tangent_ellipsoid` that touches the threshold in the direction of the
    bias. A bias of zero is taken along the minor axis, and a singular `cov` gives the limit.

    Examples
    --------
    >>> bias = np.full(3, 10 / np.sqrt(3))
    >>> print(f"{integrity.directional_bound(bias, np.diag([1, 2, 4]), 25):.9e}")
    1.872497346e-04
    """
    return _directional(bias=bias, cov=cov, threshold=threshold, log=log).miss


def worst_missed_detection(
    magnitude: ArrayLike, eigenvalues: ArrayLike, threshold: ArrayLike, *, log: bool = False
) -> Numbers:
    """Return the greatest `missed_detection` over all directions of the bias.

    From ``magnitude = sqrt(threshold) + sqrt(max(eigenvalues))`` on, the major axis is proved to be
    the worst. Below, the plane of the minor and the major axis is searched. That the worst
    direction lies there is tested, not proved: `missed_detection_bound` needs no such assumption.

    Parameters
    ----------
    magnitude : array_like, shape (...)
        The length of the bias.
    eigenvalues : array_like, shape (..., n)
        Those of the covariance, in any order. They may be zero.
    threshold : array_like, shape (...)
        Positive, on the squared length.
    log : bool
        Return the logarithm.

    Examples
    --------
    Here the worst direction is no axis:

    >>> print(f"{integrity.worst_missed_detection(3, [1, 4], 16):.6f}")
    0.676848
    >>> integrity.missed_detection([[3, 0], [0, 3]], np.diag([1, 4]), 16).round(6)
    array([0.663939, 0.666901])
    """
    return _worst(magnitude=magnitude, eigenvalues=eigenvalues, threshold=threshold, log=log).miss


def missed_detection_bound(
    magnitude: ArrayLike,
    threshold: ArrayLike,
    dof: ArrayLike,
    min_variance: ArrayLike,
    max_variance: ArrayLike,
    *,
    method: Method = "tangent",
    log: bool = False,
) -> Numbers:
    """Bound `missed_detection` over all directions and all covariances within limits.

    Parameters
    ----------
    magnitude : array_like, shape (...)
        The length of the bias, on either side of ``sqrt(threshold)``.
    threshold : array_like, shape (...)
        Positive, on the squared length.
    dof : array_like, shape (...)
        The number of entries of ``z``.
    min_variance, max_variance : array_like, shape (...)
        Limits on the eigenvalues of the covariance. The lower one may be zero.
    method : {"tangent", "envelope"}
        The tangent bound is a closed form. The envelope is the least bound there is, since some
        covariance attains it; below ``sqrt(threshold) + sqrt(max_variance)`` it takes a numerical
        search over one variance.
    log : bool
        Return the logarithm.

    Examples
    --------
    >>> print(f"{integrity.missed_detection_bound(10, 25, 3, 1, 4):.9e}")
    4.807401286e-03
    >>> print(f"{integrity.missed_detection_bound(10, 25, 3, 1, 4, method='envelope'):.9e}")
    4.778753689e-03
    """
    return _bound(
        magnitude=magnitude,
        threshold=threshold,
        dof=dof,
        min_variance=min_variance,
        max_variance=max_variance,
        method=method,
        log=log,
    ).miss
