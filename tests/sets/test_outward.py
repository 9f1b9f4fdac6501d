"""Outer bounds hold in exact arithmetic, and would not without their margins.

Each trial returns a result and points of the true set that lie on the boundary of the ideal bound.
"""

import numpy as np
import pytest
from exact import dyadic_factor, holds, rational, round_down, round_up, unit_vector

import ellipsa as el


def operand(rng, n):
    G = dyadic_factor(rng, n, rng.integers(1, n + 1) if rng.random() < 0.3 else n)
    center = rng.normal(size=n) * np.linalg.norm(G, axis=1) * rng.choice([0, 1, 1e7])
    return el.Ellipsoid(center, G @ G.T), G


def boundary_point(E, G, near):
    return rational(E.center) + rational(G) @ unit_vector(near)


def sum_trial(rng, n):
    # The bound is exact for similar shapes, so it touches the sum everywhere.
    a, G = operand(rng, n)
    ratio = rng.integers(1, 64) / 16
    b = el.Ellipsoid(rng.normal(size=n) * np.linalg.norm(G, axis=1), ratio**2 * G @ G.T)
    z = rng.normal(size=G.shape[1])
    result = el.outer_sum(a, b, criterion=rng.choice(["volume", "trace"]))
    return result, [boundary_point(a, G, z) + boundary_point(b, ratio * G, z)]


def cut_trial(rng, n):
    E, G = operand(rng, n)
    z = rng.normal(size=G.shape[1])
    points = [
        boundary_point(E, G, z + rng.choice([0, 1e-5, 1]) * rng.normal(size=len(z))) for _ in "ab"
    ]
    normal = rng.normal(size=n) / (np.linalg.norm(G, axis=1) + 1e-9)
    values = [rational(normal) @ x for x in points]
    result, consistent = E.cut(normal, round_down(min(values)), round_up(max(values)))
    assert consistent
    return result, points


def strips_trial(rng, n):
    E, G = operand(rng, n)
    point = boundary_point(E, G, rng.normal(size=G.shape[1]))
    rows = rng.normal(size=(3, n)) / (np.linalg.norm(G, axis=1) + 1e-9)
    truth = rational(rows) @ point
    values = truth.astype(float) + rng.normal(size=3) * rng.choice([1e-4, 0.3])
    bounds = [round_up(abs(gap)) for gap in truth - rational(values)]
    result, consistent = el.fogel_huang(E, rows, values, bounds, tighten=rng.random() < 0.5)
    assert consistent or not el._options.settings.get().margins
    return result, [point]


def intersection_trial(rng, n):
    a, G = operand(rng, n)
    point = boundary_point(a, G, rng.normal(size=G.shape[1]))
    m = rng.integers(1, n + 2)
    H = rng.normal(size=(m, n)) / (np.linalg.norm(G, axis=1) + 1e-9)
    # Scale b until the point lies a rounding inside its boundary.
    root = rng.normal(size=(m, m)) * rng.choice([1e-3, 0.3]) + 1e-4 * np.eye(m)
    image, shape = rational(H) @ point, root @ root.T
    center = image.astype(float) + root @ unit_vector(rng.normal(size=m)).astype(float)
    offset = (image - rational(center)).astype(float)
    shape *= offset @ np.linalg.solve(shape, offset)
    for growth in 2.0 ** np.arange(-52, 0):
        if holds(b := el.Ellipsoid(center, shape * (1 + growth)), image):
            break
    result, consistent = el.outer_intersection(a, b, matrix=H)
    assert consistent
    return result, [point]


TRIALS = [sum_trial, cut_trial, strips_trial, intersection_trial]


def escapes(trial, rng, count):
    outcomes = (trial(rng, 1 + k % 5) for k in range(count))
    return sum(not holds(result, x) for result, points in outcomes for x in points)


@pytest.mark.parametrize("trial", TRIALS)
def test_no_point_of_the_true_set_escapes(trial, rng):
    assert escapes(trial, rng, 300) == 0


@pytest.mark.parametrize("trial", TRIALS)
def test_points_escape_without_the_margins(trial, rng, no_margins):
    assert escapes(trial, rng, 100) >= 10
