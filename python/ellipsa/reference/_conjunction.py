"""The probability of a collision, from states and covariances, by the series of positive terms."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def disc_mass(miss: Array, cov: Array, radius: ArrayLike) -> Array:
    """Return `Ellipsoid.gaussian_mass` for a disc about the origin, by Ruben's series.

    It serves a radius of up to about 20 short deviations, and a miss of up to 30 deviations.
    """
    # The eigenvalues in closed form, with the long axis first.
    a, b, c = cov[..., 0, 0], cov[..., 0, 1], cov[..., 1, 1]
    long = (a + c) / 2 + np.hypot((a - c) / 2, b)
    short, angle = (a * c - b * b) / long, np.arctan2(2 * b, a - c) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    far = (cos * miss[..., 0] + sin * miss[..., 1]) ** 2 / (2 * long)
    near = (cos * miss[..., 1] - sin * miss[..., 0]) ** 2 / (2 * short)

    p, q = np.square(radius) / (2 * short), short / long
    g, first = 1 - q, np.sqrt(q) * np.exp(-far - near)
    h = t = power = total = np.ones_like(p)
    U = V = np.zeros_like(p)
    for k in range(1, 1000):
        U = g * U + h
        V = g * V + U
        h = (g / 2 * U + q * far * V + near * h) / k
        t, power = t + h, power * p / (k + 1)
        total = total + t * power
        if k % 4 == 0 and np.all(power * p <= 2.0**-53 * first * total * (k + 2 - p)):
            break
    return np.asarray(first * total * p * np.exp(-p))


def collision_probability(
    state1: Array, cov1: Array, state2: Array, cov2: Array, radius: ArrayLike
) -> Array:
    """Return `Encounter.probability` for inertial states and 3 x 3 covariances on RTN axes.

    The miss must not be zero, and the limits of `disc_mass` hold.
    """
    d, w = np.split(state2 - state1, 2, axis=-1)
    across = _unit(np.cross(w, d))
    basis = np.stack([_unit(np.cross(across, w)), across], -2)
    combined = np.zeros((2, 2))
    for state, cov in (state1, cov1), (state2, cov2):
        R, N = _unit(state[..., :3]), _unit(np.cross(state[..., :3], state[..., 3:]))
        projection = basis @ np.stack([R, np.cross(N, R), N], -1)
        combined = combined + projection @ cov @ projection.swapaxes(-1, -2)
    return disc_mass((basis @ d[..., None])[..., 0], combined, radius)
