"""Satellites in view, and the least true protection level by quadrature."""

import numpy as np
from scipy import linalg, optimize, special, stats

UP, LEVEL = np.eye(5)[2:3], np.eye(5)[:2]


def sky(rng, *batch, counts=(9, 8)):
    """Return east, north, up and a clock for each constellation, and the deviations."""
    system = np.repeat(np.arange(len(counts)), counts)
    azimuth, sine = (
        rng.uniform(0, 2 * np.pi, (*batch, len(system))),
        rng.uniform(0.1, 1, (*batch, len(system))),
    )
    sight = np.sqrt(1 - sine**2) * [np.sin(azimuth), np.cos(azimuth)]
    clocks = np.broadcast_to(np.eye(len(counts))[system], (*sine.shape, len(counts)))
    return np.concatenate([-np.stack([*sight, sine], axis=-1), clocks], axis=-1), 1.1 + (
        1 - sine
    ) ** 3


def with_constellations(counts=(9, 8)):
    """Return the modes: each satellite, and then each constellation."""
    return np.vstack([np.eye(sum(counts)), np.repeat(np.eye(len(counts)), counts, axis=1)]) > 0


def outside(radius, means, cov):
    """Return the mass of N(mean, cov) beyond a radius, on a line or by the chords of a disc."""
    variances, turn = np.linalg.eigh(cov)
    sd, means = np.sqrt(variances), means @ turn

    def beyond(half, axis):
        mean = means[..., axis, None]
        return special.ndtr((mean - half) / sd[axis]) + special.ndtr((-mean - half) / sd[axis])

    if len(cov) == 1:
        return beyond(radius, 0)[..., 0]
    nodes, weights = np.polynomial.legendre.leggauss(96)
    x, half = radius * np.sin(np.pi / 2 * nodes), radius * np.cos(np.pi / 2 * nodes)
    density = np.exp(-(((x - means[..., :1]) / sd[0]) ** 2) / 2) / (sd[0] * np.sqrt(2 * np.pi))
    return beyond(radius, 0)[..., 0] + (density * beyond(half, 1) * half) @ (np.pi / 2 * weights)


def exact_level(geometry, sigma, axes, faults, priors, risk=1e-7, false_alarm=1e-5):
    """Return the level at which the worst faults on a grid spend the risk, for unit variances."""
    A = geometry / sigma[:, None]
    S, U = axes @ np.linalg.pinv(A), linalg.null_space(A.T)
    T = stats.chi2.isf(false_alarm, U.shape[1])
    sizes = np.sqrt(T) + np.linspace(-5, 5, 161)
    missed, moves = stats.ncx2.cdf(T, U.shape[1], sizes**2), []
    for mode in faults:
        # What a fault of this mode adds to the error, for a unit in the parity vector.
        turn, lengths, _ = np.linalg.svd(S[:, mode] @ np.linalg.pinv(U[mode].T, 1e-9))
        angles = np.linspace(0, np.pi, 1 if mode.sum() == 1 or len(S) == 1 else 24, endpoint=False)
        moves.append(
            (np.column_stack([np.cos(angles), np.sin(angles)])[:, : len(S)] * lengths) @ turn.T
        )

    def log_excess(radius):
        total = (
            (1 - np.sum(priors)) * (1 - false_alarm) * outside(radius, np.zeros(len(S)), S @ S.T)
        )
        for prior, move in zip(priors, moves, strict=True):
            total += prior * np.max(
                missed * outside(radius, sizes[:, None] * move[:, None], S @ S.T)
            )
        return np.log(total / risk + 1e-300)

    return optimize.brentq(log_excess, 1e-3, 200, rtol=1e-7)
