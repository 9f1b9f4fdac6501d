"""Overlap, sums, cuts and gates, for shapes that are positive definite. Nothing rounds outward."""

from typing import Any

import numpy as np

from .._types import Array
from ._linalg import apply, dot, solve


def intersects(center_a: Array, shape_a: Array, center_b: Array, shape_b: Array) -> Any:
    """Return `Ellipsoid.intersects`, for arguments with one batch axis each."""
    d, meet = center_b - center_a, np.ones(len(center_a), bool)
    i, weight = np.arange(len(d)), np.full(len(d), 0.5)
    for _ in range(200):
        A, B = shape_a[i] / weight[:, None, None], shape_b[i] / (1 - weight)[:, None, None]
        x = solve(A + B, d[i])
        # The gauges of the two parts into which this weight splits d.
        a, b = (
            np.sqrt(dot(x, apply(A, x)) / weight),
            np.sqrt(dot(x, apply(B, x)) / (1 - weight)),
        )
        p, q = a * weight, b * (1 - weight)
        meet[i] = dot(x, d[i]) <= p + q
        undecided = meet[i] & (np.maximum(a, b) > 1)
        i, weight = i[undecided], p[undecided] / (p + q)[undecided]
        if not len(i):
            break
    return meet


def outer_sum(shape_a: Array, shape_b: Array) -> Array:
    """Return the shape matrix of `ellipsa.outer_sum`, by least volume."""
    whiten = np.linalg.inv(np.linalg.cholesky(shape_a))
    values: Any = np.linalg.eigvalsh(whiten @ shape_b @ whiten.swapaxes(-1, -2))
    p: Any = np.mean(values, -1, keepdims=True) ** -0.5
    for _ in range(40):  # the error at least halves each time
        share = 1 / (1 + p * values)
        p, before = np.sqrt(share.sum(-1, keepdims=True) / dot(values, share)[..., None]), p
        if np.all(abs(p - before) <= 1e-10 * p):
            break
    return np.asarray((1 + 1 / p[..., None]) * shape_a + (1 + p[..., None]) * shape_b)


def fogel_huang(
    center: Array, shape: Array, rows: Array, values: Array, bounds: Array
) -> tuple[Array, Array]:
    """Return the center and shape of `ellipsa.fogel_huang`, for n > 1 and strips that meet."""
    n = center.shape[-1]
    for k in range(rows.shape[-2]):
        axis = apply(shape, rows[..., k, :])
        reach = np.sqrt(dot(rows[..., k, :], axis))
        axis, miss = axis / reach[..., None], values[..., k] - dot(rows[..., k, :], center)
        low, high = np.clip(
            [(miss - bounds[..., k]) / reach, (miss + bounds[..., k]) / reach], -1, 1
        )
        m, w2 = (low + high) / 2, (high - low) ** 2 / 4
        A, B, C = (n - 1) * w2, (2 * n - 1) * w2 - 1 + m**2, np.minimum(-1 - n * low * high, 0)
        t = np.where(C < 0, (np.sqrt(B**2 - 4 * A * C) - B) / (2 * A), 0)
        tau = t / (1 + t)
        center = center + (tau * m)[..., None] * axis
        shape = shape - (tau[..., None] * axis)[..., None] * axis[..., None, :]
        shape *= (1 + t * w2 - tau * m**2)[..., None, None]
    return center, shape


def gate_bracket(
    z: Array, A: Array, B: Array, P: Array, Q: Array, r: float, threshold: float | None = None
) -> tuple[Array, Array]:
    """Return the bracket of `ellipsa.discrepancy`, for z with one batch axis.

    A and B are the covariances in the common space, and P and Q the bounded errors. With a
    `threshold`, an item stops once that is outside its bracket. Unlike the kernel this is the plain
    fixed-point iteration, which is slow on ill-conditioned input.
    """
    sources = np.array([np.broadcast_to(M, (*z.shape, z.shape[1])) for M in (P, Q, A, B)])
    lower, upper = np.zeros(len(z)), np.full(len(z), np.inf)
    i, weights = np.arange(len(z)), np.ones((4, len(z)))
    for _ in range(1000):
        M, offset = sources[:, i], z[i]
        normal = solve(np.einsum("sk,skij->kij", weights, M), offset)
        pulls = apply(M, normal)
        p, q, a, b = reach = np.sqrt(dot(pulls, normal))
        sigma = np.sqrt(a**2 + b**2 + 2 * r * a * b)
        d = np.maximum(dot(normal, offset) - p - q, 0) / sigma
        points = np.minimum(weights, 1 / reach)[:2, :, None] * pulls[:2]
        cross = (r / (a * b))[:, None, None] * pulls[2, :, :, None] * pulls[3, :, None, :]
        rest = offset - points[0] - points[1]
        direct = dot(rest, solve(M[2] + M[3] + cross + cross.swapaxes(1, 2), rest))
        lower[i], upper[i] = np.maximum(lower[i], d**2), np.minimum(upper[i], direct)
        undecided = upper[i] - lower[i] > 1e-9 * np.maximum(lower[i], 1)
        if threshold is not None:
            undecided &= (lower[i] <= threshold) & (threshold < upper[i])
        # The length of the normal at which its deviation is the distance.
        length = np.where(
            d > 0, d / sigma, 0.1 * (p + q) / (weights[0] * p * p + weights[1] * q * q)
        )
        weights = np.array([1 / (length * p), 1 / (length * q), 1 + r * b / a, 1 + r * a / b])
        i, weights = i[undecided], weights[:, undecided]
        if not len(i):
            break
    return lower, upper
