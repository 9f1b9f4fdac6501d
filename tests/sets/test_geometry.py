"""Exact questions about ellipsoids, against planted answers and a conic solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import nnls
from support import (
    DIMENSIONS,
    apply,
    covariances,
    directions,
    quadratic_form,
    rotations,
    transposed,
)

from ellipsa import Ellipsoid

every_dimension = pytest.mark.parametrize("n", DIMENSIONS)


def random_axes(rng, size, n, decades=1.0, flat=False):
    lengths = 10 ** rng.uniform(-decades, 0, (size, n))
    if flat:
        lengths[:, 1:] *= rng.random((size, n - 1)) < 0.5
    return lengths, rotations(rng, size, n)


def extreme_point(lengths, rotation, normal):
    """The point of a centered ellipsoid that lies farthest along `normal`."""
    pull = lengths * apply(transposed(rotation), normal)
    return apply(rotation, lengths * pull / np.linalg.norm(pull, axis=-1, keepdims=True))


@every_dimension
@pytest.mark.parametrize(("decades", "flat"), [(1, False), (6, False), (2, True)])
@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_intersects_decides_pairs_that_almost_touch(rng, n, decades, flat, scale):
    first, second = (random_axes(rng, 60, n, decades, flat) for _ in "ab")
    normal = directions(rng, 60, n)
    touching = extreme_point(*first, normal) + extreme_point(*second, normal)
    a = Ellipsoid.from_axes(scale * rng.normal(size=(60, n)) / 100, scale * first[0], first[1])
    for stretch in (0.3, 1 - 1e-3, 1 - 1e-9, 1 + 1e-9, 1 + 1e-3, 3):
        b = Ellipsoid.from_axes(a.center + scale * stretch * touching, scale * second[0], second[1])
        assert_array_equal(a.intersects(b), stretch < 1)
        assert_array_equal(b.intersects(a), stretch < 1)


def test_intersects_with_points_segments_and_a_needle():
    point, segment = (
        Ellipsoid.ball([1, 1, 0], 0),
        Ellipsoid([0, 0, 0], [[4, 4, 0], [4, 4, 0], [0, 0, 0]]),
    )
    assert point.intersects(point) and segment.intersects(point)
    assert not point.intersects(Ellipsoid.ball([1, 1, 1e-12], 0))
    crossing = Ellipsoid.from_axes([[1, 0, 0], [1, 0, 1e-12], [2.001, 0, 0]], [0, 5, 0])
    assert_array_equal(segment.intersects(crossing), [True, False, False])
    turn = rotations(np.random.default_rng(1), 1, 3)[0]
    needle = Ellipsoid.from_axes([0, 0, 0], [1, 1e-10, 2e-10], turn)
    beads = Ellipsoid.ball(np.array([[0, 1.99e-10, 0], [0, 2.01e-10, 0]]) @ turn.T, 1e-10)
    assert_array_equal(needle.intersects(beads), [True, False])


@pytest.mark.parametrize("n", [2, 4])
def test_intersects_agrees_with_a_conic_solver(rng, n):
    cp = pytest.importorskip("cvxpy")
    u, v, s = cp.Variable(n), cp.Variable(n), cp.Variable()
    for _ in range(12):
        A, B, d = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=n)
        cp.Problem(cp.Minimize(s), [A @ u - B @ v == d, cp.norm(u) <= s, cp.norm(v) <= s]).solve()
        others = Ellipsoid(np.outer([1 - 1e-5, 1 + 1e-5], d / s.value), B @ B.T)
        assert_array_equal(Ellipsoid(np.zeros(n), A @ A.T).intersects(others), [True, False])


@every_dimension
@pytest.mark.parametrize(("decades", "flat"), [(1, False), (8, False), (2, True)])
@pytest.mark.parametrize("gap", [1e-6, 1, 1e9])
def test_distance_and_projection_find_a_planted_foot(rng, n, decades, flat, gap):
    axes, normal = random_axes(rng, 50, n, decades, flat), directions(rng, 50, n)
    E = Ellipsoid.from_axes(rng.normal(size=(50, n)), *axes)
    foot = E.center + extreme_point(*axes, normal)
    point = foot + gap * normal
    # The point is itself rounded, by a few 1e-16 of its size.
    assert_allclose(E.distance(point), gap, rtol=1e-14, atol=2e-14)
    assert_allclose(E.project(point), foot, rtol=0, atol=1e-11)
    assert E.contains(E.project(point)).all()
    assert_allclose(E.support(normal), np.sum(foot * normal, -1), rtol=0, atol=1e-14)


def test_a_point_inside_is_its_own_projection(rng):
    E = Ellipsoid(rng.normal(size=(20, 3)), covariances(rng, 20, 3))
    inside = E.sample(rng=rng)
    assert_array_equal(E.project(inside), inside)
    assert_array_equal(E.distance(inside), 0)


def test_the_distance_to_a_point_and_from_very_far():
    assert Ellipsoid.ball([1, 1], 0).distance([4, 5]) == 5
    tiny = Ellipsoid.from_axes([0, 0], [2e-150, 1e-150])
    assert_allclose(tiny.distance([3e200, 4e200]), 5e200, rtol=1e-15)
    assert_allclose(tiny.project([1e200, 0]), [2e-150, 0], rtol=1e-14)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_encloses_agrees_with_the_s_procedure(rng, n):
    cp = pytest.importorskip("cvxpy")
    level, multiplier = cp.Variable(), cp.Variable()
    for k in range(8):
        L, F = np.linalg.cholesky(covariances(rng, 1, n)[0]), rng.normal(size=(n, n))
        F[:, k % n + 1 :] = 0
        d = rng.normal(size=(n, 1)) * (k % 3 > 0)  # concentric is the secular equation's hard case
        G = np.linalg.solve(L, np.hstack([F, d]))
        weights = cp.diag(cp.hstack([multiplier * np.ones(n), level - multiplier]))
        cp.Problem(cp.Minimize(level), [weights >> G.T @ G]).solve(solver="CLARABEL")
        outer = Ellipsoid(
            np.zeros(n), level.value * np.multiply.outer([1 + 1e-5, 1 - 1e-5], L @ L.T)
        )
        assert_array_equal(outer.encloses(Ellipsoid(d[:, 0], F @ F.T)), [True, False])


@every_dimension
def test_an_ellipsoid_encloses_itself_and_its_shrunken_copies(rng, n):
    lengths, rotation = random_axes(rng, 30, n, 4, flat=True)
    center = rng.normal(size=(30, n))
    E, smaller = (Ellipsoid.from_axes(center, k * lengths, rotation) for k in (1, 1 - 1e-6))
    assert E.encloses(E).all() and E.encloses(smaller).all()
    assert not smaller.encloses(E).any()


def test_a_flat_ellipsoid_encloses_only_what_lies_in_its_plane():
    disc = Ellipsoid.from_axes([0, 0, 0], [2, 2, 0])
    others = Ellipsoid.from_axes(
        [[1, 0, 0], [1, 0, 1e-9], [1, 0, 0]], [[1, 1, 0]] * 2 + [[1, 1, 1e-9]]
    )
    assert_array_equal(disc.encloses(others), [True, False, False])


@pytest.mark.parametrize(("m", "n"), [(1, 3), (3, 3), (4, 2), (2, 15), (15, 2)])
def test_transform_maps_the_center_and_the_shape(rng, m, n):
    E = Ellipsoid(rng.normal(size=(9, n)), covariances(rng, 9, n))
    M, offset = rng.normal(size=(9, m, n)), rng.normal(size=m)
    image = E.transform(M, offset)
    assert_allclose(image.center, apply(M, E.center) + offset, atol=1e-14)
    assert_allclose(image.shape_matrix, M @ E.shape_matrix @ transposed(M), atol=1e-13)
    assert image.contains(apply(M, E.sample(20, rng=rng)) + offset).all()
    assert_array_equal(image.volume() == 0, m > n)


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (3, 3), (3, 2), (14, 14)])
def test_samples_are_uniform(rng, n, rank):
    root = rng.normal(size=(n, rank))
    E = Ellipsoid(rng.normal(size=n), root @ root.T)
    points = E.sample(20_000, rng=rng)
    assert E.contains(points).all()
    u = (points - E.center) @ np.linalg.pinv(root).T
    assert stats.kstest(np.linalg.norm(u, axis=1) ** rank, "uniform").pvalue > 1e-3
    marginal = stats.beta((rank + 1) / 2, (rank + 1) / 2, -1, 2)
    assert stats.kstest(u @ directions(rng, rank), marginal.cdf).pvalue > 1e-3


def test_the_size_of_a_sample_goes_before_the_batch():
    assert Ellipsoid.ball([0, 0], [1, 2, 3]).sample((5, 4), rng=0).shape == (5, 4, 3, 2)


@pytest.mark.parametrize(("n", "count"), [(1, 5), (2, 7), (2, 200), (3, 60), (5, 80), (13, 150)])
def test_enclosing_has_the_least_volume(rng, n, count):
    points = rng.normal(size=(count, n)) @ rng.normal(size=(n, n)) + 5
    E = Ellipsoid.enclosing(points)
    assert E.contains(points).all()
    # John's conditions: the contact points carry weights with mean zero and covariance I/n.
    u = (points - E.center) @ np.linalg.inv(np.linalg.cholesky(E.shape_matrix)).T
    q = np.column_stack([u * n**0.5, np.ones(count)])[np.sum(u**2, 1) > 1 - 1e-7]
    assert nnls(np.einsum("ki,kj->ijk", q, q).reshape(-1, len(q)), np.eye(n + 1).ravel())[1] < 1e-7


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("n", [2, 3])
def test_enclosing_recovers_an_ellipsoid_from_its_boundary(rng, n, noise):
    shape = covariances(rng, 16, n)
    u = directions(rng, 16, 400, n) * (1 - noise * rng.random((16, 400, 1)))
    points = u @ transposed(np.linalg.cholesky(shape)) + 3
    E = Ellipsoid.enclosing(points)
    assert_allclose(E.shape_matrix, shape, atol=1e-6 + 5 * noise)
    assert quadratic_form(E.shape_matrix[:, None], points - E.center[:, None]).max() <= 1 + 1e-12


def test_enclosing_degenerate_sets(rng):
    assert_array_equal(Ellipsoid.enclosing([[1, 2]] * 3).shape_matrix, 0)
    segment = Ellipsoid.enclosing([[0, 0, 1], [2, 2, 1], [0.5, 0.5, 1]])
    assert_allclose(segment.axes().semi_axes, [2**0.5, 0, 0], rtol=1e-9)
    line = np.outer([1, -1, 1e-3], [0.3, 0.7])
    assert Ellipsoid.enclosing(line).contains(line).all()
    planar = rng.normal(size=(50, 2))
    points = planar @ rotations(rng, 1, 4)[0, :2] * 1e-100 + 1e-98
    flat = Ellipsoid.enclosing(points)
    assert flat.contains(points).all()
    expected = 1e-100 * Ellipsoid.enclosing(planar).axes().semi_axes
    assert_allclose(flat.axes().semi_axes, [*expected, 0, 0], rtol=1e-8)
    with pytest.raises(ValueError, match="at least one point"):
        Ellipsoid.enclosing(np.empty((0, 2)))
