"""Weights of both signs, the normal term and the offset, against multiple precision and laws."""

import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import log_error
from scipy import special, stats
from signed_problems import FAMILIES, logs, problems, split_error

import ellipsa as el
from ellipsa import gchi2

# A logarithm of -700 is itself rounded by 1e-13.
TOLERANCE = 1e-12


@pytest.mark.parametrize(
    "weights",
    [[1, -1], [1, -1e-12], [1, 1 - 1e-9, -0.3], [1e100, -1, 1e-100], (-3.0) ** np.arange(12)],
)
def test_both_far_tails_match_partial_fractions(weights):
    sizes = np.outer([min(weights), max(weights)], [0, 1e-20, 0.01, 1, 5, 300, 1e7, 1e19, 1e100])
    for x in sizes.ravel():
        assert log_error(logs(x, weights, 2), oracles.signed_exponentials(x, weights)) < TOLERANCE


@pytest.mark.parametrize("weights", [[1], [-2, -1], [3, -0.01, 0.5]])
@pytest.mark.parametrize("sd", [1e-9, 0.3, 1e4])
def test_a_normal_term_matches_the_exponentially_modified_gaussian(weights, sd):
    for x in np.outer([sd, -sd, 1, -1], [0, 0.5, 4, 35, 2000]).ravel():
        expected = oracles.signed_exponentials(x, weights, sd)
        assert log_error(logs(x, weights, 2, 0, sd), expected) < TOLERANCE


@pytest.mark.parametrize(
    ("x", "df", "weight", "other_df", "other_nc"),
    [
        (0.7, 1, 0.5, 1, 0),
        (1500, 1, 3, 1, 9),
        (0.01, 3, 1, 0.4, 2),
        (2, 0.3, 10, 5, 30),
        (5, 1e-9, 1, 1, 0),
        (0.2, 1e-6, 2, 0.05, 1),
    ],
)
def test_two_terms_match_their_convolution(x, df, weight, other_df, other_nc):
    expected = oracles.difference(x, df, weight, other_df, other_nc)
    terms = [df, other_df], [0, other_nc]
    assert log_error(logs(x, [1, -weight], *terms), expected) < TOLERANCE
    assert log_error(logs(-x, [-1, weight], *terms)[[1, 0, 2]], expected) < TOLERANCE


@pytest.mark.parametrize(("x", "nc", "sd"), [(-30, 2, 1), (0, 0, 1), (200, 9, 5)])
def test_a_square_plus_a_normal_matches_their_convolution(x, nc, sd):
    assert log_error(logs(x, [1], 1, nc, sd), oracles.square_plus_normal(x, nc, sd)) < TOLERANCE


@pytest.mark.parametrize("df", [1e-8, 0.02, 0.7, 1, 1.01, 3, 41])
def test_the_density_next_to_the_offset_matches_the_bessel_function(df):
    for x in (1e-300, -1e-40, 1e-8, -1, 30, -4000):
        expected = oracles.log_density_of_difference(x, df)
        assert log_error(gchi2.logpdf(x, [1, -1], df), expected) < TOLERANCE


@pytest.mark.parametrize("df", [(1, 1), (1e-6, 3e-6), (0.01, 1), (1e-9, 2), (1.1, 1), (7, 300)])
@pytest.mark.parametrize("ratio", [1e-30, 0.2, 1, 1e12])
@mp.workdps(400)
def test_at_the_offset_the_tails_are_those_of_a_ratio(df, ratio):
    a, b, r = mp.mpf(df[0]) / 2, mp.mpf(df[1]) / 2, mp.mpf(ratio)
    tails = [mp.betainc(a, b, 0, r / (1 + r)), mp.betainc(b, a, 0, 1 / (1 + r))]
    found = logs(0, [1, -ratio], df)
    assert log_error(found[:2], [float(mp.log(t / mp.beta(a, b))) for t in tails]) < TOLERANCE
    if a + b <= 1:
        assert found[2] == np.inf
    else:
        density = mp.gamma(a + b - 1) / (2 * mp.gamma(a) * mp.gamma(b)) * r ** (a - 1)
        assert log_error(found[2], float(mp.log(density * (1 + r) ** (1 - a - b)))) < TOLERANCE


@pytest.mark.parametrize("weights", [[], [0, 0]])
def test_with_no_weight_it_is_the_normal_distribution(weights):
    z = np.array([-1e150, -1e9, -300, -5, 0, 1e-200, 0.3, 37, 1e5])
    expected = special.log_ndtr(z), special.log_ndtr(-z), stats.norm.logpdf(z) - np.log(4)
    assert log_error(logs(4 * z, weights, 1, 0, 4), np.array(expected)) < TOLERANCE
    assert gchi2.logsf(1e200, weights, normal_sd=1) == -np.inf
    q = [0, 1e-300, 0.01, 0.5, 0.9, 1]
    assert_allclose(gchi2.ppf(q, weights, normal_sd=2, offset=3), stats.norm.ppf(q, 3, 2), 1e-13)


@pytest.mark.parametrize("power", [20, 40, 49])
def test_a_huge_noncentrality_beside_its_offset_keeps_every_digit(power):
    # (Z + mu)^2/mu - mu is nearly 2 Z, and x - offset is not a double.
    mu = 2.0**power
    for x in (-60.1, -0.3, 1.7, 50.9):
        with mp.workdps(80):
            root = mp.sqrt((mp.mpf(x) + mu) * mu)
            values = mp.ncdf(root - mu), mp.ncdf(mu - root), mp.npdf(root - mu) * mu / (2 * root)
            expected = np.array([float(mp.log(value)) for value in values])
        assert log_error(logs(x, [1 / mu], 1, mu**2, offset=-mu), expected) < TOLERANCE


@pytest.mark.parametrize("shift", [-1e3, -5, 5, 1e3])
def test_a_term_with_no_spread_is_a_shift(shift):
    for x in (-2000, -7, -0.1, 0, 4, 900):
        found = logs(x, [1, -0.5, shift * 2.0**-130], [2, 2, 1], [0, 0, 2.0**130])
        assert log_error(found, oracles.signed_exponentials(x - shift, [1, -0.5])) < TOLERANCE


@pytest.mark.parametrize("family", FAMILIES)
def test_splitting_every_term_changes_nothing(rng, family):
    with el.options(invalid="nan"):
        error = split_error(*problems(rng, family, 1500))
    faint = family == "faint"
    assert np.nanmax(error) < (1e-10 if faint else 1e-11)
    assert np.isnan(error).mean() <= (0.01 if faint else 0)


def test_a_negligible_negative_term_leaves_the_result_of_the_hyperbola(rng):
    x, weights, df, nc, _ = problems(rng, "fractional", 2000)
    weights, x = abs(weights), abs(x) + 1e-30
    more = (np.insert(a, 0, v, axis=1) for a, v in [(weights, -1e-250), (df, 1), (nc, 0)])
    assert log_error(logs(x, *more), logs(x, weights, df, nc)) < 1e-11


@pytest.mark.parametrize("scale", [2.0**-1000, 1e-150, 1e150, 2.0**1000])
def test_the_units_do_not_matter(scale):
    x, weights = np.array([-40, 0, 0.5, 300]), np.array([2, -1, 0.25])
    found = logs(x * scale, weights * scale, 1, [1, 2, 0], 0.5 * scale)
    found[2] += np.log(scale)
    assert log_error(found, logs(x, weights, 1, [1, 2, 0], 0.5)) < TOLERANCE
    assert_allclose(gchi2.isf(1e-9, weights * scale) / scale, gchi2.isf(1e-9, weights), 1e-13)


def test_nonpositive_weights_and_an_offset_mirror_and_move_the_distribution():
    x, q = np.array([-1, 0, 0.5, 7, 900]), [0, 1e-20, 0.3, 1]
    assert_array_equal(logs(3 - x, [-2, 0, -1], offset=3)[[1, 0, 2]], logs(x, [2, 1]))
    assert_array_equal(gchi2.ppf(q, [-2, -1], offset=3), 3 - gchi2.isf(q, [2, 1]))
    assert_array_equal(gchi2.cdf([2, 3, 4], [0], offset=3), [0, 1, 1])


def test_the_ends_of_the_line():
    x = [-np.inf, np.inf, np.nan]
    assert_array_equal(gchi2.cdf(x, [1, -2]), [0, 1, np.nan])
    assert_array_equal(gchi2.pdf(x, [-1], normal_sd=1), [0, 0, np.nan])
    assert_array_equal(gchi2.isf([0, 1, np.nan], [1, -2]), [np.inf, -np.inf, np.nan])
    assert_array_equal(gchi2.ppf([1e-99, 1 - 1e-15], [1e307, -1e307]), [-np.inf, np.inf])
    assert gchi2.logcdf(-1e300, [1, -1e-300]) == -np.inf
    assert gchi2.logsf(1e70, [-1e120], normal_sd=1e-140) == -np.inf
    assert_allclose(gchi2.logsf(1e116, [1e-135, -1e116]), -5e250, rtol=1e-14)


@pytest.mark.parametrize("family", ["ordinary", "wide", "shifts", "few"])
@pytest.mark.parametrize(("inverse", "tail"), [(gchi2.ppf, gchi2.logcdf), (gchi2.isf, gchi2.logsf)])
def test_quantiles_invert_the_tails(rng, family, inverse, tail):
    _, *terms, sd = problems(rng, family, 500)
    log_q = -(10 ** rng.uniform(-1, 2.8, 500))
    x = inverse(np.exp(log_q), *terms, normal_sd=sd)
    step = 1e-13 * abs(x) + 5e-308
    low, high = np.sort([tail(x + d, *terms, normal_sd=sd) for d in (-step, step)], axis=0)
    assert np.all((low - TOLERANCE <= log_q) & (log_q <= high + TOLERANCE))


def test_draws_and_moments_follow_the_distribution(rng):
    form = {"weights": [3, -2], "df": [0.5, 4], "nc": [2, 0], "normal_sd": 5, "offset": 10}
    draws = gchi2.rvs(**form, size=20_000, rng=rng)
    assert stats.kstest(draws, lambda x: gchi2.cdf(x, **form)).pvalue > 1e-3
    assert (gchi2.mean(**form), gchi2.var(**form)) == (9.5, 138)
    assert gchi2.mean([1, -1], [3, 1], 1e30) == 2
    assert len(set(gchi2.rvs([1], offset=[0, 0, 0], rng=0))) == 3


def test_the_series_takes_an_offset_and_refuses_the_rest():
    found = gchi2.cdf(5, [1, 2], offset=3, method="laguerre")
    assert_allclose(found, gchi2.cdf(2, [1, 2]), rtol=1e-9)
    with pytest.raises(ValueError, match=r"weights\[1\] has a negative entry.*method='contour'"):
        gchi2.cdf(1, [[1, 2], [1, -2]], method="laguerre")
    with pytest.raises(ValueError, match=r"normal_sd is not zero.*method='contour'"):
        gchi2.pdf(1, [1, 2], normal_sd=1, method="laguerre")


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match=r"normal_sd\[1\] is negative"):
        gchi2.sf(1, [1], normal_sd=[1, -1])
    with pytest.raises(ValueError, match="leaves the range of float64"):
        gchi2.sf(1e308, [1e308], offset=-1e308)


def test_the_hyperbola_agrees_with_the_polygon(rng):
    """A normal term too small to matter sends a problem along the polygon."""
    shape = 3000, 5
    weights = rng.choice([-1, 1], shape) * 10 ** rng.uniform(-3, 1, shape)
    weights[:, :2] = abs(weights[:, :2]) * [1, -1]
    df = rng.choice([1, 1, 1.5, 2, 7, 40], shape)
    terms = weights, df, 10 ** rng.uniform(-2, 2, shape) * (rng.random(shape) < 0.5)
    x = gchi2.mean(*terms) + gchi2.var(*terms) ** 0.5 * rng.standard_cauchy(len(df))
    assert log_error(logs(x, *terms), logs(x, *terms, 1e-30)) < TOLERANCE
    q = 10 ** rng.uniform(-30, 0, len(df))
    for quantile, tail in (gchi2.isf, gchi2.sf), (gchi2.ppf, gchi2.cdf):
        assert_allclose(tail(quantile(q, *terms), *terms, normal_sd=1e-30), q, rtol=1e-11)


@pytest.mark.parametrize("noise", [1e-17, 1e-13, 1e-10, 1e-8, 1e-6])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_weight_of_rounding_noise_keeps_its_effect(noise, sign):
    weights = sign * np.array([1, 0.3, -noise, -noise / 3])
    for x in sign * np.array([-noise, 0, noise, 1e-7, 1e-3, 0.5, 30, 2000]):
        assert log_error(logs(x, weights, 2), oracles.signed_exponentials(x, weights)) < TOLERANCE
    q = np.array([1e-40, 1e-9, 0.3, 0.9])
    assert_allclose(gchi2.sf(gchi2.isf(q, weights, 2), weights, 2), q, rtol=1e-11)


@pytest.mark.parametrize("nc", [60, 82, 100, 200])
def test_a_noncentral_term_does_not_hide_the_peak_at_the_offset(nc):
    """With two degrees of freedom it is logarithmic, and its height has a closed form."""
    weights = [5.6, -1.9]
    assert gchi2.pdf(0, weights, 1, [0, nc]) == np.inf
    near, nearer = gchi2.pdf([1e-30, 1e-230], weights, 1, [0, nc])
    rise = np.exp(-nc / 2) * np.log(1e200) / (2 * np.pi * np.sqrt(5.6 * 1.9))
    assert nearer == pytest.approx(near + rise, rel=1e-12, abs=0)
