"""The series of positive terms, against multiple precision and against the contour."""

import functools

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ellipsa as el
from ellipsa import gchi2

LOGS = gchi2.logcdf, gchi2.logsf, gchi2.logpdf


def logs(*problem):
    return np.array([function(*problem) for function in LOGS])


def by_contour(x, *terms):
    call = functools.partial(gchi2._distribution, **gchi2._form(*terms, 0, 0), contour_alone=True)
    return np.array([call(x=x, quantity=q, log=True).value for q in ("cdf", "sf", "pdf")])


def by_series(x, *terms):
    """Whether each item takes the series, which shows in some last bit of it or its neighbours."""
    nearby = np.multiply.outer(
        1 + 1e-14 * np.arange(20), np.broadcast_to(x, gchi2.cdf(x, *terms).shape)
    )
    return np.any(logs(nearby, *terms) != by_contour(nearby, *terms), axis=(0, 1))


def mild(rng, size, n, fractional=False):
    weights, nc = 10 ** rng.uniform(-3 / (n + 2), 0, (size, n)), rng.normal(size=(size, n)) ** 2
    df = rng.uniform(0.5, 30 / n, (size, n)) if fractional else np.ones((size, n))
    return gchi2.mean(weights, df, nc) * 10 ** rng.uniform(-2, 0, size), weights, df, nc


@pytest.mark.parametrize("fractional", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 7, 20])
def test_the_series_meets_multiple_precision(rng, n, fractional):
    problem = mild(rng, 25, n, fractional)
    expected = np.transpose([oracles.ruben(*item) for item in zip(*problem, strict=True)])
    assert by_series(*problem).mean() > 0.8
    # Far within the proved bound. A logarithm is itself rounded, by 2e-16 of its size.
    assert_allclose(logs(*problem), expected, rtol=5e-16, atol=3e-14)


def test_the_error_is_within_the_bound_of_the_manual(rng):
    for n in 1, 2, 6:
        x, w, df, nc = mild(rng, 20, n, True)
        expected = np.array([oracles.ruben(*item)[0] for item in zip(x, w, df, nc, strict=True)])
        v, M = w.min(1), df.sum(1) / 2
        p, depth = x / (2 * v), np.sum(df * np.log(w / v[:, None]) + nc, 1) / 2
        L = depth + M * (np.abs(np.log(p)) + np.log(M + 2))
        fewest_steps = np.maximum(4, p - M)
        bound = 2.0**-53 * (2 * (n + 4) * fewest_steps + (n + 10) * L + 5 * np.abs(expected) + 20)
        assert np.all(np.abs(gchi2.logcdf(x, w, df, nc) - expected) <= bound)


STEPS = np.linspace(0, 1, 600)
COLUMN = STEPS[:, None]
#: Each runs from the series into the contour, across another of the limits.
CROSSINGS = {
    "upper tail": (3 + 20 * STEPS, [1, 0.5, 0.3], 1, [1, 0, 2]),
    "lower tail near one": (0.01 + 0.4 * STEPS, [1, 0.05], [0.02, 0.5], 0),
    "steps": (1, np.hstack([np.ones_like(COLUMN), 10 ** (-1 - 2 * COLUMN)]), 1, [1, 2]),
    "noncentrality": (0.1, [1, 0.1], 1, 2000 * COLUMN * [1, 0]),
    "many df": (20 + 40 * STEPS, [1], 20 + 40 * COLUMN, 1),
    "few df": (1e-3, [1], 1 - 0.9 * COLUMN, 0),
    "small x": (10 ** (-250 - 50 * STEPS), [1, 0.5], 0.3, 1),
    "ratio of weights": (1e-150, 10 ** ((50 + 130 * COLUMN) * [1, 0]) * [1, 1e-150], [1e-3, 1], 0),
}


@pytest.mark.parametrize("name", CROSSINGS)
def test_both_routes_agree_on_both_sides_of_the_switch(name):
    problem = CROSSINGS[name]
    took = by_series(*problem)
    assert took[:30].all() and not took[-30:].any()
    assert oracles.log_error(logs(*problem), by_contour(*problem)) < 1e-12


@pytest.mark.parametrize("name", ["upper tail", "steps", "noncentrality", "many df"])
def test_the_last_item_of_the_series_meets_multiple_precision(name):
    x, *terms = CROSSINGS[name]
    last = np.flatnonzero(by_series(x, *terms))[-1]
    for i in last, last + 1:
        item = [np.broadcast_to(x, 600)[i]]
        item += [np.broadcast_to(a, (600, np.shape(terms[0])[-1]))[i] for a in terms]
        assert oracles.log_error(logs(*item), oracles.ruben(*item)) < 5e-13


def mixed(rng, size):
    weights, nc = 10 ** rng.uniform(-3, 0, (size, 3)), rng.normal(size=(size, 3)) ** 2
    x = gchi2.mean(weights, 1, nc) * 10 ** rng.uniform(-3, 1, size)
    x[::37], x[5::41] = 0, np.nan
    return x, weights, rng.choice([0.1, 1, 2.5], (size, 3)), nc


@pytest.mark.parametrize("function", LOGS)
def test_no_bit_depends_on_the_neighbours_in_a_queue(rng, function):
    problem = mixed(rng, 3001)
    assert 0.2 < by_series(*problem).mean() < 0.8
    expected, order = function(*problem), rng.permutation(3001)
    with el.options(workers=3):
        assert_array_equal(function(*(a[order] for a in problem)), expected[order])
    assert_array_equal([function(*(a[i] for a in problem)) for i in range(200)], expected[:200])
    # Beside a normal term a group is answered at once, and not queued.
    found = function(*(a[:200] for a in problem), normal_sd=np.arange(200) % 2)
    assert_array_equal(found[::2], expected[:200:2])


def test_terms_of_zero_weight_change_no_bit(rng):
    x, weights, df, nc = mild(rng, 100, 3)
    padded = (
        np.insert(a, [0, 2, *[3] * 50], pad, 1) for a, pad in [(weights, 0), (df, 7), (nc, 9)]
    )
    assert_array_equal(logs(x, *padded), logs(x, weights, df, nc))


def test_bad_items_among_queued_ones(rng):
    x, weights, df, nc = mixed(rng, 1000)
    expected = gchi2.cdf(x, weights, df, nc)
    nc[[333, 334, 900], 1], expected[[333, 334, 900]] = -1, np.nan
    with el.options(invalid="nan"):
        assert_array_equal(gchi2.cdf(x, weights, df, nc), expected)
    with pytest.raises(ValueError, match=r"^nc\[333\]"):
        gchi2.cdf(x, weights, df, nc)
