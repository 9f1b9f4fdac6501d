"""Truncated Gaussians against quadrature, multiple precision, samples and printed figures."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import DIMENSIONS, apply, covariances, directions, quadratic_form, transposed

import ellipsa as el
from ellipsa import Ellipsoid, TruncatedGaussian, reference

every_dimension = pytest.mark.parametrize("n", DIMENSIONS)
FIGURE_1 = TruncatedGaussian([0], [[1]], Ellipsoid.ball([1.5], 1))
DISC = Ellipsoid.ball([0, 0], 1)
TILTED = Ellipsoid([1, -2], [[4, 1], [1, 0.5]])


def problems(rng, size, n, distance=1.0):
    """Arguments of the constructor, and the same as plain arrays."""
    arrays = (
        distance * rng.normal(size=(size, n)),
        covariances(rng, size, n),
        rng.normal(size=(size, n)),
        covariances(rng, size, n),
    )
    return TruncatedGaussian(*arrays[:2], Ellipsoid(*arrays[2:])), arrays


def assert_moments(law, mean, cov, tolerance, **method):
    """In units of the deviations."""
    sd = np.sqrt(np.einsum("...ii->...i", cov))
    assert np.max(abs(law.mean(**method) - mean) / sd) <= tolerance
    assert np.max(abs(law.cov(**method) - cov) / sd[..., None] / sd[..., None, :]) <= tolerance


def disc_rule(support):
    """Points and weights on an ellipse: Gauss's rule in the radius, trapezoids in the angle."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    radius, angle = (nodes + 1) / 2, np.arange(400) * np.pi / 200
    u = radius[:, None, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    L = np.linalg.cholesky(support.shape_matrix)
    weights = np.repeat(weights * radius * np.pi / 400, 400) * np.linalg.det(L)
    return support.center + u.reshape(-1, 2) @ L.T, weights


def weighted_moments(x, weights):
    mean = weights @ x / weights.sum()
    return mean, (x - mean).T * weights @ (x - mean) / weights.sum()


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
    assert_allclose(law.log_mass(), law.support.gaussian_mass(mean, cov, log=True), rtol=1e-11)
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


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (7, 8), (7, 1e4), (110, 111), (300, 301)])
def test_draws_have_the_distribution(rng, low, high):
    law = TruncatedGaussian([0], [[1]], Ellipsoid.ball([(low + high) / 2], (high - low) / 2))
    x = law.rvs(200_000, rng=rng)[:, 0]
    assert stats.kstest(x, stats.truncnorm(low, high).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(x[1:], x[:-1])[0, 1]) < 0.01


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


# Matching moments


@pytest.mark.parametrize(
    ("n", "k", "g"), [(1, 4, 1.8986142637), (2, 9, 1.0674190109), (3, 9, 1.1336989312)]
)
def test_theorem_1_repaired(n, k, g):
    law = TruncatedGaussian.from_moments(
        np.zeros(n), np.eye(n), Ellipsoid.ball(np.zeros(n), k**0.5)
    )
    assert_allclose(law.parent_cov, g * np.eye(n), rtol=0, atol=1e-10)


def test_theorem_1_as_printed_misses_the_variance():
    printed = 1 / TruncatedGaussian.radial([0], [[1]], 4).cov()
    assert_allclose(printed, 1.29242, rtol=1e-5)
    assert_allclose(
        TruncatedGaussian([0], printed, Ellipsoid.ball([0], 2)).cov(), 0.8735, rtol=1e-4
    )


@every_dimension
@pytest.mark.parametrize("share", [1e-6, 0.3, 0.6, 0.99, 0.9999])
def test_matching_meets_the_moments(rng, n, share):
    size = 30 if n < 10 else 2
    m, C = directions(rng, size, n) * rng.uniform(0, 0.95, (size, 1)), covariances(rng, size, n)
    C *= (share * (1 - np.sum(m**2, 1)) / np.einsum("kii->k", C))[:, None, None]
    center, shape = rng.normal(size=(size, n)), covariances(rng, size, n)
    L = np.linalg.cholesky(shape)
    mean, cov = center + apply(L, m), L @ C @ transposed(L)
    law = TruncatedGaussian.from_moments(mean, cov, Ellipsoid(center, shape))
    assert_moments(law, mean, cov, 1e-9)


def test_matching_recovers_a_parent(rng):
    law, (mean, cov, *_) = problems(rng, 30, 3)
    twin = TruncatedGaussian.from_moments(law.mean(), law.cov(), law.support)
    assert_allclose(twin.parent_mean, mean, rtol=0, atol=1e-7)
    assert_allclose(twin.parent_cov, cov, rtol=0, atol=1e-7)


def test_a_u_shaped_law_against_quadrature():
    mean, cov = [1.2, -2], 0.4 * TILTED.shape_matrix
    law = TruncatedGaussian.from_moments(mean, cov, TILTED)
    x, weights = disc_rule(TILTED)
    weights = weights * law.pdf(x)
    assert_allclose(weights.sum(), 1, rtol=1e-12)
    for found, wanted in zip(weighted_moments(x, weights), (mean, cov), strict=True):
        assert_allclose(found, wanted, rtol=1e-11)
    assert_allclose(quadratic_form(TILTED.shape_matrix, law.mode() - TILTED.center), 1)
    with pytest.raises(ValueError, match="no parent"):
        _ = law.parent_cov


def test_example_4_and_the_disparity():
    interval = Ellipsoid.ball([0], 1)
    law = TruncatedGaussian.from_moments([-1 / 3], [[2 / 9]], interval)
    assert_allclose(
        [law.parent_mean[0], law.parent_cov[0, 0]], [-0.93638465, 0.72146801], rtol=1e-7
    )

    depth = TruncatedGaussian.radial([5], [[4]], 3)
    (near,), (far,) = depth.support.bounds()
    assert_allclose(
        [near, far, 300 / far, 300 / near], [1.535898, 8.464102, 35.443809, 195.325422], 1e-6
    )
    assert_allclose(144 * depth.cov(), 382.25, rtol=1e-5)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    z = 5 + (far - 5) * nodes[:, None]
    mean, cov = weighted_moments(300 / z, weights * depth.pdf(z))
    assert_allclose([mean[0], cov[0, 0]], [68.602312, 848.292728], rtol=1e-8)
    close = 3 - (3 - near) * (nodes[:, None] + 1) / 2
    assert_allclose(weights @ depth.pdf(close) * (3 - near) / 2, 0.127652, rtol=1e-5)
    support = Ellipsoid.ball([150 / far + 150 / near], 150 / near - 150 / far)
    assert_allclose(support.shape_matrix, 6390.53, rtol=1e-6)
    law = TruncatedGaussian.from_moments(mean, cov, support)
    assert_allclose([law.parent_mean[0], law.parent_cov[0, 0]], [-128.73474, 7575.3128], rtol=1e-7)
    printed = TruncatedGaussian([60], [[382.25]], Ellipsoid([115.38], [[6490.5]]))
    assert_moments(printed, [63.78], [[272.9]], 3e-4)


# Maps and sums


@every_dimension
def test_an_invertible_map_moves_the_parent(rng, n):
    law, (mean, cov, *_) = problems(rng, 5, n)
    A, t = rng.normal(size=(5, n, n)) + 3 * np.eye(n), rng.normal(size=n)
    image = law.transform(A, t)
    direct = TruncatedGaussian(apply(A, mean) + t, A @ cov @ transposed(A), image.support)
    assert_moments(image, direct.mean(), direct.cov(), 1e-9)
    assert_allclose(image.parent_mean, direct.parent_mean, rtol=0, atol=1e-9)
    assert_allclose(image.entropy(), law.entropy() + np.linalg.slogdet(A)[1], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("n", "m", "rank"), [(3, 1, 1), (4, 2, 2), (3, 3, 2), (2, 4, 2), (14, 3, 3)]
)
def test_any_map_keeps_the_moments_and_the_support(rng, n, m, rank):
    law, _ = problems(rng, 6, n)
    A = rng.normal(size=(6, m, rank)) @ rng.normal(size=(6, rank, n))
    image = law.transform(A)
    assert_moments(image, apply(A, law.mean()), A @ law.cov() @ transposed(A), 1e-9)
    assert image.support.contains(apply(A, law.rvs(200, rng=rng))).all()
    assert image.support.contains(image.rvs(200, rng=rng)).all()


def test_an_embedding_and_its_inverse_lose_nothing(rng):
    law, _ = problems(rng, 4, 2)
    A = np.linalg.qr(rng.normal(size=(5, 2)))[0]
    flat, x = law.transform(A), law.rvs(3, rng=rng)
    assert_allclose(flat.pdf(x @ A.T), law.pdf(x), rtol=1e-11)
    assert_allclose(flat.transform(A.T).pdf(x), law.pdf(x), rtol=1e-11)
    again = TruncatedGaussian.from_moments(flat.mean(), flat.cov(), flat.support)
    assert_allclose(again.entropy(), law.entropy(), rtol=0, atol=1e-9)
    assert_moments(flat + flat, 2 * flat.mean(), 2 * flat.cov(), 1e-7)


def test_the_sum_of_figure_2():
    total = FIGURE_1 + FIGURE_1
    assert_moments(total, [2.213074319], [[0.425777048]], 1e-9)
    assert_allclose(np.ravel(total.support.bounds()), [1, 5], rtol=1e-12)
    assert_allclose([total.parent_mean[0], total.parent_cov[0, 0]], [2.10806332, 0.55383354], 1e-8)
    shortcut = TruncatedGaussian([2.213], [[0.4257]], total.support)
    assert_moments(shortcut, [2.2607], [[0.3654]], 2e-4)
    # Theorem 5 as printed has the radius sqrt(2).
    x = FIGURE_1.rvs((2, 400_000), rng=0).sum(0)
    assert_allclose(np.mean(abs(x - 3) > np.sqrt(2)), 0.183, atol=0.003)


@every_dimension
@pytest.mark.parametrize("distance", [1, 100])
def test_a_sum_has_the_moments_and_holds_every_sum_of_draws(rng, n, distance):
    (x, _), (y, _) = problems(rng, 8, n, distance), problems(rng, 8, n, distance)
    total = x + y
    assert_moments(total, x.mean() + y.mean(), x.cov() + y.cov(), 1e-8)
    assert total.support.contains(x.rvs((25, 1), rng=rng) + y.rvs(25, rng=rng)).all()


# Bayes' rule


@pytest.mark.parametrize(
    ("start", "parent_mean", "size"),
    [(0, (0.321041, 0.741866), 0.057050), (1, (0.323210, 0.787419), 0.078836)],
)
def test_example_2(start, parent_mean, size):
    prior = TruncatedGaussian.radial([start, start], 2 * np.eye(2), 0.25)
    noise = TruncatedGaussian.radial([0, 0], np.eye(2), 1)
    posterior, consistent = prior.update([2, 3], [[4, 1], [2, 3]], noise)
    assert consistent
    assert_allclose(posterior.parent_mean, parent_mean, atol=1e-6)
    assert_allclose(posterior.parent_cov, [[0.091106, -0.086768], [-0.086768, 0.177874]], atol=1e-6)
    assert_allclose(posterior.support.volume() / np.pi, size, atol=1e-6)


def test_example_3_is_a_conflict():
    prior, noise = (TruncatedGaussian.radial([0, 0], np.eye(2), k) for k in (4, 9))
    posterior, consistent = prior.update([3, 7], np.eye(2), noise)
    assert not consistent
    assert_array_equal(posterior.cov(), prior.cov())


def shaped(rng, n, share):
    """Make an off-centre law: bell-shaped for a small share, U-shaped for a large."""
    shape = covariances(rng, 1, n)[0]
    mean = 0.1 * np.linalg.cholesky(shape) @ directions(rng, n)
    return TruncatedGaussian.from_moments(mean, share / n * shape, Ellipsoid(np.zeros(n), shape))


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 1), (3, 2), (2, 4), (13, 2)])
@pytest.mark.parametrize("shares", [(0.1, 0.2), (0.95, 0.1), (0.2, 0.9)])
def test_the_posterior_is_the_product_on_the_whole_intersection(rng, n, m, shares):
    prior, noise, H = shaped(rng, n, shares[0]), shaped(rng, m, shares[1]), rng.normal(size=(m, n))
    z = H @ prior.rvs(rng=rng) + noise.mean()
    posterior, consistent = prior.update(z, H, noise)
    x = prior.support.sample(20_000, rng=rng)
    product = prior.logpdf(x) + noise.logpdf(z - x @ H.T)
    possible = np.isfinite(product)
    assert consistent
    assert possible.sum() > 20
    assert np.ptp(posterior.logpdf(x[possible]) - product[possible]) < 1e-9


def test_uniform_laws_stay_uniform_and_an_exact_measurement_gives_a_chord():
    flat = TruncatedGaussian.uniform(DISC)
    with pytest.raises(ValueError, match="no parent"):
        flat.update([0.5], [[1, 1]], FIGURE_1.transform([[0.5]])).posterior.log_mass()
    exact = TruncatedGaussian.uniform(Ellipsoid.ball([0], 0))
    chord, consistent = TruncatedGaussian([0.5, 0], np.eye(2), DISC).update([0.6], [[0, 1]], exact)
    expected = stats.truncnorm(-1.3, 0.3, loc=0.5)
    assert consistent
    assert_allclose(chord.mean(), [expected.mean(), 0.6], rtol=1e-12)
    assert_allclose(chord.cov(), [[expected.var(), 0], [0, 0]], rtol=1e-12, atol=1e-25)
