"""The generalized chi-square and the Gaussian mass.

The error is the worst relative one against Ruben's series in multiple precision, on the first
few problems of the batch.
"""

import functools

import numpy as np
import oracles
import pytest
from support import covariances

import ellipsa as el
from ellipsa import gchi2, reference

CHECKED = 8
PROBLEMS = {f"gchi2.cdf, {n} terms": (n, False) for n in (2, 3, 6, 20, 1000)}
PROBLEMS["gchi2.sf near 1e-40, 3 terms"] = 3, True
every_problem = pytest.mark.parametrize("problem", PROBLEMS)


@functools.cache
def make(problem):
    """Return (x, weights, nc), whether the upper tail is wanted, and the judge of a result."""
    (n, upper), rng = PROBLEMS[problem], np.random.default_rng(0)
    size = min(100_000, 2_000_000 // n)
    # Many terms repeat ten distinct ones, which the oracle merges and no contestant does.
    distinct, copies = (n, 1) if n < 1000 else (10, n // 10)
    own = 10 ** rng.uniform(-1, 0, (size, distinct)), rng.normal(size=(size, distinct)) ** 2
    weights, nc = np.tile(own, copies)
    x = gchi2.isf(1e-40 if upper else rng.uniform(0.01, 0.99, size), weights, 1, nc)

    @functools.cache
    def truth():
        cases = zip(x[: CHECKED if n < 20 else 2], *own, strict=False)
        return np.exp([oracles.ruben(x, w, copies, copies * nc)[int(upper)] for x, w, nc in cases])

    return (
        (x, weights, nc),
        upper,
        lambda found: np.max(abs(np.array(found)[: len(truth())] / truth() - 1)),
    )


@pytest.mark.ours
@every_problem
def test_ellipsa(ours, problem):
    (x, weights, nc), upper, error = make(problem)
    ours(problem, lambda: (gchi2.sf if upper else gchi2.cdf)(x, weights, 1, nc), len(x), error)


@every_problem
def test_numpy(measure, problem):
    arrays, upper, error = make(problem)
    x, weights, nc = (a[: len(a) // 40] for a in arrays)
    measure(
        problem,
        "NumPy",
        lambda: np.exp(reference.gchi2_logs(x, weights, 1, nc)[int(upper)]),
        len(x),
        error,
    )


@every_problem
def test_gx2(measure, problem):
    gx2 = pytest.importorskip("gx2")
    arrays, upper, error = make(problem)
    side, df = "upper" if upper else "lower", np.ones(arrays[1].shape[1], int)

    def call():
        cases = zip(*(a[:CHECKED] for a in arrays), strict=True)
        return np.ravel([gx2.cdf(x, w, df, nc, 0, 0, side=side) for x, w, nc in cases])

    measure(problem, "gx2", call, CHECKED, error, rounds=2)


@every_problem
def test_fastlmmclib(measure, problem):
    quadform = pytest.importorskip("fastlmmclib.quadform")
    arrays, upper, error = make(problem)
    df = np.ones(arrays[1].shape[1], np.int32)

    def call():
        cases = zip(*(a[:CHECKED] for a in arrays), strict=True)
        sf = np.array([quadform.qf(x, w, dof=df, noncentrality=nc)[0] for x, w, nc in cases])
        return sf if upper else 1 - sf

    measure(problem, "fastlmmclib", call, CHECKED, error, rounds=2)


def gaussians(rng, size):
    return rng.normal(size=(size, 3)), covariances(rng, size, 3)


@pytest.mark.ours
def test_mass(ours, rng):
    region, gaussian = el.Ellipsoid(*gaussians(rng, 100_000)), gaussians(rng, 100_000)
    ours("gaussian_mass, n = 3", lambda: region.gaussian_mass(*gaussian), 100_000)


def test_mass_numpy(measure, rng):
    arguments = *gaussians(rng, 3000), *gaussians(rng, 3000)
    measure("gaussian_mass, n = 3", "NumPy", lambda: reference.gaussian_mass(*arguments), 3000)


@pytest.mark.ours
@pytest.mark.parametrize("name", ["gchi2.cdf", "gaussian_mass"])
def test_a_single_call(measure, name):
    weights, ones, ball = np.array([1, 0.5, 0.2]), np.ones(3), el.Ellipsoid.ball([0, 0, 0], 1)
    call = {
        "gchi2.cdf": functools.partial(gchi2.cdf, 2.0, weights, 1, ones),
        "gaussian_mass": functools.partial(ball.gaussian_mass, ones, np.diag(weights) + 0.1),
    }[name]
    measure(
        f"a single call of {name}, n = 3", "ellipsa", lambda: [call() for _ in range(1000)], 1000
    )
