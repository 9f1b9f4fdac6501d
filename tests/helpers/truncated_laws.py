"""Laws and measures of error that the tests of truncated Gaussians share."""

import numpy as np
import pytest
from support import DIMENSIONS, covariances

from ellipsa import Ellipsoid, TruncatedGaussian

every_dimension = pytest.mark.parametrize("n", DIMENSIONS)
FIGURE_1 = TruncatedGaussian([0], [[1]], Ellipsoid.ball([1.5], 1))
DISC = Ellipsoid.ball([0, 0], 1)
TILTED = Ellipsoid([1, -2], [[4, 1], [1, 0.5]])


def problems(rng, size, n, distance=1.0):
    """Arguments of the constructor, and the same as plain arrays."""
    arrays = (
        distance * rng.normal(size=(size, n)),
        covariances(rng, size, n),
        rng.normal(size=(size, n)),
        covariances(rng, size, n),
    )
    return TruncatedGaussian(*arrays[:2], Ellipsoid(*arrays[2:])), arrays


def assert_moments(law, mean, cov, tolerance, **method):
    """In units of the deviations."""
    sd = np.sqrt(np.einsum("...ii->...i", cov))
    assert np.max(abs(law.mean(**method) - mean) / sd) <= tolerance
    assert np.max(abs(law.cov(**method) - cov) / sd[..., None] / sd[..., None, :]) <= tolerance


def disc_rule(support):
    """Points and weights on an ellipse: Gauss's rule in the radius, trapezoids in the angle."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    radius, angle = (nodes + 1) / 2, np.arange(400) * np.pi / 200
    u = radius[:, None, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    L = np.linalg.cholesky(support.shape_matrix)
    weights = np.repeat(weights * radius * np.pi / 400, 400) * np.linalg.det(L)
    return support.center + u.reshape(-1, 2) @ L.T, weights


def weighted_moments(x, weights):
    mean = weights @ x / weights.sum()
    return mean, (x - mean).T * weights @ (x - mean) / weights.sum()


def kalman(A, H, Q, R, P, z):
    """Return the means of tracks z, shape (tracks, T, m), that start at zero with covariance P."""
    x, means = np.zeros((len(z), len(A))), []
    for reading in z.swapaxes(0, 1):
        x, P = x @ A.T, A @ P @ A.T + Q
        gain = np.linalg.solve(H @ P @ H.T + R, H @ P)
        x, P = x + (reading - x @ H.T) @ gain, P - P @ H.T @ gain
        means.append(x)
    return np.stack(means, axis=1)
