"""The two updates of an extended object, and its update by a whole scan.

All take states with a, b > 0, in the order (mx, my, a, b, c, extra...), and arguments of one batch
shape. They return the mean, the covariance and the log-likelihood.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from ._linalg import dot, transposed


def _outer(x: Array, y: Array) -> Array:
    return x[..., :, None] * y[..., None, :]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _trace(a: Array, b: Array) -> Array:
    """Return the trace of the product."""
    return np.asarray(np.einsum("...ij,...ji", a, b))


def _lower(state: Array) -> Array:
    L = np.zeros((*state.shape[:-1], 2, 2))
    L[..., 0, 0], L[..., 1, 1], L[..., 1, 0] = state[..., 2], state[..., 3], state[..., 4]
    return L


def _gauge_moments(mean: Array, S: Array, d: Array) -> tuple[Array, Array, Array]:
    """Return the mean, the variance and the mean gradient of |L'(z - m)|^2."""
    a, b, c, zero = mean[..., 2], mean[..., 3], mean[..., 4], np.zeros(mean.shape[:-1])
    J = np.stack([-a, -c, d[..., 0], zero, d[..., 1], zero, -b, zero, d[..., 1], zero], axis=-1)
    J = J.reshape(*zero.shape, 2, 5)
    H = np.zeros((2, 5, 5))
    H[0, 0, 2] = H[0, 1, 4] = H[1, 1, 3] = -1
    H += transposed(H)
    A, p = H @ S[..., None, :, :], J @ S
    mu = _times(transposed(_lower(mean)), d) + np.einsum("...ii", A) / 2
    s, t = J @ transposed(p), np.einsum("...iab,...jba->...ij", A, A)
    Hp = np.einsum("jab,...ib->...jia", H, p)
    G = 2 * (_times(transposed(J), mu) + np.einsum("...iia->...a", Hp))
    MS = 2 * (transposed(J) @ J + (mu[..., None, None] * H + A @ H).sum(axis=-3)) @ S
    AA = A[..., :, None, :, :] @ A[..., None, :, :, :]
    third = 2 * s * t + 4 * np.einsum("...jia,...ija->...ij", Hp @ S[..., None, :, :], Hp)
    higher = (third + t**2 / 2 + _trace(AA, AA)).sum(axis=(-1, -2))
    variance = dot(G, _times(S, G)) + _trace(MS, MS) / 2 + higher
    return dot(mu, mu) + np.einsum("...ii", s + t / 2), variance, G


def _on_unit_interval(mu: Array, V: Array) -> tuple[Array, Array, Array]:
    """Return the mean, the variance and the log of the mass of N(mu, V) on [0, 1]."""
    mirrored = mu > 0.5
    mu, V = np.where(mirrored, 1 - mu, mu)[..., None], V[..., None]
    mode = np.maximum(mu, 0)
    gap, reach = mode - mu, 72 * V
    left = np.minimum(mode, np.sqrt(reach))
    right = np.minimum(1 - mode, reach / (gap + np.sqrt(gap**2 + reach)))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    y = np.concatenate([-left * (nodes + 1), right * (nodes + 1)], axis=-1) / 2
    f = np.concatenate([left * weights, right * weights], axis=-1) / 2
    f *= np.exp(-y * (y + 2 * gap) / (2 * V))
    mass = f.sum(axis=-1)
    shift = dot(f, y) / mass
    t = mode[..., 0] + shift
    log_mass = np.log(mass) - (gap**2 / V + np.log(2 * np.pi * V))[..., 0] / 2
    return np.where(mirrored, 1 - t, t), dot(f, (y - shift[..., None]) ** 2) / mass, log_mass


def baum_update(
    mean: Array, cov: Array, z: Array, noise_cov: Array, scaling: tuple[float, float] | None = None
) -> tuple[Array, Array, Array]:
    """Update by the method of Baum, Noack and Hanebeck.

    Left out: a pseudo-measurement of no variance, and making a and b positive again.
    """
    d, L = z - mean[..., :2], _lower(mean)
    mu, V, G = _gauge_moments(mean, cov[..., :5, :5], d)
    u, N = _times(transposed(L), d), transposed(L) @ noise_cov @ L
    excess, bias = dot(u, u) - 1, np.einsum("...ii", N)
    mu = mu - bias
    V = V + 4 * dot(u, _times(N, u)) + 2 * _trace(N, N) + excess * (excess + 2 * bias)
    if scaling is None:
        t, v, log_likelihood = _on_unit_interval(mu, V)
        step, shrink = (t - mu) / V, (V - v) / V**2
    else:
        shrink = 1 / (V + scaling[1])
        step = shrink * (scaling[0] - mu)
        log_likelihood = (np.log(shrink / (2 * np.pi)) - step * (scaling[0] - mu)) / 2
    C = _times(cov[..., :5], G)
    return mean + step[..., None] * C, cov - shrink[..., None, None] * _outer(C, C), log_likelihood


def _components(sources: str) -> tuple[Array, Array, Array]:
    """Return the means, weights and variances of the Gaussians that stand for the unit disc."""
    if sources == "gaussian":
        return np.zeros((1, 2)), np.ones(1), np.full(1, 0.25)
    counts = [1, 6, 12, 1]
    radius = np.repeat([0, 0.389, 0.778, 0], counts)
    angle = 2 * np.pi * np.r_[0, np.arange(6) / 6, (np.arange(12) + 0.5) / 12, 0]
    weight = np.repeat([0.99 * 0.037, 0.99 * 0.278 / 6, 0.99 * 0.685 / 12, 0.01], counts)
    if sources == "contour":
        radius = np.repeat([0, 0.55, 1, 0], counts)
        angle[7:19] = (np.arange(12) - 5.5) * np.pi / 12
        weight[:7], weight[7:19] = 0.2475 / 7, 0.7425 * np.sin(np.pi / 24) * np.cos(angle[7:19])
    variance = np.repeat([(0.5 - 0.278 * 0.389**2 - 0.685 * 0.778**2) / 2, 1], [19, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), weight, variance


def _cubature() -> tuple[Array, Array]:
    p, q = np.sqrt((5 + np.array([-1, 1]) * np.sqrt(5)) / 2)
    corners = [np.roll([0, i * p, j * q], k) for k in range(3) for i in (1, -1) for j in (1, -1)]
    return np.array([np.zeros(3), *corners]), np.repeat([2 / 5, 1 / 20], [1, 12])


def mixture_update(
    mean: Array,
    cov: Array,
    z: Array,
    noise_cov: Array,
    sources: str = "uniform",
    *,
    sensor: Array | None = None,
    clutter: Array | float | None = None,
) -> tuple[Array, Array, Array]:
    """Update by moment matching against the density of the point.

    With `clutter` the likelihood is that density plus the clutter.

    Left out: a shape whose covariance is singular, a center so vague that its update cancels, and a
    sensor at the center.
    """
    for i in (2, 3):
        over = np.maximum(cov[..., i, i] - (0.4 * mean[..., i]) ** 2, 0) / cov[..., i, i] ** 2
        cov = cov - over[..., None, None] * _outer(cov[..., i], cov[..., i])
    Bt = np.linalg.solve(np.linalg.cholesky(cov[..., 2:5, 2:5]), cov[..., 2:5, :])
    given_shape = cov - transposed(Bt) @ Bt
    K = given_shape[..., :2]

    # One more axis runs over the shapes, and then one over the components.
    (nodes, W), (y, w, tau) = _cubature(), _components(sources)
    steps = nodes @ Bt
    L = _lower(mean[..., None, :] + steps)
    log_determinant = np.log(L[..., 0, 0] * L[..., 1, 1])
    if sensor is not None:  # turn the disc to face it
        t = _times(transposed(L), (sensor - mean[..., :2])[..., None, :] - steps[..., :2])
        t /= np.linalg.norm(t, axis=-1, keepdims=True)
        L = L @ np.stack([t, t[..., ::-1] * [-1, 1]], axis=-1)
    u = _times(transposed(L), (z - mean[..., :2])[..., None, :] - steps[..., :2])
    N = transposed(L) @ (given_shape[..., :2, :2] + noise_cov)[..., None, :, :] @ L
    xx, xy, yy = N[..., 0, :1] + tau, N[..., 0, 1:] + 0 * tau, N[..., 1, 1:] + tau
    det = xx * yy - xy**2
    inverse = (np.stack([yy, -xy, -xy, xx], axis=-1) / det[..., None]).reshape(*det.shape, 2, 2)
    residual = u[..., None, :] - y
    f = np.einsum("...ij,...j", inverse, residual)
    log_r = np.log(w / (2 * np.pi * np.sqrt(det))) - dot(f, residual) / 2
    log_l = np.logaddexp.reduce(log_r, axis=-1)
    r = np.exp(log_r - log_r.max(axis=-1, keepdims=True))
    r /= r.sum(axis=-1, keepdims=True)
    pull = _times(transposed(f), r)
    apart = f - pull[..., None, :]
    E = L @ np.einsum("...k,...kij", r, _outer(apart, apart) - inverse) @ transposed(L)
    steps = steps + _times(L, pull) @ transposed(K)

    log_l += log_determinant
    o = W * np.maximum(np.exp(log_l - log_l.max(axis=-1, keepdims=True)), 0.1)
    o /= o.sum(axis=-1, keepdims=True)
    step = _times(transposed(steps), o)
    apart = steps - step[..., None, :]
    prior, cov = cov, given_shape + K @ np.einsum("...k,...kij", o, E) @ transposed(K)
    cov += transposed(apart) @ (o[..., None] * apart)

    log_likelihood = np.logaddexp.reduce(np.log(W) + log_l, axis=-1)
    if clutter is not None:
        with np.errstate(divide="ignore"):
            own, log_likelihood = log_likelihood, np.logaddexp(log_likelihood, np.log(clutter))
        p = np.exp(own - log_likelihood)[..., None, None]
        cov = p * cov + (1 - p) * (prior + p * _outer(step, step))
        step = p[..., 0] * step

    A = _lower(mean + step) @ np.linalg.inv(_lower(mean))
    T = np.broadcast_to(np.eye(mean.shape[-1]), cov.shape).copy()
    T[..., [2, 3, 4, 4], [2, 3, 4, 2]] = A[..., [0, 1, 1, 1], [0, 1, 1, 0]]
    return mean + step, T @ cov @ transposed(T), log_likelihood


def scan_order(points: Array) -> NDArray[np.intp]:
    """Return the rows of `points`, shape (..., k, 2), in the order in which a tracker takes them.

    Left out: missing points.
    """
    k = points.shape[-2]
    stride = (618 * k + 500) // 1000
    while k and math.gcd(stride, k) != 1:
        stride += 1
    ranked: NDArray[np.intp] = np.lexsort((points[..., 1], points[..., 0]))
    return ranked[..., (k // 2 + stride * np.arange(k)) % max(k, 1)]


def _restore_hidden_axes(before: Array, mean: Array, noise_cov: Array) -> Array:
    L = _lower(mean)
    shrinkage = np.maximum(np.linalg.det(L) / np.linalg.det(_lower(before)), 1)
    blur, axes = np.linalg.eigh(transposed(L) @ noise_cov @ L)
    growth = np.minimum(shrinkage[..., None], np.sqrt(np.maximum(blur, 1)))
    B = L @ axes / growth[..., None, :]
    mean = mean.copy()
    mean[..., 2:5] = np.linalg.cholesky(B @ transposed(B))[..., [0, 1, 1], [0, 1, 0]]
    return mean


def scan_update(
    mean: Array,
    cov: Array,
    points: Array,
    noise_cov: Array,
    sources: str = "uniform",
    *,
    sensor: Array | None = None,
    clutter: Array | float | None = None,
    shape_drifts: bool = True,
) -> tuple[Array, Array, Array]:
    """Update by the `points` of one scan, shape (..., k, 2), as a tracker does.

    `shape_drifts` says that the tracker has a noise of size or turn. An axis that the noise hides
    then gets back the area which the scan took.

    Left out: the gate, missing points, and a noise or clutter for each point.
    """
    before, total = mean, np.zeros(mean.shape[:-1])
    for z in np.moveaxis(np.take_along_axis(points, scan_order(points)[..., None], -2), -2, 0):
        mean, cov, log_likelihood = mixture_update(
            mean, cov, z, noise_cov, sources, sensor=sensor, clutter=clutter
        )
        total += log_likelihood
    return _restore_hidden_axes(before, mean, noise_cov) if shape_drifts else mean, cov, total
