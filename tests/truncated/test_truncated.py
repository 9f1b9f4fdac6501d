"""Truncated Gaussians against quadrature, multiple precision, samples and printed figures."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import apply, covariances
from truncated_laws import (
    DISC,
    FIGURE_1,
    TILTED,
    assert_moments,
    disc_rule,
    every_dimension,
    problems,
    weighted_moments,
)

import ellipsa as el
from ellipsa import Ellipsoid, TruncatedGaussian, reference


def on_interval(center, radius):
    """Return the log mass, mean, variance and entropy of N(0, 1) on center +- radius."""
    with mp.workdps(120):
        low, high = mp.mpf(center) - radius, mp.mpf(center) + radius
        mass = mp.ncdf(-low) - mp.ncdf(-high)
        mean = (mp.npdf(low) - mp.npdf(high)) / mass
        edges = (low * mp.npdf(low) - high * mp.npdf(high)) / mass
        entropy = mp.log(mass * mp.sqrt(2 * mp.pi * mp.e)) + edges / 2
        return tuple(map(float, (mp.log(mass), mean, 1 + edges - mean**2, entropy)))


@pytest.mark.parametrize("method", ["contour", "laguerre"])
def test_published_moments(method):
    assert_allclose(np.exp(FIGURE_1.log_mass(method=method)), 0.302327873400, rtol=1e-11)
    assert_moments(FIGURE_1, [1.106537159503], [[0.212888524060]], 1e-11, method=method)
    assert_allclose(FIGURE_1.entropy(), 0.441351860901, rtol=1e-11)
    law = TruncatedGaussian([1, -2], np.eye(2), Ellipsoid([0, 0], np.diag([1, 4])))
    cov = [[0.178026349597065, 0.037895583388202], [0.037895583388202, 0.356938959658111]]
    assert_allclose(law.log_mass(method=method), -1.78017831876137, rtol=1e-11)
    assert_moments(law, [0.186846459517975, -1.030706721286896], cov, 1e-11, method=method)


@pytest.mark.parametrize(
    ("center", "radius"),
    [
        *[(1000.5, 0.5), (1.000005, 5e-6), (10000.5, 0.5), (17, 1), (30, 10), (0, 1e-100)],
        *[(1e6, 1), (9e7, 1), (1e9, 1), (1e15, 1), (0, 1e12), (100, 103)],
    ],
)
def test_one_dimension_against_mpmath(center, radius):
    law = TruncatedGaussian([0], [[1]], Ellipsoid.ball([center], radius))
    if radius < 1e-50:
        expected = np.log(2 * radius / np.sqrt(2 * np.pi)), 0, radius**2 / 3, np.log(2 * radius)
    else:
        expected = on_interval(center, radius)
    log_mass, mean, variance, entropy = expected
    assert_allclose(law.log_mass(), log_mass, rtol=1e-12, atol=1e-300)
    assert_allclose(law.mean(), [mean], rtol=0, atol=2e-15 * (center + radius))
    assert_allclose(law.cov(), [[variance]], rtol=1e-12 if center < 1e5 else 1e-8)
    assert_allclose(law.entropy(), entropy, rtol=0, atol=1e-12)


@pytest.mark.parametrize("distance", [1e3, 1e7, 1e10])
def test_the_thin_cap_of_a_far_tail(distance):
    # Along the normal it is an exponential depth plus the curve of the circle over a Gaussian.
    cov = TruncatedGaussian([distance, 0], np.eye(2), DISC).cov()
    assert_allclose(np.diag(cov), [1.5 / distance**2, 1 / distance], rtol=max(3 / distance, 1e-8))


@pytest.mark.parametrize("parent_mean", [(1, -2), (2, -1), (-6, 3), (30, -20)])
def test_everything_against_quadrature(parent_mean):
    parent = stats.multivariate_normal(parent_mean, [[2, -0.6], [-0.6, 1]])
    law = TruncatedGaussian(parent.mean, parent.cov, TILTED)
    x, weights = disc_rule(TILTED)
    log_density = parent.logpdf(x)
    log_mass = np.log(weights @ np.exp(log_density))
    log_density -= log_mass
    weights = weights * np.exp(log_density)
    assert_allclose(law.log_mass(), log_mass, rtol=1e-12)
    assert_moments(law, *weighted_moments(x, weights), 1e-11)
    assert_allclose(law.logpdf(x), log_density, rtol=0, atol=1e-11)
    assert_allclose(law.pdf(x), np.exp(log_density), rtol=1e-11)
    assert_allclose(law.entropy(), -weights @ log_density, rtol=0, atol=1e-11)
    t = np.array([[0, 0], [0.3, -1], [-8, 5]])
    assert_allclose(law.mgf(t), weights @ np.exp(x @ t.T), rtol=1e-11)
    assert law.logpdf(law.mode()) >= log_density.max()


def test_outside_the_support_and_past_the_range_of_doubles():
    assert_array_equal(FIGURE_1.pdf([[0.49], [2.51], [np.inf], [np.nan]]), [0, 0, 0, np.nan])
    assert FIGURE_1.logpdf([1e300]) == -np.inf
    # The mgf of a tilt t is that of the parent, times the ratio of two masses.
    moved = on_interval(1e4 - 1.5, 1)[0] - on_interval(1.5, 1)[0]
    assert_allclose(FIGURE_1.mgf([1e4], log=True), 5e7 + moved, rtol=1e-12)
    assert FIGURE_1.mgf([1e4]) == np.inf


def test_a_support_that_cuts_nothing_leaves_the_gaussian():
    parent = stats.multivariate_normal([3, 1], [[2, 1], [1, 1]])
    law = TruncatedGaussian(parent.mean, parent.cov, Ellipsoid.ball([5e4, 0], 1e5))
    assert law.log_mass() == 0
    assert_moments(law, parent.mean, parent.cov, 1e-10)
    assert_allclose(law.logpdf([4, 0]), parent.logpdf([4, 0]), rtol=1e-10)
    assert_allclose(law.entropy(), parent.entropy(), rtol=1e-13)
    assert_allclose(law.mgf([1, -1], log=True), 2.5, rtol=1e-10)


@every_dimension
def test_radial_and_uniform_laws(rng, n):
    mean, P, k = rng.normal(size=(4, n)), covariances(rng, 4, n), np.array([1e-6, 1, 9, 400])
    law, chi2 = TruncatedGaussian.radial(mean, P, k), stats.chi2
    assert_allclose(law.log_mass(), chi2.logcdf(k, n), rtol=1e-11)
    assert_moments(law, mean, (chi2.cdf(k, n + 2) / chi2.cdf(k, n))[:, None, None] * P, 1e-12)
    assert_allclose(law.support.shape_matrix, k[:, None, None] * P)
    flat = TruncatedGaussian.uniform(Ellipsoid(mean, P))
    assert_moments(flat, mean, P / (n + 2), 1e-13)
    assert_allclose(flat.entropy(), flat.support.volume(log=True), rtol=0, atol=1e-12)
    assert_allclose(flat.pdf(mean), 1 / flat.support.volume(), rtol=1e-12)
    assert_array_equal(flat.mode(), mean)


@every_dimension
def test_moments_mass_and_mode_by_other_routes(rng, n):
    law, (mean, cov, center, shape) = problems(rng, 60, n, distance=3)
    assert_moments(law, *reference.truncated_moments(mean, cov, center, shape), 1e-10)
    assert_allclose(law.transform(np.eye(n)).log_mass(), law.log_mass(), rtol=1e-10)
    whiten = np.linalg.inv(np.linalg.cholesky(cov))
    nearest = law.support.transform(whiten).project(apply(whiten, mean))
    assert_allclose(apply(whiten, law.mode()), nearest, rtol=0, atol=1e-10)


@pytest.mark.parametrize("n", [1, 2, 3, 14])
def test_the_series_is_right_or_refuses(rng, n):
    law, _ = problems(rng, 150, n, distance=rng.uniform(0, 3, (150, 1)))
    if n > 3:
        law = TruncatedGaussian(0.1 * rng.normal(size=(6, n)), np.eye(n), law.support[:6])
    with el.options(invalid="nan"):
        delivered = ~np.isnan(law.mean(method="laguerre")[:, 0])
    assert delivered.mean() > 0.2
    law = law[delivered]
    assert_moments(law, law.mean(), law.cov(), 1e-9, method="laguerre")


@pytest.mark.parametrize("name", ["log_mass", "mean", "cov"])
def test_the_series_refuses_a_far_tail(name):
    with pytest.raises(el.ConvergenceError, match="Laguerre"):
        getattr(TruncatedGaussian([12, 0], np.eye(2), DISC), name)(method="laguerre")


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_units_do_not_matter(rng, scale):
    law, (mean, cov, center, shape) = problems(rng, 20, 3)
    units = np.array([scale, 1, 1 / scale])
    square = np.outer(units, units)
    scaled = TruncatedGaussian(
        mean * units, cov * square, Ellipsoid(center * units, shape * square)
    )
    assert_moments(scaled, law.mean() * units, law.cov() * square, 1e-11)
    assert_allclose(scaled.entropy(), law.entropy(), rtol=0, atol=1e-11)
    assert_allclose(scaled.rvs(rng=0) / units, law.rvs(rng=0), rtol=0, atol=1e-9)
    twice = scaled + scaled
    assert_moments(twice, 2 * scaled.mean(), 2 * scaled.cov(), 1e-10)


def test_rounding_carries_no_point_out_of_the_support(rng):
    center = 1e9 * rng.normal(size=(50, 2))
    law = TruncatedGaussian([0, 0], np.eye(2), Ellipsoid.ball(center, 1))
    for x in (law.mode(), law.mean(), law.rvs(rng=rng)):
        assert law.support.contains(x).all()
        assert_allclose(np.linalg.norm(x - center, axis=1), 1, rtol=1e-5)


def test_a_singular_parent_lives_on_a_chord():
    law = TruncatedGaussian([0.5, 0.6], [[1, 0], [0, 0]], DISC)
    chord = stats.truncnorm(-1.3, 0.3, loc=0.5)
    assert_allclose(law.mean(), [chord.mean(), 0.6], rtol=1e-13)
    assert_allclose(law.cov(), [[chord.var(), 0], [0, 0]], rtol=1e-12)
    assert_allclose(law.log_mass(), np.log(stats.norm.cdf(0.3) - stats.norm.cdf(-1.3)), rtol=1e-13)
    assert_allclose(law.pdf([[0, 0.6], [0, 0.5], [0.9, 0.6]]), [chord.pdf(0), 0, 0], rtol=1e-13)
    assert_allclose(law.entropy(), chord.entropy(), rtol=1e-12)
    assert (law.rvs(50, rng=0)[:, 1] == 0.6).all()


def test_a_point_is_a_law():
    point = TruncatedGaussian([0.5, 0], np.zeros((2, 2)), DISC)
    for found in (point.mean(), point.mean(method="laguerre"), point.mode(), point.rvs(rng=0)):
        assert_array_equal(found, [0.5, 0])
    assert not point.cov().any()
    assert point.log_mass() == 0
    other = TruncatedGaussian.uniform(DISC)
    assert_moments(point + other, [0.5, 0], np.eye(2) / 4, 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TruncatedGaussian([0, 2], np.diag([1, 0]), DISC), "misses the support"),
        (lambda: TruncatedGaussian([0, 0], np.eye(2), Ellipsoid.ball([0, 0], 0)), "is flat"),
        (lambda: TruncatedGaussian([0], [[1e-300]], Ellipsoid.ball([0], 1e150)), "too narrow"),
        (lambda: TruncatedGaussian([0], [[-1]], Ellipsoid.ball([0], 1)), "parent_cov is not pos"),
        (lambda: TruncatedGaussian.radial([0], [[1]], [1, 0]), r"k\[1\] is not positive"),
        (lambda: TruncatedGaussian.uniform(DISC).log_mass(), "law has no parent"),
        (lambda: TruncatedGaussian.uniform(DISC).parent_mean, "law has no parent"),
        (lambda: TruncatedGaussian.uniform(DISC).cov(method="laguerre"), "law has no parent"),
        (lambda: TruncatedGaussian.from_moments([1, 0], np.eye(2), DISC), "mean is not strictly"),
        (lambda: TruncatedGaussian.from_moments([0, 0], np.eye(2) / 2, DISC), "cov is too large"),
        (lambda: TruncatedGaussian.from_moments([0, 0], np.diag([0.1, 0]), DISC), "is singular"),
        (lambda: FIGURE_1 + TruncatedGaussian.uniform(DISC), "dimensions 1 and 2"),
        (lambda: FIGURE_1.mean(method="series"), "method must be one of"),
    ],
)
def test_refusals_say_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_law_without_a_parent_prints_its_moments():
    assert repr(TruncatedGaussian.uniform(Ellipsoid.ball([1], 3))).startswith(
        "TruncatedGaussian(mean=[1.], cov=[[3.]], support=Ellipsoid("
    )


# Draws


def assert_sample_fits(law, x):
    """Whitened, the mean and covariance of the draws are within five of their standard errors."""
    white = (x - law.mean()) @ np.linalg.inv(np.linalg.cholesky(law.cov())).T
    products = white[:, :, None] * white[:, None, :] - np.eye(law.dim)
    for centred in (white, products):
        assert np.max(abs(centred.mean(0)) / centred.std(0)) * np.sqrt(len(x)) < 5
    assert law.support.contains(x).all()


@every_dimension
@pytest.mark.parametrize("distance", [0, 8, 300, 1e5])
def test_draws_have_the_moments(rng, n, distance):
    law = problems(rng, 1, n, distance)[0][0]
    assert_sample_fits(law, law.rvs(40_000 if n < 10 else 5000, rng=rng))


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (7, 8), (7, 1e4), (1, 1e3), (1.5, 30), (110, 111), (300, 301)]
)
def test_draws_have_the_distribution(rng, low, high):
    law = TruncatedGaussian([0], [[1]], Ellipsoid.ball([(low + high) / 2], (high - low) / 2))
    x = law.rvs(200_000, rng=rng)[:, 0]
    assert stats.kstest(x, stats.truncnorm(low, high).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(x[1:], x[:-1])[0, 1]) < 0.01


@pytest.mark.parametrize(("radius", "gap"), [(12, 2), (30, 1), (1e4, 7), (3, 60)])
def test_draws_under_a_curved_boundary(rng, radius, gap):
    support = Ellipsoid.ball([0.6 * (radius + gap), 0.8 * (radius + gap)], radius)
    law = TruncatedGaussian([0, 0], [[1, -0.4], [-0.4, 1.5]], support)
    assert_sample_fits(law, law.rvs(500_000, rng=rng))


def test_draws_from_flat_and_u_shaped_densities_and_from_the_reference(rng):
    for cov in (np.eye(2) / 4, [[0.6, 0.1], [0.1, 0.3]]):
        law = TruncatedGaussian.from_moments([0.1, 0], cov, DISC)
        assert_sample_fits(law, law.rvs(40_000, rng=rng))
    laws, arrays = problems(rng, 1, 3, distance=4)
    assert_sample_fits(laws[0], reference.truncated_rvs(*(a[0] for a in arrays), 20_000, rng=rng))


def test_the_shape_and_the_seed_of_draws(rng):
    law, _ = problems(rng, 3, 2)
    assert [law.rvs(size).shape for size in (None, 0, (4, 5))] == [(3, 2), (0, 3, 2), (4, 5, 3, 2)]
    with el.options(workers=1):
        alone = law.rvs(30_000, rng=5)
    with el.options(workers=3):
        assert_array_equal(law.rvs(30_000, rng=5), alone)
    assert len(np.unique(alone)) == alone.size


def test_draws_on_intervals_follow_the_truncated_normal_on_every_route(rng):
    center, radius = np.meshgrid([-300, -7.5, -1, 0, 1e-9, 0.3, 1.4, 3, 30], [1e-4, 0.5, 1, 1.1, 6])
    support = Ellipsoid.ball(center.reshape(-1, 1), radius.ravel())
    x = TruncatedGaussian([0], [[1]], support).rvs(20_000, rng=rng)[..., 0]
    for own, low, high in zip(x.T, (center - radius).flat, (center + radius).flat, strict=True):
        assert stats.kstest(own, stats.truncnorm(low, high).cdf).pvalue > 1e-4
