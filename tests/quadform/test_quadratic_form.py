"""gchi2.from_quadratic_form, against the cumulant function of the form and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from support import DIMENSIONS, apply, covariances, rotations, transposed

import ellipsa as el
from ellipsa import gchi2

SIZE = 40


def cumulant_of_form(s, mean, cov, A, b, c):
    """Return log E exp(s (x'Ax + b'x + c)), by a determinant and a solve, for a symmetric A."""
    M = np.eye(mean.shape[-1]) - 2 * s[:, None, None] * (cov @ A)
    gradient = 2 * apply(A, mean) + b
    solved = np.linalg.solve(M, apply(cov, gradient)[..., None])[..., 0]
    level = np.sum(mean * (apply(A, mean) + b), -1) + c
    return s * level + s**2 * np.sum(gradient * solved, -1) / 2 - np.linalg.slogdet(M)[1] / 2


def cumulant_of_terms(s, weights, df, nc, normal_sd, offset):
    y = 2 * s[:, None] * weights
    terms = np.sum(nc * y / (1 - y) - df * np.log1p(-y), -1) / 2
    return terms + (s * normal_sd) ** 2 / 2 + s * offset


def indefinite(rng, n, rank):
    axes = rotations(rng, SIZE, n)[..., :rank]
    values = rng.uniform(0.5, 2, (SIZE, 1, rank)) * rng.choice([-1, 1], (SIZE, 1, rank))
    return (axes * values) @ transposed(axes)


@pytest.mark.parametrize("n", DIMENSIONS)
@pytest.mark.parametrize("flat_cov", [False, True])
@pytest.mark.parametrize("flat_form", [False, True])
def test_the_terms_have_the_cumulant_function_of_the_form(rng, n, flat_cov, flat_form):
    cov = covariances(rng, SIZE, n, n - 1 if flat_cov else None)
    A = indefinite(rng, n, n // 2 if flat_form else n)
    mean, b, c = rng.normal(size=(SIZE, n)), rng.normal(size=(SIZE, n)), rng.normal(size=SIZE)
    skew = rng.normal(size=A.shape) * (not flat_form)
    form = gchi2.from_quadratic_form(mean, cov, A + skew - transposed(skew), b, c)
    assert np.all(np.diff(form.weights) <= 0)
    assert np.all(np.count_nonzero(form.weights, -1) == min(n - flat_cov, n // (1 + flat_form)))
    for s in np.outer([-0.4, 0.1, 0.4], 1 / (0.1 + abs(form.weights).max(-1))):
        # A small weight has a large offset, whose rounding shows.
        error = abs(cumulant_of_terms(s, *form) - cumulant_of_form(s, mean, cov, A, b, c))
        assert np.all(error < 1e-11 + 1e-14 * abs(s * form.offset))


@pytest.mark.parametrize("n", DIMENSIONS[1:])
def test_a_singular_sum_of_squares_stays_one(rng, n):
    mean, cov = rng.normal(size=(SIZE, n)), covariances(rng, SIZE, n)
    form = gchi2.from_quadratic_form(mean, cov, covariances(rng, SIZE, n, n // 2))
    assert np.all(form.weights[:, : n // 2] > 0)
    assert not form.weights[:, n // 2 :].any()
    assert not form.normal_sd.any()
    assert_allclose(form.offset, 0, atol=1e-11)


@pytest.mark.parametrize("n", DIMENSIONS)
def test_it_gives_the_mass_of_an_ellipsoid(rng, n):
    mean, center = rng.normal(size=(2, SIZE, n))
    cov, shape = covariances(rng, SIZE, n), covariances(rng, SIZE, n)
    form = gchi2.from_quadratic_form(mean - center, cov, np.linalg.inv(shape))
    expected = el.Ellipsoid(center, shape).gaussian_mass(mean, cov)
    assert_allclose(gchi2.cdf(1, **form._asdict()), expected, rtol=1e-10)


def test_the_product_of_correlated_normals():
    rho, x = 0.6, np.array([-200, -1, 1e-9, 3, 500])
    form = gchi2.from_quadratic_form([0, 0], [[1, rho], [rho, 1]], [[0, 1], [0, 0]])
    y = x / (1 - rho**2)
    expected = rho * y - abs(y) + np.log(special.k0e(abs(y)) / (np.pi * (1 - rho**2) ** 0.5))
    assert_allclose(gchi2.logpdf(x, **form._asdict()), expected, rtol=1e-13)
    assert_allclose(gchi2.sf(0, **form._asdict()), 0.5 + np.arcsin(rho) / np.pi, rtol=1e-13)


def test_linear_and_constant_forms():
    form = gchi2.from_quadratic_form([1, 2], np.diag([9, 4]), np.zeros((2, 2)), [1, -2], 7)
    assert_array_equal(np.hstack(form), [0, 0, 1, 1, 0, 0, 5, 4])
    form = gchi2.from_quadratic_form([1, 2], np.zeros((2, 2)), np.eye(2), [1, -2], 7)
    assert_array_equal(np.hstack(form), [0, 0, 1, 1, 0, 0, 0, 9])


@pytest.mark.parametrize("bend", 10.0 ** -np.arange(2, 20))
def test_a_nearly_linear_form_keeps_half_the_digits(bend):
    z = np.array([-2.0, 0.3, 3])
    form = gchi2.from_quadratic_form([0], [[1]], [[bend]], [1])
    assert_allclose(gchi2.cdf(z + bend * z**2, **form._asdict()), stats.norm.cdf(z), atol=1e-8)


def test_small_weights_of_a_badly_scaled_problem_keep_their_digits():
    scales = np.array([1e60, 1, 1e-60])
    A = np.array([[2, 1, 1], [1, -1, 1], [1, 1, 3]])
    form = gchi2.from_quadratic_form(np.zeros(3), np.diag(scales**2), A)
    # The weights are then the pivots of an elimination.
    assert_allclose(form.weights, [2e120, 8e-120 / 3, -1.5], rtol=1e-14)


@pytest.mark.parametrize("scale", [2.0**-490, 2.0**490])
def test_the_units_do_not_matter(rng, scale):
    mean, b = rng.normal(size=(2, SIZE, 3))
    cov, A = covariances(rng, SIZE, 3), indefinite(rng, 3, 2)
    scaled = gchi2.from_quadratic_form(mean * scale, cov * scale**2, A / scale**2, b / scale)
    for found, expected in zip(scaled, gchi2.from_quadratic_form(mean, cov, A, b), strict=True):
        assert_allclose(found, expected, rtol=1e-12)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="cov is not positive semidefinite"):
        gchi2.from_quadratic_form([0, 0], [[1, 2], [2, 1]], np.eye(2))
    with pytest.raises(ValueError, match="leaves the range of float64"):
        gchi2.from_quadratic_form([0], [[1e200]], [[1e200]])
