"""The generalized chi-square and the Gaussian mass.

The error is the worst relative one against Ruben's series in multiple precision, on the first
few problems of the batch.
"""

import functools
import math

import numpy as np
import oracles
import pytest
from scipy import special
from support import apply, covariances, transposed

import ellipsa as el
from ellipsa import gchi2, reference

CHECKED = 8
PROBLEMS = {f"gchi2.cdf, {n} terms": (n, False) for n in (2, 3, 6, 20, 1000)}
PROBLEMS["gchi2.sf near 1e-40, 3 terms"] = 3, True
ONE_LAW = "gchi2.cdf, one law of 3 terms at many x"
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


def series(x, weights, nc, block=2000):
    """The lower tail by Ruben's series, in blocks of like length, as one would write in NumPy."""
    p, cdf = x / (2 * weights.min(axis=1)), np.empty(len(x))
    for rows in np.array_split(np.argsort(p), -(-len(x) // block)):
        own, M = p[rows], weights.shape[1] / 2
        q = np.ascontiguousarray((weights[rows].min(axis=1, keepdims=True) / weights[rows]).T)
        g, b = 1 - q, q * nc[rows].T / 2
        h, t, c, s = np.ones((4, len(rows)))
        U, V = np.zeros((2, *q.shape))
        for k in range(1, int(own[-1] + 7 * own[-1] ** 0.5 + 10)):
            U *= g
            U += h
            V *= g
            V += U
            h = (np.einsum("ij,ij->j", g, U) / 2 + np.einsum("ij,ij->j", b, V)) / k
            t += h
            c *= own / (M + k)
            s += t * c
        front = (np.log(q) - nc[rows].T).sum(axis=0) / 2 + M * np.log(own) - math.lgamma(M + 1)
        cdf[rows] = s * np.exp(front - own)
    return cdf


@pytest.mark.parametrize("problem", list(PROBLEMS)[:4])
def test_numpy_series(measure, problem):
    arrays, _, error = make(problem)
    x, weights, nc = (a[:30_000] for a in arrays)
    measure(problem, "NumPy series", lambda: series(x, weights, nc), len(x), error, rounds=3)


def test_numpy_saddlepoint(measure):
    """The approximation of Lugannani and Rice, which is what most reach for in a far tail."""
    problem = list(PROBLEMS)[-1]
    (x, weights, nc), _, error = make(problem)

    def block(x, w, nc):
        top = w.max(axis=0)
        x, w = x / top, w / top
        s = 0.5 - 0.5 / x
        for _ in range(8):  # Newton's method on 1/sqrt(K'), which is nearly linear
            g = 1 / (1 - 2 * s * w)
            slope = np.sum(w * g * (1 + nc * g), axis=0)
            curvature = 2 * np.sum((w * g) ** 2 * (1 + 2 * nc * g), axis=0)
            at, s = s, s + 2 * slope * (1 - np.sqrt(slope / x)) / curvature
        root = np.sqrt(2 * at * x - np.sum(np.log(g) + nc * (g - 1), axis=0))
        return special.ndtr(-root - np.log(at * np.sqrt(curvature) / root) / root)

    blocks = [np.split(np.ascontiguousarray(a.T), 25, axis=-1) for a in (x, weights, nc)]
    who = "NumPy saddlepoint approximation"
    measure(problem, who, lambda: np.concatenate([*map(block, *blocks)]), len(x), error)


def one_law():
    """The case that suits gx2 best."""
    weights, nc = np.array([1, 0.5, 0.2]), np.array([1, 0.3, 2])
    x = gchi2.isf(np.random.default_rng(0).uniform(0.01, 0.99, 100_000), weights, 1, nc)
    truth = np.exp([oracles.ruben(point, weights, 1, nc)[0] for point in x[:CHECKED]])
    return x, weights, nc, lambda found: np.max(abs(found[:CHECKED] / truth - 1))


@pytest.mark.ours
def test_one_law(ours):
    x, weights, nc, error = one_law()
    ours(ONE_LAW, lambda: gchi2.cdf(x, weights, 1, nc), len(x), error)


@pytest.mark.parametrize("method", ["auto", "ifft"])
def test_one_law_by_gx2(measure, method):
    gx2 = pytest.importorskip("gx2")
    x, weights, nc, error = one_law()
    x = x if method == "ifft" else x[:2000]
    call = functools.partial(gx2.cdf, x, weights, np.ones(3, int), nc, 0, 0, method=method)
    measure(ONE_LAW, f"gx2 `{method}`", call, len(x), error, rounds=2)


@every_problem
def test_gx2(measure, problem):
    gx2 = pytest.importorskip("gx2")
    arrays, upper, error = make(problem)
    side, df = "upper" if upper else "lower", np.ones(arrays[1].shape[1], int)

    def call():
        cases = zip(*(a[:CHECKED] for a in arrays), strict=True)
        return np.ravel([gx2.cdf(x, w, df, nc, 0, 0, side=side) for x, w, nc in cases])

    measure(problem, "gx2, looped", call, CHECKED, error, rounds=2)


@every_problem
def test_fastlmmclib(measure, problem):
    quadform = pytest.importorskip("fastlmmclib.quadform")
    arrays, upper, error = make(problem)
    df = np.ones(arrays[1].shape[1], np.int32)

    def call():
        cases = zip(*(a[:CHECKED] for a in arrays), strict=True)
        sf = np.array([quadform.qf(x, w, dof=df, noncentrality=nc)[0] for x, w, nc in cases])
        return sf if upper else 1 - sf

    measure(problem, "fastlmmclib, looped", call, CHECKED, error, rounds=2)


def gaussians(rng, size):
    return rng.normal(size=(size, 3)), covariances(rng, size, 3)


@pytest.mark.ours
def test_mass(ours, rng):
    region, gaussian = el.Ellipsoid(*gaussians(rng, 100_000)), gaussians(rng, 100_000)
    ours("gaussian_mass, n = 3", lambda: region.gaussian_mass(*gaussian), 100_000)


def test_mass_numpy(measure, rng):
    arguments = *gaussians(rng, 3000), *gaussians(rng, 3000)
    measure("gaussian_mass, n = 3", "NumPy", lambda: reference.gaussian_mass(*arguments), 3000)


def test_mass_numpy_series(measure, rng):
    """The series overflows for a narrow Gaussian, so such items go to the reference."""
    center, shape, mean, cov = arguments = *gaussians(rng, 30_000), *gaussians(rng, 30_000)

    def call():
        inverse = np.linalg.inv(np.linalg.cholesky(shape))
        weights, axes = np.linalg.eigh(inverse @ cov @ transposed(inverse))
        nc = apply(transposed(axes) @ inverse, mean - center) ** 2 / weights
        mild = (weights[:, 0] > 1 / 300) & (nc.sum(axis=1) < 300)
        mass = np.empty(len(mild))
        mass[mild] = series(np.ones(mild.sum()), weights[mild], nc[mild])
        if not mild.all():
            mass[~mild] = reference.gaussian_mass(*(a[~mild] for a in arguments))
        return mass

    found = measure("gaussian_mass, n = 3", "NumPy series", call, len(mean), rounds=3)
    expected = el.Ellipsoid(center, shape).gaussian_mass(mean, cov)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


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
