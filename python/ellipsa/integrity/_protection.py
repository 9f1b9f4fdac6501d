"""Protection levels: how far off a fit that passed its test can be."""

from __future__ import annotations

from typing import ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._convert import as_array
from .._errors import warn_of_column
from .._kernel import Kernel
from .._types import Array, Numbers
from ._parity import EpochResult, count_modes, search_depth

_protect = Kernel("protect")


class ProtectionResult(EpochResult):
    """What `protect` found, for one epoch or a batch."""

    _fields: ClassVar = {**EpochResult._fields, "_level": 0, "_unmonitored": 0}
    _shown = ("level", "alert", "available", "statistic", "threshold", "dof", "estimate")
    _level: Array
    _unmonitored: Array

    @property
    def level(self) -> Numbers:
        """The bound on the length of the error. It is infinite where nothing can be promised."""
        return self._level[()]

    @property
    def unmonitored(self) -> Numbers:
        """The probability of the faults that are no mode, as given or by default."""
        return self._unmonitored[()]


def protect(
    geometry: ArrayLike,
    residuals: ArrayLike,
    sigma: ArrayLike,
    axes: ArrayLike,
    *,
    risk: ArrayLike,
    false_alarm: ArrayLike,
    prior: ArrayLike,
    unmonitored: ArrayLike | None = None,
    min_variance: ArrayLike = 1.0,
    max_variance: ArrayLike = 1.0,
    faults: ArrayLike | None = None,
    exclude: int = 0,
    correlation: ArrayLike | None = None,
) -> ProtectionResult:
    """Test each epoch as `parity_test` does, and bound the error ``axes @ (estimate - x)``.

    The probability that there is no alert and the error is longer than ``level`` is at most `risk`,
    for faults of every size and every covariance within the limits. That assumes a linear model,
    Gaussian noise of mean zero, and your priors. Among buildings, satellite ranges break these
    assumptions, and the level is often exceeded. It meets no aviation standard.

    Parameters
    ----------
    geometry, residuals, sigma, false_alarm, min_variance, max_variance, faults, correlation
        As in `parity_test`.
    exclude : int
        As there. Half of the risk is then for all in view, and the candidates share the rest.
    axes : array_like, shape (..., d, n)
        One row, such as that for up, or two independent ones, such as those for east and north.
    risk : array_like, shape (...)
        For each epoch, strictly between zero and one.
    prior : array_like, shape (..., k) or scalar
        At least the probability of each mode. That of a mode with no measurement is not read.
    unmonitored : array_like, shape (...), optional
        The probability of all other faults, which is taken from the risk. The default is that of
        two or more modes at once, if they are independent.

    Returns
    -------
    ProtectionResult
        With ``level``, ``unmonitored``, and all of `ParityResult` but the detectable faults. The
        level is infinite on an alert, where the test is not available, where ``axes @ x`` is not
        determined, and where no risk is left.

    Examples
    --------
    Five thermometers, of which the last fails:

    >>> readings = [[20.1, 19.8, 20.0, 20.2, 19.9], [20.1, 19.8, 20.0, 20.2, 23.0]]
    >>> design = {"risk": 1e-7, "false_alarm": 1e-5, "prior": 1e-5, "exclude": 1}
    >>> result = integrity.protect(np.ones((5, 1)), readings, 0.2, [[1]], **design)
    >>> result.estimate[:, 0].round(3), result.level.round(2), result.excluded.sum(axis=1)
    (array([20.   , 20.025]), array([0.51, 0.64]), array([0, 1]))
    """
    modes, axes, prior = (
        count_modes(geometry, faults),
        as_array(axes, "axes"),
        as_array(prior, "prior"),
    )
    axes = axes[None] if axes.ndim == 1 else axes
    if axes.shape[-2:-1] not in ((1,), (2,)):
        raise ValueError(
            f"axes must have shape (..., d, n) with d 1 or 2, but has shape {axes.shape}"
        )
    if prior.shape[-1:] not in ((), (1,), (modes,)):
        raise ValueError(
            f"prior must have shape (..., {modes}), with an entry for each mode, but has shape "
            f"{prior.shape}"
        )
    is_column = faults is None and prior.shape == (modes, 1) != (1, 1)
    if is_column and np.ndim(geometry) == 2 and np.ndim(residuals) == 1:
        warn_of_column("prior", modes)  # without faults the kernel does not know the modes
    found = _protect(
        geometry=geometry,
        residuals=residuals,
        sigma=sigma,
        axes=axes,
        risk=risk,
        false_alarm=false_alarm,
        prior=prior,
        unmonitored=unmonitored,
        min_variance=min_variance,
        max_variance=max_variance,
        faults=faults,
        exclude=search_depth(exclude, modes),
        correlation=correlation,
    )
    return cast(ProtectionResult, found.result)
