"""The least ellipsoid where many points touch it, and around one large cloud."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import directions, rotations, transposed

from ellipsa import Ellipsoid


def assert_is_image_of_ball(points, radius, maps):
    found = Ellipsoid.enclosing(points @ maps)
    assert_allclose(
        found.volume(),
        Ellipsoid(found.center, radius**2 * transposed(maps) @ maps).volume(),
        rtol=1e-6,
    )
    assert found[:, None].contains(points @ maps).all()


@pytest.mark.parametrize(("n", "repeats"), [(3, 7), (3, 22), (4, 8), (5, 0), (6, 0)])
def test_the_corners_of_a_cube_give_its_ball(rng, n, repeats):
    corners = np.array([*itertools.product([-1.0, 1.0], repeat=n)])
    chosen = np.c_[np.tile(np.arange(2**n), (30, 1)), rng.integers(0, 2**n, (30, repeats))]
    assert_is_image_of_ball(corners[chosen], n**0.5, rotations(rng, 30, n))


@pytest.mark.parametrize("count", [12, 15, 24, 36, 5001])
def test_a_regular_polygon_gives_its_circle(rng, count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    assert_is_image_of_ball(
        np.c_[np.cos(angles), np.sin(angles)], 1, rng.uniform(0.5, 2, (60, 2, 1)) * np.eye(2)
    )


def test_planar_float32_points_are_all_inside(rng):
    points = (
        (rng.normal(size=(20_000, 12, 3)) * [1, 1, 0]) @ rotations(rng, 20_000, 3) + 1
    ).astype(np.float32)
    assert Ellipsoid.enclosing(points)[:, None].contains(points).all()


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (3, 3), (3, 2), (12, 12), (13, 13)])
@pytest.mark.parametrize("count", [4097, 10_003])
def test_a_large_cloud_is_decided_by_its_few_extreme_points(rng, n, rank, count):
    points = 0.99 * directions(rng, count, rank) * rng.random((count, 1))
    places = [count - 1, *rng.choice(count - 1, 2 * rank - 1, replace=False)]
    points[places] = np.r_[np.eye(rank), -np.eye(rank)]
    frame = rng.normal(size=(rank, n))
    found = Ellipsoid.enclosing(points @ frame)
    assert_allclose(found.shape_matrix, frame.T @ frame, atol=1e-4)
    assert found.contains(points @ frame).all()
    points[-1, 0] = np.nan
    with pytest.raises(ValueError, match=rf"points\[{count - 1}, 0\] is nan"):
        Ellipsoid.enclosing(points @ frame)
