"""Making ellipsoids, and the Gaussian mass inside them."""

import math

import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from support import DIMENSIONS, apply, covariances, directions, rotations, transposed

from ellipsa import Ellipsoid, gchi2

every_dimension = pytest.mark.parametrize("n", DIMENSIONS)


@every_dimension
@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_axes_volume_and_bounds_return_what_built_the_ellipsoid(rng, n, scale):
    lengths, turn = -np.sort(-rng.uniform(0.1, 1, (9, n))), rotations(rng, 9, n)
    center, shape = (
        scale * rng.normal(size=(9, n)),
        scale**2 * (turn * lengths[:, None] ** 2 @ transposed(turn)),
    )
    for E in (Ellipsoid(center, shape), Ellipsoid.from_axes(center, scale * lengths, turn)):
        semi_axes, rotation = E.axes()
        assert_allclose(semi_axes, scale * lengths, rtol=1e-13)
        assert_allclose(np.linalg.det(rotation), 1)
        assert_allclose(
            Ellipsoid.from_axes(center, semi_axes, rotation).shape_matrix,
            shape,
            rtol=0,
            atol=1e-14 * scale**2,
        )
        ball = n / 2 * np.log(np.pi) - special.gammaln(n / 2 + 1)
        assert_allclose(
            E.volume(log=True), ball + np.log(scale * lengths).sum(1), rtol=1e-14, atol=1e-12
        )
        reach = np.sqrt(np.einsum("...ii->...i", shape))
        assert_allclose(E.bounds(), [center - reach, center + reach], rtol=0, atol=1e-14 * scale)


def test_a_volume_in_range_survives_factors_that_are_not():
    E = Ellipsoid.from_axes(np.zeros(6), [1e150] * 3 + [1e-150] * 3)
    assert_allclose(E.volume(), np.pi**3 / 6, rtol=1e-14)
    assert Ellipsoid.from_axes([0, 0], [1, 0]).volume() == 0


@every_dimension
def test_the_boundary_belongs_to_the_set(rng, n):
    shape, u = covariances(rng, 30, n), directions(rng, 30, n)
    E, edge = Ellipsoid(rng.normal(size=(30, n)), shape), apply(np.linalg.cholesky(shape), u)
    assert E.contains(E.center + edge).all()
    assert not E.contains(E.center + (1 + 1e-11) * edge).any()


@pytest.mark.parametrize(("n", "rank"), [(2, 1), (3, 2), (5, 2), (14, 6)])
def test_a_flat_ellipsoid_holds_points_of_its_plane_alone(rng, n, rank):
    root = rng.normal(size=(200, n, rank))
    E = Ellipsoid(100 * rng.normal(size=(200, n)), root @ transposed(root))
    inside = E.center + apply(root, 0.999 * directions(rng, 200, rank))
    assert_array_equal(np.sum(E.axes().semi_axes > 0, axis=1), rank)
    assert E.contains(inside).all()
    across = np.linalg.svd(root)[0][..., -1]
    assert not E.contains(inside + 1e-4 * across).any()
    near = inside + 1e-8 * across * np.abs(root).max(axis=2).min(axis=1)[:, None]
    assert E.contains(near).all()
    assert np.all(E.distance(inside + 1e-7 * across) > 0.9e-7)
    assert not E.contains(E.center + 1.01 * (inside - E.center)).any()


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (3, 3), (3, 1), (14, 14)])
def test_a_confidence_region_holds_its_probability(rng, n, rank):
    root, mean, p = rng.normal(size=(n, rank)), rng.normal(size=n), np.array([1e-9, 0.5, 0.999])
    E = Ellipsoid.from_gaussian(mean, root @ root.T, p)
    assert_allclose(
        E.shape_matrix, np.multiply.outer(stats.chi2.ppf(p, rank), root @ root.T), rtol=1e-12
    )
    assert_allclose(E.gaussian_mass(mean, root @ root.T), p, rtol=1e-10)


@pytest.mark.parametrize("mean", [[0.3, -0.2], [4, 1], [30, 0]])
def test_the_mass_of_a_disc_matches_quadrature(mean):
    @mp.workdps(25)
    def strip(angle):
        x, half = mp.sin(angle), mp.cos(angle)
        middle, sd = mean[1] + (x - mean[0]) / 2, mp.sqrt(1.75)
        chord = mp.ncdf(half, abs(middle), sd) - mp.ncdf(-half, abs(middle), sd)
        return half * mp.npdf(x, mean[0], 1) * chord

    found = Ellipsoid.ball([0, 0], 1).gaussian_mass(mean, [[1, 0.5], [0.5, 2]])
    expected = mp.quad(lambda angle: strip(angle) / found, np.linspace(-np.pi / 2, np.pi / 2, 9))
    assert_allclose(float(expected), 1, rtol=1e-12)


@every_dimension
@pytest.mark.parametrize("units", [0, 100])
def test_the_mass_is_invariant_under_affine_maps(rng, n, units):
    sigma, offset = rng.uniform(0.3, 0.9, n) / n**0.5, rng.normal(size=n)
    expected = oracles.ruben(1, sigma**2, 1, (offset / sigma) ** 2)
    M = (
        10 ** rng.uniform(-units, units, (9, n, 1))
        * rotations(rng, 9, n)
        * rng.uniform(0.5, 1, (9, 1, n))
    )
    center = apply(M, rng.normal(size=n))
    E, gaussian = (
        Ellipsoid(center, M @ transposed(M)),
        (center + M @ offset, M * sigma**2 @ transposed(M)),
    )
    assert_allclose(E.gaussian_mass(*gaussian, log=True), expected[0], rtol=1e-12, atol=1e-12)
    assert_allclose(E.gaussian_mass(*gaussian, outside=True), np.exp(expected[1]), rtol=1e-12)


def test_the_outside_keeps_its_digits():
    ball = Ellipsoid.ball([0, 0], [10, 1e4, 1e100])
    assert_allclose(
        ball.gaussian_mass([0, 0], np.eye(2), outside=True, log=True),
        [-50, -5e7, -5e199],
        rtol=1e-14,
    )
    tiny = Ellipsoid.ball([0, 0], 1e-150).gaussian_mass([0, 0], 1e300 * np.eye(2), log=True)
    assert_allclose(tiny, -600 * np.log(10) - np.log(2), rtol=1e-14)


def test_the_series_gives_the_mass_of_the_papers_example():
    mass = Ellipsoid([1.5], [[1]]).gaussian_mass([0], [[1]], method="laguerre")
    assert_allclose(mass, 0.3023278734, rtol=0, atol=1e-12)


@pytest.mark.parametrize("n", [2, 3, 14])
def test_a_singular_gaussian_sees_a_chord(rng, n):
    turn, ball = rotations(rng, 1, n)[0], Ellipsoid.ball(np.zeros(n), 1)
    cov = 4 * np.outer(turn[:, 0], turn[:, 0])
    means = np.outer([0, 0.6, 1.001], turn[:, 1]) + 0.5 * turn[:, 0]
    half = np.array([1, 0.8, 0])
    assert_allclose(
        ball.gaussian_mass(means, cov),
        stats.norm.cdf(half, 0.5, 2) - stats.norm.cdf(-half, 0.5, 2),
        rtol=1e-12,
    )
    points = np.outer([0.5, 1, 1.001], turn[:, 1])
    assert_array_equal(ball.gaussian_mass(points, np.zeros((n, n))), [1, 1, 0])


def test_a_flat_ellipsoid_holds_mass_only_of_a_gaussian_in_its_plane(rng):
    turn = rotations(rng, 1, 3)[0]
    disc, within = Ellipsoid.from_axes([0, 0, 0], [1, 2, 0], turn), turn * [1, 1, 0] @ turn.T
    assert_allclose(
        disc.gaussian_mass(turn[:, 0], within), gchi2.cdf(1, [1, 0.25], nc=[1, 0]), rtol=1e-12
    )
    assert disc.gaussian_mass(1e-5 * turn[:, 2], within) == 0
    assert_allclose(
        disc.gaussian_mass(1e-9 * turn[:, 2], within), gchi2.cdf(1, [1, 0.25]), rtol=1e-12
    )
    assert disc.gaussian_mass([0, 0, 0], 1e-30 * np.eye(3), outside=True) == 1
    assert Ellipsoid.ball([1, 2], 0).gaussian_mass([1, 2], np.zeros((2, 2))) == 1


def test_rounding_is_judged_by_the_type_and_at_unit_diagonal(rng):
    assert_allclose(Ellipsoid([0, 0], np.diag([1e12, 1e-12])).volume(), math.pi)
    root = rng.normal(size=(300, 4, 2)).astype(np.float32)
    single = root @ np.float32([[2, 1], [1, 3]]) @ transposed(root)
    assert_allclose(Ellipsoid(np.zeros(4), single).shape_matrix, single, atol=1e-5)
    assert Ellipsoid(np.zeros(4), Ellipsoid(np.zeros(4), single).shape_matrix).batch_shape == (300,)
    half = single.astype(np.float16)
    assert_allclose(Ellipsoid(np.zeros(4), half).shape_matrix, single, atol=0.2)
    with pytest.raises(ValueError, match=r"not symmetric|not positive semidefinite"):
        Ellipsoid(np.zeros(4), half.astype(float))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: Ellipsoid([0, 0], [np.eye(2)] * 17 + [[[1, 1.03], [1.03, 1]]]),
            r"^shape_matrix\[17\] is not positive semidefinite: its smallest eigenvalue is -0.03$",
        ),
        (lambda: Ellipsoid([0, 0], np.diag([1e12, -0.1])), "-1 at unit diagonal"),
        (lambda: Ellipsoid([0, 0], [[0, 1e-10], [1e-10, 1]]), "not positive semidefinite"),
        (lambda: Ellipsoid([0, 0], [[1, 0.5], [0.4, 1]]), r"not symmetric: \[0, 1\] is 0.5, but"),
        (lambda: Ellipsoid([0, 0, 0], np.eye(2)), "shape_matrix has dimension 2, but center"),
        (lambda: Ellipsoid(0, [[1]]), r"center must have shape \(..., n\)"),
        (lambda: Ellipsoid([], np.eye(0)), "n from 1 to"),
        (lambda: Ellipsoid.ball([0], [1, -1]), r"radius\[1\] is negative"),
        (lambda: Ellipsoid.ball([0], 1e200), "range of float64"),
        (
            lambda: Ellipsoid.from_axes([0, 0], [1, 1], [[1, 1], [0, 1]]),
            "rotation is not orthogonal",
        ),
        (lambda: Ellipsoid.from_gaussian([0], [[1]], 1), r"not a probability in \[0, 1\)"),
        (
            lambda: Ellipsoid.ball([0], 1).gaussian_mass(np.zeros((3, 1, 1)), [[[1]], [[-1]]]),
            r"^cov\[1\] is not positive",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
