"""Protection levels, with SciPy's special functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ._linalg import transposed

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def protection_level(
    geometry: Array,
    sigma: Array,
    axes: Array,
    *,
    risk: float,
    false_alarm: float,
    prior: float,
    min_variance: float = 1.0,
) -> Array:
    """Return the level of `integrity.protect` for epochs of shape (..., m, n) that do not alert.

    Each measurement is a mode, `unmonitored` is zero and `max_variance` one. All must be present,
    and each checked by the others. It needs SciPy.
    """
    from scipy import special, stats

    def log_hazard(x: Any) -> Any:
        return -x * x / 2 - _LOG_ROOT_TWO_PI - special.log_ndtr(-x)

    def hazard_inverse(h: Any) -> Any:
        x = np.where(h < 0.6, -np.sqrt(np.abs(2 * np.log(h * np.sqrt(np.pi / 2)))), h - 1 / h)
        for _ in range(5):
            value = log_hazard(x)
            x = x - (value - np.log(h)) / (np.exp(value) - x)
        return x

    basis, upper = np.linalg.qr(geometry / sigma[..., None])
    S, least = axes @ np.linalg.solve(upper, transposed(basis)), min_variance
    dof = geometry.shape[-2] - geometry.shape[-1]
    cov, T = S @ transposed(S), stats.chi2.isf(false_alarm, dof)
    rho, tau = np.sqrt(T), 1.0
    if least >= 1e-6:
        b = np.sqrt(max(T / least - dof + 1, 0)) + 2
        y = stats.norm.isf(stats.ncx2.cdf(T / least, dof, b * b))
        tau = stats.norm.pdf(y) / (2 * b * stats.ncx2.pdf(T / least, dof + 2, b * b))
        rho = np.sqrt(least) * (b - tau * y)

    # One more axis runs over the stand-ins.
    slopes = transposed(S) / np.sqrt(1 - np.sum(basis**2, axis=-1, keepdims=True))
    g = np.linalg.norm(slopes, axis=-1)
    u = slopes / g[..., None]
    q = np.sum(u @ np.linalg.inv(cov) * u, axis=-1) ** -0.5
    kappa = np.sqrt(max(2 * np.log(prior / risk) * least, 1)) / np.hypot(q, g * tau)
    x, y = hazard_inverse(kappa * q), hazard_inverse(kappa * g * tau)
    psi = -special.ndtri_exp(special.log_ndtr(-x) + special.log_ndtr(-y))
    s = np.exp(log_hazard(psi)) / kappa
    offset = g * rho + np.sqrt(least) * (q * x + g * tau * y - s * psi)
    added = (1 - least) * g**2 + least * (s**2 - q**2)
    offset, added = (np.insert(part, 0, 0, axis=-1)[..., None] for part in (offset, added))
    u, priors = np.insert(u, 0, 0, axis=-2), np.insert(np.full(g.shape[-1], prior), 0, 1)
    variances, turn = np.linalg.eigh(
        cov[..., None, :, :] + (added * u)[..., None] * u[..., None, :]
    )
    sd, mean = np.sqrt(variances)[..., None], transposed(turn) @ (offset * u)[..., None]
    angle = 2 * np.pi * np.arange(96) / 96

    if axes.shape[-2] == 2:  # in polar coordinates the radial integral has a closed form
        direction, center = np.stack([np.cos(angle), np.sin(angle)]) / sd, mean / sd
        a = np.linalg.norm(direction, axis=-2)
        along = np.sum(direction * center, axis=-2) / a
        weight = np.exp((along**2 - np.sum(center**2, axis=-2)) / 2) / a**2 / np.prod(sd, axis=-2)

    def log_excess(level: Any) -> Any:
        radius = level[..., None, None]
        if axes.shape[-2] == 1:
            mass = special.ndtr((mean * [1, -1] - radius[..., None]) / sd).sum(axis=(-1, -2))
        else:
            gap = a * radius - along
            radial = np.exp(-gap * gap / 2) + np.sqrt(2 * np.pi) * along * special.ndtr(-gap)
            mass = np.mean(weight * radial, axis=-1)
        return np.log(mass @ priors / risk)

    # Secant steps, from the radius at which the worst stand-in alone would spend the risk.
    deviations = stats.norm.isf(np.minimum(risk / priors, 0.5))
    level = np.max(np.abs(offset[..., 0]) + deviations * sd[..., -1, 0], axis=-1)
    before = 1.05 * level
    value_before = log_excess(before)
    while np.any(open_ := np.abs(value := log_excess(level)) > 1e-5):
        step = value * (level - before) / np.where(open_, value - value_before, np.inf)
        before, value_before, level = level, value, level - step
    return np.asarray(level)
