"""The tangent bound, its inverse and least-squares RAIM."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ._quadform import gchi2_logs, gchi2_quantile


def missed_detection_bound(
    magnitude: ArrayLike,
    threshold: ArrayLike,
    dof: ArrayLike,
    min_variance: ArrayLike,
    max_variance: ArrayLike,
) -> Array:
    """Return the tangent bound of `integrity.missed_detection_bound`, for min_variance > 0.

    It loses digits as the ratio of the variances grows.
    """
    R = np.sqrt(threshold)
    radius = R * np.sqrt(max_variance) / min_variance
    gap = (magnitude - R) / np.sqrt(np.where(magnitude > R, max_variance, min_variance))
    terms = np.expand_dims(dof, -1), np.expand_dims((radius + gap) ** 2, -1)
    return np.asarray(np.exp(gchi2_logs(radius**2, [1.0], *terms).logcdf))


def detectable_bias(
    probability: ArrayLike,
    threshold: ArrayLike,
    dof: ArrayLike,
    min_variance: ArrayLike,
    max_variance: ArrayLike,
) -> Array:
    """Return `integrity.detectable_bias` for the tangent bound, by secant steps, to twelve digits.

    The bound must be above the probability at the root of the threshold.
    """

    def excess(bias: Array) -> Array:
        """Return what is nearly straight in the bias."""
        miss = missed_detection_bound(bias, threshold, dof, min_variance, max_variance)
        return np.asarray(np.sqrt(-2 * np.log(miss)) - deviations)

    deviations, sd = np.sqrt(-2 * np.log(probability)), np.sqrt(max_variance)
    before = np.sqrt(threshold) + deviations * sd
    value_before = excess(before)
    bias = before - value_before * sd
    while np.any(is_open := np.abs(bias - before) > 1e-8 * bias):
        value = excess(bias)
        step = value * (bias - before) / np.where(is_open, value - value_before, np.inf)
        before, value_before, bias = bias, value, bias - step
    return np.asarray(bias)


def parity_test(
    geometry: Array,
    residuals: Array,
    sigma: Array,
    *,
    false_alarm: float,
    missed_detection: float,
    min_variance: float = 1.0,
    max_variance: float = 1.0,
) -> tuple[Array, Array, Array]:
    """Return the statistic, the threshold and the detectable faults of `integrity.parity_test`.

    Every epoch must be available, and every measurement checked by another.
    """
    present = ~np.isnan(residuals)
    basis = np.linalg.qr(np.where(present[..., None], geometry / sigma[..., None], 0))[0]
    y = np.where(present, residuals / sigma, 0)
    left = y - np.einsum("...ij,...j->...i", basis, np.einsum("...ij,...i->...j", basis, y))
    dof, which = np.unique(present.sum(-1) - geometry.shape[-1], return_inverse=True)
    which = which.reshape(present.shape[:-1])
    threshold = max_variance * gchi2_quantile(false_alarm, [1.0], dof[:, None], upper=True)
    bias = detectable_bias(missed_detection, threshold, dof, min_variance, max_variance)
    fault = bias[which][..., None] * sigma / np.sqrt(1 - np.sum(basis**2, -1))
    return np.sum(left**2, -1), threshold[which], np.where(present, fault, np.nan)
