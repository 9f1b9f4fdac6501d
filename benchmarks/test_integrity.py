import numpy as np
import pytest
from scipy import stats

from ellipsa import integrity, reference

BOUND, BIAS = "tangent bound, 4 dof", "detectable bias, 4 dof"
RAIM = "RAIM epoch, 6 to 12 satellites"
RISKS = {"false_alarm": 1e-5, "missed_detection": 1e-3, "min_variance": 0.25}


def monitors(rng, size):
    most = rng.uniform(1, 3, size)
    return rng.uniform(0, 20, size), 28.5 * most, 4, 1.0, most


def epochs(rng, size):
    sight = rng.normal(size=(size, 12, 3))
    geometry = np.dstack([sight / np.linalg.norm(sight, axis=2)[..., None], np.ones((size, 12))])
    sigma = rng.uniform(2, 10, (size, 12))
    residuals = sigma * rng.normal(size=(size, 12))
    residuals[np.arange(12) >= rng.integers(6, 13, (size, 1))] = np.nan
    return geometry, residuals, sigma


def scipy_bound(b, T, dof, least, most):
    radius = np.sqrt(T * most) / least
    gap = (b - np.sqrt(T)) / np.sqrt(np.where(b * b > T, most, least))
    return stats.ncx2.cdf(radius**2, dof, (radius + gap) ** 2)


@pytest.mark.ours
@pytest.mark.parametrize(
    ("problem", "method", "size"),
    [(BOUND, "tangent", 100_000), ("envelope, 4 dof", "envelope", 20_000)],
)
def test_bound(ours, rng, problem, method, size):
    arguments = monitors(rng, size)
    ours(problem, lambda: integrity.missed_detection_bound(*arguments, method=method), size)


@pytest.mark.parametrize(
    ("who", "bound"),
    [("NumPy", reference.missed_detection_bound), ("scipy.stats.ncx2", scipy_bound)],
)
def test_bound_elsewhere(measure, rng, who, bound):
    arguments = monitors(rng, 10_000)
    found = measure(BOUND, who, lambda: bound(*arguments), 10_000)
    np.testing.assert_allclose(found, integrity.missed_detection_bound(*arguments), rtol=1e-9)


@pytest.mark.ours
def test_worst_direction(ours, rng):
    b, T, _, least, most = monitors(rng, 10_000)
    arguments = b, np.linspace(least, most, 4, axis=1), T
    ours("worst direction, 4 dof", lambda: integrity.worst_missed_detection(*arguments), 10_000)


@pytest.mark.ours
def test_detectable_bias(ours, rng):
    monitor = monitors(rng, 20_000)[1:]
    ours(BIAS, lambda: integrity.detectable_bias(1e-7, *monitor), 20_000)


def test_detectable_bias_in_numpy(measure, rng):
    monitor = monitors(rng, 1000)[1:]
    measure(BIAS, "NumPy", lambda: reference.detectable_bias(1e-7, *monitor), 1000, rounds=3)


@pytest.mark.ours
def test_raim(ours, rng):
    day = epochs(rng, 86_400)
    ours(RAIM, lambda: integrity.parity_test(*day, **RISKS), 86_400)


def test_raim_in_numpy(measure, rng):
    day = epochs(rng, 86_400)
    measure(RAIM, "NumPy", lambda: reference.parity_test(*day, **RISKS), 86_400, rounds=3)
