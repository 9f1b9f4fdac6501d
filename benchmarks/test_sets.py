"""Overlap, sums and cuts. The error of a verdict is the share that differs from ellipsa's."""

import numpy as np
import pytest
from support import apply, covariances

import ellipsa as el
from ellipsa import reference

OVERLAP, SUM, STRIPS = "intersects, n = 3", "outer_sum, n = 3", "fogel_huang, 3 strips, n = 3"
PAIRS = "the pairs that meet among 20,000 and 20,000, from arrays"


def ellipsoids(rng, size):
    return el.Ellipsoid(rng.normal(size=(size, 3)), covariances(rng, size, 3))


def strips(rng, prior):
    rows = rng.normal(size=(len(prior), 3, 3))
    return (
        rows,
        apply(rows, prior.center) + rng.uniform(-0.3, 0.3, (len(prior), 3)),
        np.full(3, 0.3),
    )


@pytest.mark.ours
@pytest.mark.parametrize("problem", [OVERLAP, SUM, STRIPS])
def test_ellipsa(ours, rng, problem):
    a, b = ellipsoids(rng, 100_000), ellipsoids(rng, 100_000)
    cuts = strips(rng, a)
    calls = {
        OVERLAP: lambda: a.intersects(b),
        SUM: lambda: el.outer_sum(a, b),
        STRIPS: lambda: el.fogel_huang(a, *cuts),
    }
    ours(problem, calls[problem], len(a))


@pytest.mark.parametrize("problem", [OVERLAP, SUM, STRIPS])
def test_numpy(measure, rng, problem):
    a, b = ellipsoids(rng, 10_000), ellipsoids(rng, 10_000)
    cuts = strips(rng, a)
    calls = {
        OVERLAP: lambda: reference.intersects(a.center, a.shape_matrix, b.center, b.shape_matrix),
        SUM: lambda: reference.outer_sum(a.shape_matrix, b.shape_matrix),
        STRIPS: lambda: reference.fogel_huang(a.center, a.shape_matrix, *cuts),
    }
    measure(problem, "NumPy", calls[problem], len(a))


def test_ellipsoid_tree(measure, rng):
    tree = pytest.importorskip("ellipsoid_tree")
    a, b = ellipsoids(rng, 500), ellipsoids(rng, 500)
    theirs = [[tree.Ellipsoid(E.center, E.shape_matrix) for E in side] for side in (a, b)]

    def call():
        return [tree.intersects(*pair) for pair in zip(*theirs, strict=True)]

    measure(
        OVERLAP,
        "ellipsoid-tree, looped",
        call,
        len(a),
        lambda found: np.mean(found != a.intersects(b)),
    )


def scattered(rng):
    """Two sides in space, whose members each meet a few others at most."""
    return [(rng.uniform(0, 200, (20_000, 3)), covariances(rng, 20_000, 3)) for _ in "ab"]


def pairs(sides):
    return el.intersecting_pairs(*(el.Ellipsoid(*side) for side in sides))


@pytest.mark.ours
def test_pairs(ours, rng):
    sides = scattered(rng)
    ours(PAIRS, lambda: pairs(sides), 40_000)


def test_pairs_by_ellipsoid_tree(measure, rng):
    tree, sides = pytest.importorskip("ellipsoid_tree"), scattered(rng)

    def call():
        trees = (tree.EllipsoidTree(np.asfortranarray(c), Q, num_threads=1) for c, Q in sides)
        return tree.collision_pairs(*trees)

    found = measure(PAIRS, "ellipsoid-tree", call, 40_000)
    np.testing.assert_array_equal(sorted(found), np.transpose(pairs(sides)))
