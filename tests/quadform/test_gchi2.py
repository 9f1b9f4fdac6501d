"""The generalized chi-square, against multiple precision and closed forms."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import log_error
from scipy import integrate, stats

import ellipsa as el
from ellipsa import gchi2

# A logarithm of -700 is itself rounded by 1e-13.
TOLERANCE = 1e-12


def logs(*arguments, **method):
    return np.array([f(*arguments, **method) for f in (gchi2.logcdf, gchi2.logsf, gchi2.logpdf)])


def test_the_example_of_cozman_and_krotkov():
    for method in ("contour", "laguerre"):
        assert_allclose(
            gchi2.cdf(1, [1], 1, [2.25], method=method), 0.3023278734, rtol=0, atol=1e-12
        )


@pytest.mark.parametrize("k", [1, 2, 3, 6, 20, 45])
@pytest.mark.parametrize("df", ["one", "integer", "fractional"])
def test_both_tails_and_the_density_match_rubens_series(rng, k, df):
    for factor in (1e-6, 0.05, 0.9, 1.6, 8):
        weights, nc = rng.uniform(0.3, 1, k), rng.normal(size=k) ** 2 * rng.integers(0, 2, k)
        dof = {"one": 1, "integer": rng.integers(1, 12, k), "fractional": rng.uniform(0.05, 4, k)}[
            df
        ]
        x = gchi2.mean(weights, dof, nc) * (factor if factor < 1 else 1 + factor / k**0.5)
        assert log_error(logs(x, weights, dof, nc), oracles.ruben(x, weights, dof, nc)) < TOLERANCE


@pytest.mark.parametrize(
    "weights", [[1, 1e-12], [1, 1 - 1e-9, 0.3], [1e100, 1, 1e-100], np.geomspace(1, 1e-9, 10)]
)
def test_wide_and_nearly_tied_weights_match_partial_fractions(weights):
    for x in np.outer([min(weights), max(weights)], [1e-20, 0.01, 1, 5, 300, 1e7, 1e100]).ravel():
        assert log_error(logs(x, weights, 2), oracles.exponentials(x, weights)) < TOLERANCE


@pytest.mark.parametrize("nc", [0, 1e-9, 3, 1e4, 1e8, 1e14, 1e24])
def test_one_term_matches_the_normal_distribution(nc):
    for root in (1e-150, 1e-3, *(abs(nc**0.5 + z) + 0.1 for z in (-30, -3, 0, 1.5, 6, 37)), 1e20):
        assert log_error(logs(root**2, [1], 1, nc), oracles.squared_normal(root**2, nc)) < TOLERANCE


@pytest.mark.parametrize("df", [1e-30, 1e-8, 1e-3, 0.04, 0.4, 7, 9, 300.5, 1e6])
def test_any_degrees_of_freedom_match_the_incomplete_gamma_function(df):
    points = [1e-300, 1e-9, 0.5, 3, 900] if df < 1e3 else []
    for x in [*points, *(df + z * (2 * df) ** 0.5 for z in (-9, -1, 0, 2, 9) if z * z * 2 < df)]:
        assert log_error(logs(x, [1], df), oracles.central(x, df)) < TOLERANCE


@pytest.mark.parametrize(
    ("weights", "df", "nc"),
    [
        ([1, 0.5], [1e-9, 1], 0),
        ([1, 0.5], [1e-20, 1e-4], [0, 1e-5]),
        ([1, 1, 0.9], 1e-6, [1e-7, 0, 0]),
        ([1, 0.4], [1e-10, 1e-7], [10, 0]),
        ([1, 0.4], [1e-4, 0.01], [4.3, 0]),
        ([1, 0.4], [0.03, 30], [0.01, 5]),
    ],
)
def test_a_leading_term_with_almost_no_degrees_of_freedom(weights, df, nc):
    for x in (1e-200, 1e-8, 0.3, 2, 10.4, 20, 150):
        assert (
            log_error(logs(x, weights, df, nc), oracles.ruben(x, weights, df, nc)) < 5 * TOLERANCE
        )


def test_thousands_of_equal_terms_are_one_term():
    x = [1000, 4800, 5000, 5300, 20_000]
    expected = np.transpose([oracles.central(point, 5000) for point in x])
    assert log_error(logs(x, np.ones(5000)), expected) < 5 * TOLERANCE


def test_scales_beyond_the_range_of_doubles():
    assert (
        log_error(logs(1e-300, [1e300, 1e-300], 2), oracles.exponentials(1e-300, [1e300, 1e-300]))
        < TOLERANCE
    )
    assert_allclose(gchi2.logsf([1e300, 1.7e308], [[1e-5], [1]], 3), [-5e304, -8.5e307], rtol=1e-14)
    assert gchi2.logsf(1e300, [1e-300]) == -np.inf
    assert_allclose(gchi2.cdf(1e-320, [1e-320], 2), 1 - np.exp(-0.5), rtol=1e-13)


def test_random_extreme_problems_obey_the_laws_of_a_distribution(rng):
    size = (20_000, 4)
    weights = 10 ** (rng.uniform(-1, 1, size) * rng.choice([1, 12, 100], (size[0], 1)))
    df = np.where(rng.random(size) < 0.5, 1, 10 ** rng.uniform(-6, 6, size))
    nc = 10 ** rng.uniform(-8, 12, size) * (rng.random(size) < 0.5)
    mean, sd = gchi2.mean(weights, df, nc), gchi2.var(weights, df, nc) ** 0.5
    x = abs(mean + sd * rng.standard_cauchy(size[0])) * 10.0 ** rng.choice(
        [0, 0, 0, -3, -60, 2], size[0]
    )
    found = logs(x, weights, df, nc)
    assert np.isfinite(found).all()
    assert_allclose(np.logaddexp(found[0], found[1]), 0, atol=1e-15)
    # Splitting a term in two changes every step of the sum, and not the distribution.
    twice = np.tile(weights, 2), np.hstack([df / 4, df * 0.75]), np.hstack([nc / 2, nc / 2])
    exact = np.all(df / 4 + df * 0.75 == df, axis=1)
    assert log_error(logs(x, *twice)[:, exact], found[:, exact]) < 1e-11


def test_the_edges_of_the_support():
    x = [-np.inf, -1, 0, np.inf, np.nan]
    for method in ("contour", "laguerre"):
        assert_array_equal(gchi2.cdf(x, [1, 2], method=method), [0, 0, 0, 1, np.nan])
        assert_array_equal(gchi2.logsf(x, [1, 2], method=method), [0, 0, 0, -np.inf, np.nan])
        density = np.exp(-1.5) / 4
        assert_allclose(gchi2.pdf(x, [1, 4], nc=[1, 2], method=method), [0, 0, density, 0, np.nan])
    assert_array_equal(gchi2.pdf(0, [1], [[1], [3]]), [np.inf, 0])
    assert_array_equal(gchi2.ppf([0, 1, np.nan], [1, 2]), [0, np.inf, np.nan])
    assert_array_equal(gchi2.isf([0, 1, np.nan], [1, 2]), [np.inf, 0, np.nan])


@pytest.mark.parametrize("weights", [[0, 0], []])
def test_no_weight_is_a_point_mass_at_zero(weights):
    assert_array_equal(gchi2.cdf([-1, 0, 1], weights), [0, 1, 1])
    assert gchi2.ppf(0.7, weights) == gchi2.mean(weights) == gchi2.rvs(weights, rng=0) == 0


def test_zero_weights_pad_without_changing_a_bit():
    x = [0.1, 4, 50]
    assert_array_equal(
        logs(x, [2, 0, 1, 0], [1, 0.3, 3, 1], [1, 9, 0, 1e9]), logs(x, [2, 1], [1, 3], [1, 0])
    )


def test_the_density_integrates_to_the_distribution_function():
    terms = [3, 1, 0.2], [1, 2.5, 1], [0, 1, 4]
    area = integrate.quad(lambda x: gchi2.pdf(x, *terms), 2, 11, epsabs=1e-14)[0]
    assert_allclose(gchi2.cdf(11, *terms) - gchi2.cdf(2, *terms), area, rtol=1e-13)


@pytest.mark.parametrize("df", [0.3, 1, 5, 2000])
def test_quantiles_of_one_term_match_scipy(df):
    q = [1e-40, 1e-9, 0.01, 0.5, 0.9, 1 - 1e-12]
    assert_allclose(gchi2.ppf(q, [2], df), 2 * stats.chi2.ppf(q, df), rtol=1e-12)
    assert_allclose(gchi2.isf(q, [2], df), 2 * stats.chi2.isf(q, df), rtol=1e-11)


@pytest.mark.parametrize(("inverse", "tail"), [(gchi2.ppf, gchi2.logcdf), (gchi2.isf, gchi2.logsf)])
def test_quantiles_invert_the_tails(rng, inverse, tail):
    size = (4000, 3)
    terms = (
        10 ** rng.uniform(-9, 9, size),
        10 ** rng.uniform(-4, 4, size),
        10 ** rng.uniform(-9, 14, size),
    )
    log_q = -(10 ** rng.uniform(-0.5, 2.8, size[0]))
    x = inverse(np.exp(log_q), *terms)
    low, high = np.sort(
        [tail(x * (1 - 1e-12), *terms), tail(np.maximum(x * (1 + 1e-12), 2.3e-308), *terms)], 0
    )
    slack = 1e-12 * np.maximum(1, -log_q / 100)
    assert np.all((low - slack <= log_q) & (log_q <= high + slack))


def test_quantiles_beyond_the_range_of_doubles():
    assert gchi2.ppf(1e-200, [1]) == 0
    assert gchi2.isf(1e-10, [1e307]) == np.inf


def test_draws_and_moments_follow_the_distribution(rng):
    terms = [3, 0, 0.5], [0.5, 1, 4], [2, 1, 0]
    draws = gchi2.rvs(*terms, size=100_000, rng=rng)
    assert stats.kstest(draws, lambda x: gchi2.cdf(x, *terms)).pvalue > 1e-3
    assert (gchi2.mean(*terms), gchi2.var(*terms)) == (9.5, 83)
    assert_array_equal(gchi2.rvs(*terms, size=3, rng=5), gchi2.rvs(*terms, size=3, rng=5))
    with pytest.raises(ValueError, match="does not broadcast to size"):
        gchi2.rvs([[1], [2]], size=3)


def test_the_series_is_right_wherever_it_answers(rng):
    size = (3000, 3)
    terms = (
        10 ** (rng.uniform(-1, 0, size) * rng.uniform(0, 2.5, (3000, 1))),
        10 ** rng.uniform(-1, 1.5, size),
        10 ** rng.uniform(-3, 2, size),
    )
    x = gchi2.mean(*terms) * 10 ** rng.uniform(-2, 1, size[0])
    with el.options(invalid="nan"):
        error = abs(logs(x, *terms, method="laguerre") - logs(x, *terms))
    assert np.nanmax(error) <= 1e-9
    assert 0 < np.isnan(error).mean() < 0.5


def test_the_series_serves_mild_problems():
    for weights in ([1, 0.5], [1, 0.01], np.linspace(0.1, 1, 200)):
        x = np.sum(weights) * np.array([0.9, 1.1])
        assert log_error(logs(x, weights, method="laguerre"), logs(x, weights)) < 1e-10


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (gchi2.cdf, (1, [1, 0.5], 1, [50, 0])),
        (gchi2.sf, (200, [1, 0.01])),
        (gchi2.cdf, (1, [1, 1e-9])),
    ],
)
def test_the_series_refuses_and_points_to_the_default(function, arguments):
    with pytest.raises(el.ConvergenceError, match="method='contour'"):
        function(*arguments, method="laguerre")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: gchi2.cdf(1, [1, 2], [[1, 1], [1, 0]]),
            r"df\[1\] has an entry that is not positive: df\[1, 1\] is 0",
        ),
        (lambda: gchi2.cdf(1, [1], nc=-2), "nc is negative: it is -2"),
        (lambda: gchi2.ppf([0.5, 1.5], [1]), r"q\[1\] is not a probability in \[0, 1\]: it is 1.5"),
        (lambda: gchi2.cdf(1, [1], method="imhof"), "method must be one of 'contour', 'laguerre'"),
        (lambda: gchi2.cdf(1, [[1, 2], [3]]), "weights is not a rectangular array"),
        (lambda: gchi2.cdf(1, np.ones(100_001)), "k from 0 to 100000"),
    ],
)
def test_bad_terms_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_quantile_converges_where_newtons_method_would_cycle():
    q, *nc = np.reshape(np.meshgrid([1e-4, 1e-8, 1e-15], range(12), range(60)), (3, -1))
    form = [1, 0.001], 1, np.transpose(nc)
    assert_allclose(gchi2.cdf(gchi2.ppf(q, *form), *form), q, rtol=1e-10)
    assert_allclose(stats.ncx2.cdf(gchi2.ppf(1e-20, [1], 4, 107), 4, 107), 1e-20, rtol=1e-9)


@pytest.mark.parametrize("df", [0.5, 1, 3])
def test_draws_with_a_vast_noncentrality_are_normal(df):
    nc = np.array([1e11, 1e13, 1e17, 1e20])
    draws = gchi2.rvs([1], df, nc[:, None], size=(20_000, 4), rng=1)
    assert stats.kstest((draws - nc) / (2 * np.sqrt(nc)), "norm").pvalue.min() > 1e-3
