import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import apply
from truncated_laws import kalman

from ellipsa import Ellipsoid, TruncatedGaussian, TruncatedGaussianFilter, reference

MOMENTS, INTERVAL = "truncated mean and cov, n = 3", "truncated mean and variance, n = 1"
DRAW, INTERVAL_DRAW = "truncated draw at mass 1e-12, n = 2", "truncated draw on [7, 8], n = 1"
FILTER = "truncated filter step, n = 4, m = 2"

EYE = np.eye(2)
#: A standard Gaussian and a disc that holds 1e-12 of it: a small one, and nearly a half-plane.
DISCS = {DRAW: (7.8807, 1.0), f"{DRAW}, half-plane": (10_007.0345, 10_000.0)}
A, H, G = np.block([[EYE, EYE], [0 * EYE, EYE]]), np.eye(4)[:2], 0.1 * np.vstack([EYE / 2, EYE])
NOISE = TruncatedGaussian.radial([0, 0], EYE, 1)
PRIOR = TruncatedGaussian.radial(np.zeros(4), np.diag([25, 25, 1, 1]) / 4, 4)


def laws(rng, size):
    roots = rng.normal(size=(2, size, 3, 3))
    cov, shape = roots @ roots.swapaxes(-1, -2) / 3 + 0.1 * np.eye(3)
    return rng.normal(size=(size, 3)), cov, rng.normal(size=(size, 3)), shape


def moments(mean, cov, support):
    law = TruncatedGaussian(mean, cov, support)
    return law.mean(), law.cov()


def intervals(rng, size):
    """Centers and radii, in pairs so that the first are the same for any size."""
    return (10 ** rng.uniform([-1, -3], [2, 1], (size, 2))).T


def variance_error(center, radius, found):
    """Return the worst relative error of the first hundred."""
    errors = []
    with mp.workdps(60):
        for c, r, variance in zip(center[:100], radius, found, strict=False):
            low, high = mp.mpf(c) - r, mp.mpf(c) + r
            mass = mp.ncdf(-low) - mp.ncdf(-high)
            at_low, at_high = mp.npdf(low) / mass, mp.npdf(high) / mass
            exact = 1 + low * at_low - high * at_high - (at_low - at_high) ** 2
            errors.append(abs(variance / exact - 1))
    return max(errors)


def measurements(rng, tracks, steps=100):
    velocity = 0.1 * np.cumsum(pushes := NOISE.rvs((tracks, steps), rng=rng), 1)
    return np.cumsum(velocity - 0.05 * pushes, 1) + NOISE.rvs((tracks, steps), rng=rng)


@pytest.mark.ours
def test_moments(ours, rng):
    mean, cov, center, shape = laws(rng, 50_000)
    support = Ellipsoid(center, shape)
    ours(MOMENTS, lambda: moments(mean, cov, support), len(mean))


def test_moments_in_numpy(measure, rng):
    arguments = laws(rng, 2000)
    _, cov = measure(MOMENTS, "NumPy", lambda: reference.truncated_moments(*arguments), 2000)
    np.testing.assert_allclose(
        cov, moments(*arguments[:2], Ellipsoid(*arguments[2:]))[1], atol=1e-10
    )


def test_moments_by_quadrature(measure, rng):
    """Lebedev's rule on Gauss's shells. The error is the worst of a variance, relative."""
    mean, cov, center, shape = laws(rng, 2000)
    directions, shares = integrate.lebedev_rule(23)
    radii, thickness = special.roots_sh_jacobi(10, 3, 3)
    u = (directions[:, None] * radii[:, None]).reshape(3, -1)
    powers = np.vstack([u, (u[:, None] * u).reshape(9, -1)])
    sums = (np.vstack([np.ones(u.shape[1]), powers]) * np.outer(thickness, shares).ravel()).T

    def call():
        L = np.linalg.cholesky(shape)
        pull = np.linalg.solve(cov, L).swapaxes(1, 2)
        exponent = np.c_[apply(pull, mean - center), -0.5 * (pull @ L).reshape(-1, 9)]
        raw = np.vstack([np.exp(block @ powers) @ sums for block in np.split(exponent, 100)])
        first, second = raw[:, 1:4] / raw[:, :1], (raw[:, 4:] / raw[:, :1]).reshape(-1, 3, 3)
        spread = second - first[:, :, None] * first[:, None]
        return center + apply(L, first), L @ spread @ L.swapaxes(1, 2)

    def error(found):
        exact = moments(mean, cov, Ellipsoid(center, shape))[1]
        return np.max(abs(np.einsum("kii->ki", found[1]) / np.einsum("kii->ki", exact) - 1))

    measure(MOMENTS, "NumPy quadrature", call, len(mean), error)


@pytest.mark.ours
def test_intervals(ours, rng):
    center, radius = intervals(rng, 50_000)
    support = Ellipsoid.ball(center[:, None], radius)
    ours(
        INTERVAL,
        lambda: moments([0], [[1]], support)[1][:, 0, 0],
        len(center),
        lambda found: variance_error(center, radius, found),
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_intervals_in_scipy(measure, rng):
    center, radius = intervals(rng, 300)
    measure(
        INTERVAL,
        "scipy.stats.truncnorm",
        lambda: stats.truncnorm.stats(center - radius, center + radius)[1],
        len(center),
        lambda found: variance_error(center, radius, found),
    )


@pytest.mark.ours
@pytest.mark.parametrize("problem", DISCS)
def test_draws(ours, rng, problem):
    center, radius = DISCS[problem]
    law = TruncatedGaussian([0, 0], EYE, Ellipsoid.ball([center, 0], radius))
    np.testing.assert_allclose(np.exp(law.log_mass()), 1e-12, rtol=0.01)
    ours(problem, lambda: law.rvs(200_000, rng=rng), 200_000)


@pytest.mark.parametrize("problem", DISCS)
def test_draws_in_numpy(measure, rng, problem):
    center, radius = DISCS[problem]
    arguments = np.zeros(2), EYE, np.array([center, 0]), radius**2 * EYE
    measure(problem, "NumPy", lambda: reference.truncated_rvs(*arguments, 50_000, rng=rng), 50_000)


@pytest.mark.ours
def test_interval_draws(ours, rng):
    law = TruncatedGaussian([0], [[1]], Ellipsoid.ball([7.5], 0.5))
    ours(INTERVAL_DRAW, lambda: law.rvs(200_000, rng=rng), 200_000)


def test_interval_draws_in_scipy(measure, rng):
    law = stats.truncnorm(7, 8)
    measure(INTERVAL_DRAW, "scipy.stats.truncnorm", lambda: law.rvs(200_000, rng), 200_000)


def test_interval_draws_by_inversion(measure, rng):
    ends = special.ndtr([-8, -7])

    def call():
        return -special.ndtri(rng.uniform(*ends, 200_000))

    measure(INTERVAL_DRAW, "scipy.special.ndtri", call, 200_000)


@pytest.mark.ours
def test_matching(ours, rng):
    mean, cov, center, shape = laws(rng, 1000)
    support = Ellipsoid(center, shape)
    wanted = moments(mean, cov, support)
    ours("from_moments, n = 3", lambda: TruncatedGaussian.from_moments(*wanted, support), 1000)


@pytest.mark.ours
def test_filter(ours, rng):
    z = measurements(rng, 256)
    estimator = TruncatedGaussianFilter(A, H, NOISE, process_noise=NOISE, noise_gain=G)
    ours(FILTER, lambda: estimator.run(PRIOR, z), z[..., 0].size)


def test_filter_in_numpy(measure, rng):
    z = measurements(rng, 256, 20)
    prior = PRIOR.mean(), PRIOR.cov(), PRIOR.support.center, PRIOR.support.shape_matrix
    arguments = A, H, (EYE, EYE), (G @ NOISE.cov() @ G.T, G @ G.T), prior, z
    measure(
        FILTER, "NumPy", lambda: reference.truncated_filter(*arguments), z[..., 0].size, rounds=3
    )


def test_kalman_filter_in_numpy(measure, rng):
    """It gives no bounds, and its tracks share one covariance."""
    z = measurements(rng, 256)
    model = A, H, G @ NOISE.cov() @ G.T, NOISE.cov(), PRIOR.cov()
    who = "a Kalman filter in NumPy, without bounds"
    measure(FILTER, who, lambda: kalman(*model, z), z[..., 0].size)
