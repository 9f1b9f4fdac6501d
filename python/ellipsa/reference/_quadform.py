"""The contour integral for the generalized chi-square. The letters are those of cpp/quadform."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

_GROWTH = 5
_NODES_AT_ONCE = 16


class Logs(NamedTuple):
    logcdf: Array
    logsf: Array
    logpdf: Array


def _as_rows(x: ArrayLike, *terms: ArrayLike) -> tuple[tuple[int, ...], Array, list[Array]]:
    """Return the batch shape, x as a vector, and each term array with one problem in each row."""
    arrays = np.broadcast_arrays(*(np.asarray(a, float) for a in (np.expand_dims(x, -1), *terms)))
    rows = [a.reshape(-1, a.shape[-1]) for a in arrays]
    return arrays[0].shape[:-1], rows[0][:, 0], rows[1:]


def _at(p: Array, upper: Any, x: Array, w: Array, m: Array, nc: Array) -> tuple[Array, ...]:
    """Expand the exponent about the crossing that p stands for. The largest weight is one."""
    v = np.where(upper, 1 / (1 + p), 1)
    c = np.where(upper, p * v / 2, -p)
    y = 2 * w * c[:, None]
    e = np.where(y > 0.5, (1 - w) + w * v[:, None], 1 - y)
    A, lam = np.abs(y) * v[:, None] / e, nc / (2 * e)
    centred = np.abs(y) <= 0.5
    delta = x - np.sum(w * (2 * m + nc), 1, where=centred)
    A0 = np.where(upper, -v, 1)
    T = np.where(centred, y * A * (m + lam * (2 - y)), A * (m + lam))
    T = np.column_stack([T, A0, -delta * np.abs(c) * v])
    V = np.column_stack([A**2 * (m + 2 * lam), A0**2, 0 * A0])
    P, N, VP, VN = (np.sum(a, 1, where=side) for a in (abs(T), V) for side in (T > 0, T <= 0))
    return P, N, VP, VN, v, c, y, e, A, lam, A0, delta


def _saddle(x: Array, w: Array, m: Array, nc: Array) -> tuple[Array, Any]:
    sd = np.sqrt(np.sum(4 * w**2 * (m + nc), 1))
    z = (x - np.sum(w * (2 * m + nc), 1)) / sd
    upper = z > 1.5
    root = np.abs(z) + np.hypot(z, 2)
    p = np.where(upper | (z < 0), root / 2, 2 / root) / sd
    p = np.where(upper, 2 * p, np.maximum(p, 1 / x))
    low, high, i = np.zeros_like(p), np.full_like(p, np.inf), np.arange(len(p))
    for _ in range(60):
        slopes = np.array(_at(p[i], upper[i], x[i], w[i], m[i], nc[i])[:4])
        P, N, VP, VN = slopes
        far = np.abs(P - N) > np.maximum(0.25 * np.sqrt(VP + VN), 2e-15 * P)
        if not far.any():
            break
        i, (P, N, VP, VN) = i[far], slopes[:, far]
        change = np.where(upper[i], -1, 1) * np.log(P / N) / (VP / P + VN / N)
        low[i], high[i] = np.where(change < 0, (low[i], p[i]), (p[i], high[i]))
        step = p[i] * np.exp(np.clip(change, -200, 200))
        p[i] = np.where((low[i] < step) & (step < high[i]), step, np.sqrt(low[i] * high[i]))
    return p, upper


def _integrate(r: Array, s2: Array, A0: Array, A: Array, lam: Array, m: Array) -> Array:
    """Return the integrals of g and of f along the hyperbola, over 2 pi i."""

    def reach(a: Array) -> Any:
        return 2 / (a + np.sqrt(a**2 + 2 * s2 / _GROWTH))

    size = np.sum(m + lam, 1)
    omega = np.radians(np.select([size <= 12, size <= 60], [35, 30], 22.5))
    left = reach(np.maximum(-A0, 0))
    b = (left + reach(np.maximum(A0, A.max(1)))) / np.sin(2 * omega)
    h = 2 * np.pi * omega / (30 + _GROWTH)
    linear = r - A0 - np.sum(m * A, 1)
    sums, i = np.zeros((2, len(r))), np.arange(len(r))
    for k in np.arange(256).reshape(-1, _NODES_AT_ONCE, 1):
        grown = np.exp(k * h[i])
        cosh, sinh = b[i] * (grown + 1 / grown) / 2, b[i] * (grown - 1 / grown) / 2
        sin, cos = np.sin(omega[i]), np.cos(omega[i])
        t = sin * cosh - left[i] + 1j * cos * sinh
        z = A[i] * t[..., None]
        pole = 1 - z
        # Real logarithms and angles are several times faster than NumPy's complex logarithm.
        size2 = pole.real**2 + pole.imag**2
        log = np.einsum("kij,ij->ki", np.log(size2), m[i] / 2)
        log = log + 1j * np.einsum("kij,ij->ki", np.angle(pole), m[i])
        exponent = linear[i] * t - log + np.einsum("kij,ij->ki", z * z / pole, lam[i])
        f = np.exp(exponent) * (cos * cosh - 1j * sin * sinh) * np.where(k == 0, 0.5, 1)
        sums[:, i] += np.sum((f / (1 - A0[i] * t)).real, 0), np.sum(f.real, 0)
        i = i[np.abs(f[-1]) > 1e-14 * np.abs(sums[0, i])]
        if not len(i):
            break
    return np.asarray(sums * h / np.pi)


def gchi2_logs(x: ArrayLike, weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0) -> Logs:
    """Return the logarithms of the cdf, the sf and the pdf of `ellipsa.gchi2`, for x > 0.

    Unlike the kernel it has no compensated sum, which costs digits at a huge noncentrality, no
    check of its step, and no care for df below 0.1 or scales 1e100 apart.
    """
    batch, point, (w, dof, shift) = _as_rows(x, weights, df, nc)
    W = w.max(1)
    point, w, m = point / W, w / W[:, None], dof / 2
    with np.errstate(divide="ignore", invalid="ignore"):  # in branches that `where` discards
        p, upper = _saddle(point, w, m, shift)
        P, N, VP, VN, v, c, y, e, A, lam, A0, delta = _at(p, upper, point, w, m, shift)
        terms = np.where(
            abs(y) <= 0.5, lam * y**2 - m * (np.log1p(-y) + y), lam * y - m * np.log(e)
        )
    g, f = _integrate(np.where(abs(P - N) > 2e-15 * P, P - N, 0), VP + VN, A0, A, lam, m)
    tail = np.sum(terms, 1) - c * delta + np.log(v * g)
    other = np.log1p(-np.exp(tail))
    logs = *np.where(upper, (other, tail), (tail, other)), tail + np.log(np.abs(c) * f / (g * W))
    return Logs(*(a.reshape(batch) for a in logs))


def gchi2_quantile(
    q: ArrayLike, weights: ArrayLike, df: ArrayLike = 1, nc: ArrayLike = 0, *, upper: bool = False
) -> Array:
    """Return `gchi2.ppf`, or `gchi2.isf` if `upper`, for q in (0, 1/2], by Newton's method."""
    batch, target, (w, dof, shift) = _as_rows(np.log(q), weights, df, nc)
    x = np.sum(w * (dof + shift), 1)
    low, high, i = np.zeros_like(x), np.full_like(x, np.inf), np.arange(len(x))
    while len(i):
        logs = gchi2_logs(x[i], w[i], dof[i], shift[i])
        tail = logs.logsf if upper else logs.logcdf
        change = (tail - target[i]) * np.exp(tail - logs.logpdf) / (x[i] if upper else -x[i])
        low[i], high[i] = np.where(change < 0, (low[i], x[i]), (x[i], high[i]))
        step = x[i] * (1 + change if upper else np.exp(np.maximum(change, -50)))
        x[i] = np.where((low[i] <= step) & (step <= high[i]), step, (low[i] + high[i]) / 2)
        i = i[np.abs(change) > 1e-8]
    return np.asarray(x.reshape(batch))


def gaussian_mass(center: Array, shape_matrix: Array, mean: Array, cov: Array) -> Array:
    """Return `Ellipsoid.gaussian_mass`, for matrices that are positive definite."""
    whiten = np.linalg.inv(np.linalg.cholesky(shape_matrix))
    w, U = np.linalg.eigh(whiten @ cov @ whiten.swapaxes(-1, -2))
    d = (U.swapaxes(-1, -2) @ whiten @ (mean - center)[..., None])[..., 0]
    return np.asarray(np.exp(gchi2_logs(1.0, w, 1, d**2 / w).logcdf))
