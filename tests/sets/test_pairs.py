"""The spatial index gives the pairs of the dense test, and those of plain geometry."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import spatial
from support import covariances, directions

import ellipsa as el


def scattered(rng, size, n, rank=None):
    scales = rng.lognormal(0, 1.5, (size, 1, 1))
    centers = rng.uniform(0, 6 * size ** (1 / n), (size, n))
    return el.Ellipsoid(centers, scales**2 * covariances(rng, size, n, rank))


def assert_dense(a, b):
    dense = a[:, None].intersects(b)
    assert dense.any() and not dense.all()
    assert_array_equal(el.intersecting_pairs(a, b), np.nonzero(dense))
    assert_array_equal(el.intersecting_pairs(a), np.nonzero(np.triu(a[:, None].intersects(a), 1)))


@pytest.mark.parametrize(("n", "size"), [(1, 300), (2, 700), (3, 513), (5, 200), (14, 40)])
@pytest.mark.parametrize("flat", [False, True])
def test_mixed_sizes_give_the_pairs_of_the_dense_test(rng, n, size, flat):
    assert_dense(scattered(rng, size, n, max(n - 1, 1) if flat else n), scattered(rng, 150, n))


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("scale", [2.0**-300, 1, 2.0**300])
def test_touching_balls_and_points_are_found(offset, scale):
    grid = scale * (offset + np.indices((9, 9)).reshape(2, -1).T)
    balls = el.Ellipsoid.ball(grid, scale / 2)
    assert len(el.intersecting_pairs(balls)[0]) == 2 * 8 * 9
    assert_dense(balls, el.Ellipsoid.ball(grid + np.array([scale / 2, 0]), 0))


def test_pairs_within_the_slack_agree_with_the_dense_test(rng):
    gaps = 2 + np.geomspace(1e-16, 1e-5, 200)[:, None]
    centers = np.vstack([gaps * np.eye(3)[rng.integers(0, 3, 200)], gaps * directions(rng, 200, 3)])
    shapes = np.array([np.eye(3), np.diag([1.0, 1, 0]), np.diag([1.0, 0, 0])])
    assert_dense(
        el.Ellipsoid(np.zeros(3), shapes), el.Ellipsoid(centers, shapes[np.arange(400) % 3])
    )


def test_many_balls_match_a_k_d_tree_in_little_memory(rng):
    centers = rng.uniform(0, 100, (50_000, 3))
    balls = el.Ellipsoid.ball(centers, 1)
    tracemalloc.start()
    pairs = el.intersecting_pairs(balls)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(np.transpose(pairs), sorted(spatial.KDTree(centers).query_pairs(2)))
    assert peak < 1000 * len(centers)
    with el.options(workers=1):
        assert_array_equal(el.intersecting_pairs(balls), pairs)


def test_one_ellipsoid_may_meet_all_and_batches_may_be_empty_or_strided(rng):
    many = scattered(rng, 3000, 2)[::-3]
    everything = el.Ellipsoid.ball([[0, 0]], 1e6)
    assert_array_equal(el.intersecting_pairs(everything, many), [np.zeros(1000), np.arange(1000)])
    assert_array_equal(el.intersecting_pairs(many, everything), [np.arange(1000), np.zeros(1000)])
    same = el.Ellipsoid.ball(np.zeros((70, 2)), 1)
    assert_array_equal(el.intersecting_pairs(same), np.triu_indices(70, 1))
    for sides in (many[:0], many), (many, many[:0]), (many[:0],), (many[:1],):
        i, j = el.intersecting_pairs(*sides)
        assert i.shape == j.shape == (0,) and i.dtype == j.dtype == np.intp


def test_a_failed_item_meets_nothing():
    with el.options(invalid="nan"):
        balls = el.Ellipsoid.ball([[0, 0], [np.nan, 0], [1, 0], [0, 1]], [1, 1, -1, 1])
        assert_array_equal(el.intersecting_pairs(balls), [[0], [3]])
    with pytest.raises(ValueError, match=r"^b.*\[1\]"):
        el.intersecting_pairs(balls[:1], balls)


def test_bad_arguments_are_named():
    balls = el.Ellipsoid.ball(np.zeros((4, 2)), 1)
    for sides, error, message in [
        ((balls[0],), ValueError, r"a must be a batch with one axis, but has batch shape \(\)"),
        ((balls, balls[None]), ValueError, "b must be a batch with one axis"),
        ((balls, np.eye(2)), TypeError, "b must be"),
        ((balls, el.Ellipsoid.ball(np.zeros((4, 3)), 1)), ValueError, "b has dimension 3"),
        ((el.Ellipsoid.ball(da.zeros((4, 2)), 1),), ValueError, "a is lazy"),
    ]:
        with pytest.raises(error, match=message):
            el.intersecting_pairs(*sides)
