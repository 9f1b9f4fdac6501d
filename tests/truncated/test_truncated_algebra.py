"""Matching moments, maps, sums and Bayes' rule for truncated Gaussians."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import apply, covariances, directions, quadratic_form, transposed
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

from ellipsa import Ellipsoid, TruncatedGaussian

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


@pytest.mark.parametrize("depth", [3e-4, 1e-3, 2e-3])
def test_the_moments_of_a_nearly_exponential_law_are_matched(depth):
    sd = depth * np.linspace(1.001, 1.02, 20)
    law = TruncatedGaussian.from_moments(
        [1 - depth], sd[:, None, None] ** 2, Ellipsoid.ball([0], 1)
    )
    assert_allclose(np.sqrt(law.cov()[:, 0, 0]), sd, rtol=1e-6)
    assert_allclose(1 - law.mean(), depth, rtol=1e-6)


def test_a_vast_ball_stands_for_a_half_line_until_its_boundary_is_lost_in_rounding():
    ball, expected = Ellipsoid.ball([5e9], 5e9), stats.truncnorm(0, np.inf)
    law = TruncatedGaussian([0], [[1]], ball)
    assert_allclose(
        [*law.mean(), *law.cov()[0], np.exp(law.log_mass())], [*expected.stats(), 0.5], rtol=1e-5
    )
    for radius in (5e14, 5e29):
        ball = Ellipsoid.ball([radius], radius)
        for call in (
            ball.gaussian_mass,
            ball.gaussian_mass_gradient,
            lambda *parent, E=ball: TruncatedGaussian(*parent, E),
        ):
            with pytest.raises(ValueError, match="boundary that float64 cannot place"):
                call([0], [[1]])
        assert ball.gaussian_mass([radius], [[1]]) == 1
