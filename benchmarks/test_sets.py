"""Overlap, sums and cuts. The error of a verdict is the share that differs from ellipsa's."""

import numpy as np
import pytest
from support import apply, covariances

import ellipsa as el
from ellipsa import reference

OVERLAP, SUM, STRIPS = "intersects, n = 3", "outer_sum, n = 3", "fogel_huang, 3 strips, n = 3"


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
        OVERLAP, "ellipsoid-tree", call, len(a), lambda found: np.mean(found != a.intersects(b))
    )
