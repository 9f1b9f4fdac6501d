"""The gradient of a Gaussian mass, against differences in multiple precision and against laws."""

import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import DIMENSIONS, apply, covariances, transposed

from ellipsa import Ellipsoid, TruncatedGaussian

DISC = Ellipsoid.ball([0, 0], 1)


def exact_log_mass(shape, mean, cov, outside):
    whiten = mp.cholesky(shape) ** -1
    w, axes = mp.eigsy(whiten * cov * whiten.T)
    nc = [o**2 / wi for o, wi in zip(axes.T * whiten * mean, w, strict=True)]
    tails = oracles.ruben_sums(mp.mpf(1), list(w), [1] * len(nc), nc, 1e-45)
    return mp.log(tails[outside]) if tails[outside] < 0.5 else mp.log1p(-tails[not outside])


@mp.workdps(60)
def exact_slope(arguments, which, direction, outside):
    def at(step):
        moved = [mp.matrix(a.tolist()) for a in arguments]
        moved[which] += step * mp.matrix(direction.tolist())
        return exact_log_mass(*moved, outside)

    return float((at(mp.mpf(1e-15)) - at(mp.mpf(-1e-15))) / 2e-15)


@pytest.mark.parametrize("outside", [False, True])
@pytest.mark.parametrize(("distance", "spread"), [(0.3, 0.03), (1, 0.3), (6, 0.2), (30, 1e3)])
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_against_differences_in_multiple_precision(rng, n, distance, spread, outside):
    shape, cov = covariances(rng, 2, n) + 0.5 * np.eye(n)
    arguments = shape, distance * rng.normal(size=n), spread * cov
    g = Ellipsoid(np.zeros(n), shape).gaussian_mass_gradient(
        *arguments[1:], outside=outside, log=True
    )
    for which, found in enumerate([g.shape_matrix, g.mean, g.cov]):
        direction = rng.normal(size=found.shape)
        direction = direction + direction.T
        error = np.sum(found * direction) - exact_slope(arguments, which, direction, outside)
        assert abs(error) <= 1e-11 * np.abs(found).max() * np.abs(direction).sum()


def test_the_reference_numbers():
    disc = Ellipsoid.ball([0, 0], 10)
    g = disc.gaussian_mass_gradient([200, 50], np.diag([900, 60]) ** 2, log=True)
    upper = np.triu_indices(2)
    assert_allclose(g.value, -7.3577088272, atol=1e-10, rtol=0)
    assert_allclose(g.mean, [-2.469060e-4, -1.37928487e-2], rtol=2e-7)
    assert_allclose(g.cov[upper], [-5.86783616e-7, 1.70276814e-6, -4.28086799e-5], rtol=3e-9)
    assert_allclose(g.shape_matrix[upper], [4.99985325e-3, 4.26836283e-7, 4.98932466e-3], rtol=3e-9)


def problems(rng, n):
    E = Ellipsoid(rng.normal(size=(50, n)), n * covariances(rng, 50, n))
    spread = 10 ** rng.uniform(-2, 1, (50, 1, 1))
    return E, E.center + rng.normal(size=(50, n)), spread * covariances(rng, 50, n)


@pytest.mark.parametrize("n", DIMENSIONS)
def test_the_gradient_follows_from_the_truncated_moments(rng, n):
    E, mean, cov = problems(rng, n)
    g, law = E.gaussian_mass_gradient(mean, cov, log=True), TruncatedGaussian(mean, cov, E)
    shift = law.mean() - mean
    second = law.cov() + shift[:, :, None] * shift[:, None]
    assert_allclose(g.value, E.gaussian_mass(mean, cov, log=True), rtol=1e-12)
    assert_allclose(apply(cov, g.mean), shift, atol=1e-11)
    assert_allclose(2 * cov @ g.cov @ cov, second - cov, atol=1e-10)
    # No linear map of the whole problem changes the mass.
    turned = g.mean[:, :, None] * (mean - E.center)[:, None] + 2 * g.cov @ cov
    assert_allclose(-2 * g.shape_matrix @ E.shape_matrix, turned, rtol=1e-9, atol=1e-9)
    assert_array_equal(g.cov, transposed(g.cov))
    assert_array_equal(g.shape_matrix, transposed(g.shape_matrix))


def test_all_four_forms_agree(rng):
    E, *gaussian = problems(rng, 3)
    inside = E.gaussian_mass_gradient(*gaussian)
    for outside, sign in (False, 1), (True, -1):
        plain = E.gaussian_mass_gradient(*gaussian, outside=outside)
        logged = E.gaussian_mass_gradient(*gaussian, outside=outside, log=True)
        assert_array_equal(plain.value, E.gaussian_mass(*gaussian, outside=outside))
        for a, b, c in zip(inside[1:], plain[1:], logged[1:], strict=True):
            assert_array_equal(sign * a, b)
            assert_allclose((c.T * plain.value).T, b, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_do_not_matter(rng, unit):
    E, mean, cov = problems(rng, 2)
    g = E.gaussian_mass_gradient(mean, cov, log=True)
    scaled = E.transform(unit * np.eye(2)).gaussian_mass_gradient(
        unit * mean, unit**2 * cov, log=True
    )
    for found, expected, power in zip(scaled, g, [0, 1, 2, 2], strict=True):
        assert_allclose(found * unit**power, expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("radius", [1e-9, 1e-150])
def test_a_speck_has_the_gradient_of_the_density(radius):
    mean, cov = np.array([3e10, 1e10]), np.array([[2e20, 1e20], [1e20, 3e20]])
    g = Ellipsoid.ball([0, 0], radius).gaussian_mass_gradient(mean, cov, log=True)
    pull = np.linalg.solve(cov, mean)
    assert_allclose(g.mean, -pull, rtol=1e-12)
    assert_allclose(g.cov, (np.outer(pull, pull) - np.linalg.inv(cov)) / 2, rtol=1e-11)
    assert_allclose(g.shape_matrix * radius**2, np.eye(2) / 2, atol=1e-13)


def test_a_gaussian_on_a_line():
    x, y, half = 2.0, 0.6, 0.8
    near, far = stats.norm.pdf([half - x, half + x])
    g = DISC.gaussian_mass_gradient([x, y], np.diag([1, 0]))
    assert_allclose(g.mean, [far - near, -y / half * (near + far)], rtol=1e-13)
    assert_allclose(2 * g.cov[0, 0], -(half - x) * near - (half + x) * far, rtol=1e-13)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("outside", [False, True])
def test_a_mass_of_zero_or_one_has_no_gradient(outside, log):
    covs = [np.diag([1, 0]), np.zeros((2, 2)), np.zeros((2, 2))]
    g = DISC.gaussian_mass_gradient([[0, 2], [0, 0.5], [5, 0]], covs, outside=outside, log=log)
    assert_array_equal(np.exp(g.value) if log else g.value, [1, 0, 1] if outside else [0, 1, 0])
    assert not any(part.any() for part in g[1:])


def test_a_flat_ellipsoid_is_refused():
    with pytest.raises(ValueError, match=r"^ellipsoid\S*\[1\] is flat"):
        Ellipsoid.ball([0, 0], [1, 0]).gaussian_mass_gradient([0, 0], np.eye(2))
