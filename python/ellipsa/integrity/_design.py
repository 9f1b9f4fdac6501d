"""From the risks that are allowed to a threshold and a detectable bias."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._kernel import Kernel
from .._types import Numbers
from ._probability import Method

_threshold = Kernel("alert_threshold")
_bias = Kernel("detectable_bias")


def alert_threshold(
    false_alarm: ArrayLike, dof: ArrayLike, max_variance: ArrayLike = 1.0
) -> Numbers:
    """Return the least threshold that keeps false alarms to a given probability.

    Parameters
    ----------
    false_alarm : array_like, shape (...)
        The probability of an alert without a fault. Zero gives infinity.
    dof : array_like, shape (...)
        The number of entries of ``z``.
    max_variance : array_like, shape (...)
        The threshold serves every covariance with no larger eigenvalue.

    Examples
    --------
    >>> print(f"{integrity.alert_threshold(1e-5, 4, 2):.10f}")
    56.9465108480
    """
    return _threshold(false_alarm=false_alarm, dof=dof, max_variance=max_variance).threshold


def detectable_bias(
    probability: ArrayLike,
    threshold: ArrayLike,
    dof: ArrayLike,
    min_variance: ArrayLike,
    max_variance: ArrayLike,
    *,
    method: Method = "tangent",
) -> Numbers:
    """Return the least magnitude at which `missed_detection_bound` is at most `probability`.

    The other arguments are those of that function. The result is rounded up, so that the bound
    computed from it never exceeds `probability`. It is zero if the target is met with no bias, and
    infinite for a probability of zero.

    Examples
    --------
    >>> threshold = integrity.alert_threshold(1e-5, 4, 2)
    >>> integrity.detectable_bias([1e-3, 0.9], threshold, 4, 1, 2)
    array([11.74092575,  6.1135703 ])
    """
    return _bias(
        probability=probability,
        threshold=threshold,
        dof=dof,
        min_variance=min_variance,
        max_variance=max_variance,
        method=method,
    ).bias
