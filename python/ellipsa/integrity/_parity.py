"""Receiver autonomous integrity monitoring (RAIM) by least squares."""

from __future__ import annotations

import math
import operator
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._convert import shaped
from .._kernel import Kernel
from .._types import Array, Numbers, Verdicts
from .._value import Value

_parity_test = Kernel("parity_test")

#: Each candidate for exclusion costs a fit, so this many take seconds for one alerting epoch.
MOST_CANDIDATES = 1_000_000


class EpochResult(Value):
    """What every test of an epoch gives. After an exclusion it is all of the fit without those."""

    _fields: ClassVar = {
        "_statistic": 0,
        "_threshold": 0,
        "_alert": 0,
        "_available": 0,
        "_dof": 0,
        "_estimate": 1,
        "_excluded": 1,
    }
    _ragged = ("_estimate",)
    _statistic: Array
    _threshold: Array
    _alert: Any
    _available: Any
    _dof: Array
    _estimate: Array
    _excluded: NDArray[np.bool_]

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
        """Whether the epoch can be tested: it has a measurement to spare, and a clear rank."""
        return self._available[()]

    @property
    def dof(self) -> Numbers:
        """The number of measurements present less the rank of their geometry."""
        return self._dof[()]

    @property
    def estimate(self) -> Array:
        """The least-squares x, shape (..., n), with NaN for an entry that is not determined.

        In a result that was stored before there was this property, n is zero.
        """
        return self._estimate.view()

    @property
    def excluded(self) -> NDArray[np.bool_]:
        """Whether each measurement was left out to end an alert, shape (..., m)."""
        return self._excluded.view()


class ParityResult(EpochResult):
    """What `parity_test` found, for one epoch or a batch."""

    _fields: ClassVar = {**EpochResult._fields, "_detectable_fault": 1}
    _shown = ("statistic", "threshold", "alert", "available", "dof", "estimate", "detectable_fault")
    _detectable_fault: Array

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        m = parts["_detectable_fault"].shape[-1]
        return parts | {"_estimate": np.zeros(0), "_excluded": np.zeros(m, bool)}

    @property
    def detectable_fault(self) -> Array:
        """For each measurement, the fault from which on a miss is as rare as was asked.

        Shape (..., m), in the units of the residuals. It is NaN for an absent or excluded
        measurement, and infinite for one that no other checks. Where the test is not available, the
        whole row is infinite.
        """
        return self._detectable_fault.view()


def count_modes(geometry: ArrayLike, faults: ArrayLike | None) -> int:
    if faults is None:
        return int(shaped(geometry, "geometry", "M", "n").shape[-2])
    return int(shaped(faults, "faults", "k", "m").shape[-2])


def search_depth(exclude: Any, modes: int) -> int:
    """Check `exclude`, and return the most modes that a search need leave out."""
    try:
        is_whole = isinstance(exclude, float | np.floating) and exclude.is_integer()
        most = int(exclude) if is_whole else operator.index(exclude)
    except TypeError:
        most = -1
    if most < 0:
        raise ValueError(f"exclude must be one whole number, not negative, but is {exclude!r}")
    candidates = 0
    for size in range(1, min(most, modes) + 1):
        if (candidates := candidates + math.comb(modes, size)) > MOST_CANDIDATES:
            raise ValueError(
                f"exclude={most} among {modes} modes gives more than {MOST_CANDIDATES:,} "
                f"candidates: use at most {size - 1}, or fewer modes and less padding"
            )
    return min(most, modes)


def parity_test(
    geometry: ArrayLike,
    residuals: ArrayLike,
    sigma: ArrayLike,
    *,
    false_alarm: ArrayLike,
    missed_detection: ArrayLike,
    min_variance: ArrayLike = 1.0,
    max_variance: ArrayLike = 1.0,
    faults: ArrayLike | None = None,
    exclude: int = 0,
    correlation: ArrayLike | None = None,
) -> ParityResult:
    """Test the model ``residuals = geometry @ x + noise`` of each epoch for a fault.

    Parameters
    ----------
    geometry : array_like, shape (..., m, n)
        Not weighted. In satellite navigation a row is the unit vector from a satellite to the
        receiver, then a one for the clock of its constellation. Any rank will do.
    residuals : array_like, shape (..., m)
        Measured less predicted, before or after the fit. NaN marks an absent measurement, whose
        geometry and sigma are ignored: pad with it to put unequal epochs in one batch.
    sigma : array_like, shape (..., m) or scalar
        The assumed standard deviations.
    false_alarm, missed_detection : array_like, shape (...)
        The probabilities allowed in each epoch, strictly between zero and one.
    min_variance, max_variance : array_like, shape (...)
        Limits on the eigenvalues of the true covariance of ``noise / sigma``. For independent
        errors, these are limits on each true variance over ``sigma**2``. With a
        `correlation` they are limits after whitening by it.
    faults : array_like of bool, shape (..., k, m), optional
        The modes. Each row marks measurements that may be off together, by any amounts. The default
        is each measurement alone.
    exclude : int
        The most modes that may be left out to end an alert. Of the choices that pass, the one that
        removes the fewest measurements is taken, and then the one that fits best. More than a
        million choices are refused.
    correlation : array_like, shape (..., m, m), optional
        Of the noise: positive definite, with a unit diagonal. What belongs to absent measurements
        is ignored.

    Returns
    -------
    ParityResult
        With ``statistic``, ``threshold``, ``alert``, ``available``, ``dof``, ``estimate`` and, for
        each measurement, ``excluded`` and ``detectable_fault``. An epoch with no redundancy, or
        whose rank is unclear to rounding, is not available: it never alerts, and its detectable
        faults are infinite.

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
    if type(exclude) is not int or exclude:
        exclude = search_depth(exclude, count_modes(geometry, faults))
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
            faults=faults,
            exclude=exclude,
            correlation=correlation,
        ).result,
    )
