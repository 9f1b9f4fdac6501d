"""Truncated Gaussians and their filter. The letters are those of cpp/truncated/tilt.hpp."""

from typing import Any

import numpy as np

from .._types import Array, Seed
from ._linalg import apply, transposed
from ._sets import outer_sum

# One hyperbola serves every problem, once it is scaled by the width of the saddle.
_ANGLES = np.pi / 8 - 1j * np.arange(99) / 14
_PATH = np.sin(np.pi / 8) - np.sin(_ANGLES)
_WEIGHTS = np.cos(_ANGLES) * np.where(_ANGLES.imag == 0, 0.5, 1)


def _ball_form(mean: Array, cov: Array, center: Array, shape: Array) -> tuple[Array, Array, Array]:
    """Return W, a and b: x = center + W u, where u has the log density b u - a u^2/2."""
    L = np.linalg.cholesky(shape)
    whiten = np.linalg.inv(L)
    variances, V = np.linalg.eigh(whiten @ cov @ transposed(whiten))
    b = apply(transposed(V) @ whiten, mean - center) / variances
    return L @ V, np.broadcast_to(1 / variances, b.shape), b


def _tilt(a: Array, b: Array, pole: int) -> tuple[Any, ...]:
    """Return s, v, m and the curvature where pole/s + sum(v + m^2) = 1, or at s = 0."""
    s = np.maximum(np.max(np.maximum(abs(b), 1) - a, -1) / 2, pole)
    while True:
        v = 1 / (a + 2 * s[..., None])
        m, inverse = b * v, 1 / s if pole else 0
        total = inverse + np.sum(v + m**2, -1)
        curvature = inverse**2 + np.sum(2 * v**2 + 4 * m**2 * v, -1)
        far = total - 1 > np.maximum(1e-3 * np.sqrt(curvature), 1e-14)
        if not far.any():
            return s, v, m, curvature
        s = np.where(far, s + 2 * total * (np.sqrt(total) - 1) / curvature, s)


def truncated_moments(
    parent_mean: Array, parent_cov: Array, center: Array, shape_matrix: Array
) -> tuple[Array, Array]:
    """Return `TruncatedGaussian.mean` and `cov`, for matrices that are positive definite.

    Unlike the kernel it has a fixed rule with no check, and it loses the variance across the
    boundary by the squared distance of the parent, in deviations.
    """
    W, a, b = _ball_form(parent_mean, parent_cov, center, shape_matrix)
    s, v, m, curvature = _tilt(a, b, pole=1)
    e = _PATH / np.sqrt(curvature)[..., None]
    growth = 1 / (1 + 2 * e[..., None] * v[..., None, :])
    w = _WEIGHTS * np.exp(e * (1 - apply(growth, m**2))) * np.prod(np.sqrt(growth), -1)
    w /= 1 + e / s[..., None]
    w /= np.sum(w.real, -1, keepdims=True)
    kept = apply(transposed(growth), w).real
    d = m[..., None, :] * (growth - kept[..., None, :])
    cov = (transposed(d) @ (w[..., None] * d)).real + (v * kept)[..., None] * np.eye(a.shape[-1])
    return center + apply(W, m * kept), W @ cov @ transposed(W)


def truncated_rvs(
    parent_mean: Array,
    parent_cov: Array,
    center: Array,
    shape_matrix: Array,
    size: int,
    *,
    rng: Seed = None,
) -> Array:
    """Return `size` draws from one law with definite matrices, by plain tilted rejection.

    Unlike the kernel it slows in proportion to the distance of the parent, in deviations.
    """
    W, a, b = _ball_form(parent_mean, parent_cov, center, shape_matrix)
    s, v, m, _ = _tilt(a, b, pole=0)
    generator, found = np.random.default_rng(rng), [np.empty((0, len(a)))]
    while sum(map(len, found)) < size:
        u = m + np.sqrt(v) * generator.standard_normal((max(size, 1000), len(a)))
        depth = 1 - np.einsum("ij,ij->i", u, u)
        found.append(u[(depth >= 0) & (generator.standard_exponential(len(u)) >= s * depth)])
    return np.asarray(center + np.concatenate(found)[:size] @ W.T)


def _fuse(c: Array, Q: Array, H: Array, z: Array, R: Array) -> tuple[Any, Any]:
    """Return the least-volume weighted mean of an ellipsoid and the cylinder |z - H x|_R <= 1."""
    whiten = np.linalg.inv(np.linalg.cholesky(R))
    g, U = np.linalg.eigh(whiten @ H @ Q @ H.T @ whiten.T)
    rows, e = transposed(U) @ whiten @ H, apply(transposed(U) @ whiten, z - c @ H.T)
    n, t = c.shape[-1], np.full((len(c), 1), 0.5)
    for halving in range(2, 50):
        r = 1 / (1 - t + t * g)
        level = 1 - t * (1 - t) * np.sum(e**2 * r, -1, keepdims=True)
        slope = np.sum((e * r) ** 2 * (t**2 * g - (1 - t) ** 2), -1, keepdims=True)
        shrinkage = np.sum((g - 1) * r, -1, keepdims=True) - (n - len(H)) / (1 - t)
        used, t = t, t - np.sign(n * slope - level * shrinkage) / 2**halving
    gain = Q @ transposed(rows) * (used * r)[:, None, :]
    return c + apply(gain, e), (level / (1 - used))[..., None] * (Q - gain @ rows @ Q)


def truncated_filter(
    transition: Array,
    observation: Array,
    noise: tuple[Array, Array],
    process: tuple[Array, Array],
    prior: tuple[Array, Array, Array, Array],
    z: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the means, covariances, centers and shape matrices of `TruncatedGaussianFilter.run`.

    Both noises are centred on zero: `noise` is (parent_cov, shape_matrix), and `process` is
    (cov, shape_matrix) with the gain applied. `prior` is (mean, cov, center, shape_matrix), and
    `z` has shape (tracks, T, m). Unlike the kernel it needs two or more independent rows, knows no
    outliers or missing entries, never restarts, does not cap hidden states, and does not round
    outward.
    """
    A, H = transition, observation
    mean, C, c, Q = (np.broadcast_to(part, (len(z), *part.shape)) for part in prior)
    steps = []
    for measured in z.swapaxes(0, 1):
        mean, C = mean @ A.T, A @ C @ A.T + process[0]
        c, Q = _fuse(c @ A.T, outer_sum(A @ Q @ A.T, process[1]), H, measured, noise[1])
        # Kalman's step with the noise's parent, and then the moments of H x given the bound.
        K = transposed(np.linalg.solve(H @ C @ H.T + noise[0], H @ C))
        mean, C = mean + apply(K, measured - mean @ H.T), C - K @ H @ C
        y, Y = mean @ H.T, H @ C @ H.T
        bounded_y, bounded_Y = truncated_moments(y, Y, measured, noise[1])
        # Of a gentle cut, little of the shrinkage is believed.
        share = len(H) - np.einsum("...ii", np.linalg.solve(Y, bounded_Y))
        bounded_Y = Y + np.clip(share / 0.8, 0, 1)[:, None, None] * (bounded_Y - Y)
        K = transposed(np.linalg.solve(Y, H @ C))
        mean, C = mean + apply(K, bounded_y - y), C + K @ (bounded_Y - Y) @ transposed(K)
        C, Q = (C + transposed(C)) / 2, (Q + transposed(Q)) / 2
        steps.append((*truncated_moments(mean, C, c, Q), c, Q))
    means, covs, centers, shapes = (np.stack(part, 1) for part in zip(*steps, strict=True))
    return means, covs, centers, shapes
