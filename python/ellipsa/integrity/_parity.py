"""Receiver autonomous integrity monitoring (RAIM) by least squares."""

from __future__ import annotations

from typing import Any, ClassVar, cast

from numpy.typing import ArrayLike

from .._kernel import Kernel
from .._types import Array, Numbers, Verdicts
from .._value import Value

_parity_test = Kernel("parity_test")


class ParityResult(Value):
    """What `parity_test` found, for one epoch or a batch."""

    _fields: ClassVar = {
        "_statistic": 0,
        "_threshold": 0,
        "_alert": 0,
        "_available": 0,
        "_dof": 0,
        "_detectable_fault": 1,
    }
    _shown = ("statistic", "threshold", "alert", "available", "dof", "detectable_fault")
    _statistic: Array
    _threshold: Array
    _alert: Any
    _available: Any
    _dof: Array
    _detectable_fault: Array

    @property
    def statistic(self) -> Numbers:
        """The weighted sum of the squared residuals after the fit."""
        return self._statistic[()]

    @property
    def threshold(self) -> Numbers:
        """The `alert_threshold` of each epoch: infinite where the test is not available."""
        return self._threshold[()]

    @property
    def alert(self) -> Verdicts:
        """Whether the statistic exceeds the threshold. False says nothing unless `available`."""
        return self._alert[()]

    @property
    def available(self) -> Verdicts:
        """Whether the epoch can be tested: its geometry is regular, with a measurement to spare."""
        return self._available[()]

    @property
    def dof(self) -> Numbers:
        """The number of measurements present less that of the unknowns, but at least zero."""
        return self._dof[()]

    @property
    def detectable_fault(self) -> Array:
        """For each measurement, the fault from which on a miss is as rare as was asked.

        Shape (..., m), in the units of the residuals. It is NaN for an absent measurement, and
        infinite for one that no other checks. Where the test is not available, the whole row is
        infinite.
        """
        return self._detectable_fault.view()


def parity_test(
    geometry: ArrayLike,
    residuals: ArrayLike,
    sigma: ArrayLike,
    *,
    false_alarm: ArrayLike,
    missed_detection: ArrayLike,
    min_variance: ArrayLike = 1.0,
    max_variance: ArrayLike = 1.0,
) -> ParityResult:
    """Test the model ``residuals = geometry @ x + noise`` of each epoch for a fault.

    Parameters
    ----------
    geometry : array_like, shape (..., m, n)
        Not weighted. In satellite navigation a row is the unit vector from a satellite to the
        receiver, then a one for the clock.
    residuals : array_like, shape (..., m)
        Measured less predicted, before or after the fit. NaN marks an absent measurement, whose
        geometry and sigma are ignored: pad with it to put unequal epochs in one batch.
    sigma : array_like, shape (..., m) or scalar
        The assumed standard deviations.
    false_alarm, missed_detection : array_like, shape (...)
        The probabilities allowed in each epoch, strictly between zero and one.
    min_variance, max_variance : array_like, shape (...)
        Limits on the eigenvalues of the true covariance of ``noise / sigma``. For independent
        errors, these are limits on each true variance over ``sigma**2``.

    Returns
    -------
    ParityResult
        With ``statistic``, ``threshold``, ``alert``, ``available``, ``dof`` and, for each
        measurement, ``detectable_fault``. An epoch with no redundancy or a singular geometry is
        not available: it never alerts, and its detectable faults are infinite.

    Examples
    --------
    Three thermometers, of which one fails and then two drop out:

    >>> readings = [[20.1, 19.8, 20.0], [20.1, 19.8, 23.0], [20.1, np.nan, np.nan]]
    >>> result = integrity.parity_test(
    ...     np.ones((3, 1)), readings, 0.2, false_alarm=1e-5, missed_detection=1e-3
    ... )
    >>> result.alert, result.available
    (array([False,  True, False]), array([ True,  True, False]))
    >>> result.detectable_fault[:, 0].round(2)
    array([1.91, 1.91,  inf])
    """
    return cast(
        ParityResult,
        _parity_test(
            geometry=geometry,
            residuals=residuals,
            sigma=sigma,
            false_alarm=false_alarm,
            missed_detection=missed_detection,
            min_variance=min_variance,
            max_variance=max_variance,
        ).result,
    )
