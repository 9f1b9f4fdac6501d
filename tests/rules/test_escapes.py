"""A search for points of the true set that an outer bound loses, in exact rationals.

Each trial builds a batch of sets that hold a known point on their boundaries, makes one call of
docs/guarantees.md, and says for each item whether the result holds what it must. `make search`
runs this file as a program, for as many problems as it is asked.
"""

import argparse
import collections
import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from exact import rational, round_down, round_up, squared_gauge, unit_vector
from hard_sets import FAMILIES, Scene, gauges
from support import apply, transposed

import ellipsa as el

DIMENSIONS = [2, 3, 2, 4, 3, 6, 1]
down, up = np.vectorize(round_down), np.vectorize(round_up)


def inside(scene, E, points):
    """Whether E holds the points. An item that the call refused is no problem of the search."""
    made = ~np.isnan(E.center).any(axis=1) & ~np.isnan(E.shape_matrix).any(axis=(1, 2))
    scene.sound &= made
    return gauges(np.nan_to_num(E.center), np.nan_to_num(E.shape_matrix), points) <= 1


def inside_thick(scene, T, points):
    held = inside(scene, T.outer, points)
    for i in np.flatnonzero(scene.sound):
        root = rational(T.outer_radius[i]) * rational(T.factor[i])
        held[i] &= squared_gauge(root @ root.T, points[i] - rational(T.center[i])) <= 1
    return held


def intervals(scene):
    middle = scene.point().astype(float) + scene.factors()[..., 0]
    radius = abs(scene.factors()[..., 0])
    box = el.Interval.from_midpoint(middle, radius)
    again = el.Interval(box.lower, box.upper)
    ends = [
        (rational(middle) - rational(radius), rational(middle) + rational(radius)),
        (rational(box.lower), rational(box.upper)),
        (
            rational(again.midpoint) - rational(again.radius),
            rational(again.midpoint) + rational(again.radius),
        ),
    ]
    nested = [(c <= a) & (b <= d) for (a, b), (c, d) in itertools.pairwise(ends)]
    return np.all(nested, axis=(0, 2))


def outer_sum(scene):
    # The bound touches the sum of similar shapes everywhere.
    x, y, F = scene.point(), scene.point(), scene.factors()
    G = scene.factors()
    G[::2] = scene.powers_of_two(2, scene.count, 1, 1)[::2] * F[::2]
    a, normal = scene.around(x, F)
    b, _ = scene.around(y, G, normal)
    return inside(scene, el.outer_sum(a, b, criterion=scene.rng.choice(["volume", "trace"])), x + y)


def tangent_pair(scene):
    x = scene.point()
    a, normal = scene.around(x, scene.factors())
    side = scene.rng.choice([-1, -1, 1], (scene.count, 1))
    return x, a, scene.around(x, scene.factors(), side * normal)[0]


def outer_intersection(scene):
    x, a, b = tangent_pair(scene)
    bound, consistent = el.outer_intersection(a, b)
    return inside(scene, bound, x) & consistent


def mapped_intersection(scene):
    x, m = scene.point(), scene.rng.integers(1, scene.n + 2)
    H, pull = scene.rows(m), scene.rng.normal(size=(scene.count, m))
    a, _ = scene.around(x, scene.factors(), apply(transposed(H), pull))
    b, _ = scene.around(apply(rational(H), x), scene.factors(m), -pull)
    bound, consistent = el.outer_intersection(a, b, matrix=H)
    return inside(scene, bound, x) & consistent


def cut(scene):
    x = scene.point()
    E, tangent = scene.around(x, scene.factors())
    normal = scene.rows(1)[:, 0]
    normal[::2] = (tangent + normal * scene.small(-12, 0, 1))[::2]
    value = np.sum(rational(normal) * x, axis=1)
    width = scene.rng.choice([0, 1, np.inf], scene.count) * scene.small(-12, 1)
    side = scene.rng.random(scene.count) < 0.5
    lower, upper = down(value) - np.where(side, width, 0), up(value) + np.where(side, 0, width)
    bound, consistent = E.cut(normal, lower, upper)
    return inside(scene, bound, x) & consistent


def readings(scene, rows, x, spread):
    """Values, and the least bounds under which they are true of x."""
    truth = apply(rational(rows), x)
    values = truth.astype(float) + spread * scene.rng.normal(size=truth.shape)
    return values, up(abs(truth - rational(values)))


def fogel_huang(scene):
    x, rows = scene.point(), scene.rows(scene.rng.choice([2, 12]))
    wide = 2.0 ** scene.rng.choice([0, 0, 10, 20], (scene.count, 1, 1))
    prior, _ = scene.around(x, wide * scene.factors())
    spread = scene.small(-9, 0, 1) * (scene.rng.random(rows.shape[:2]) < scene.small(-1, 0.3, 1))
    bound, consistent = el.fogel_huang(
        prior, rows, *readings(scene, rows, x, spread), tighten=scene.rng.random() < 0.7
    )
    return inside(scene, bound, x) & consistent


def uncertain_map(scene):
    """An interval matrix, often of no width, and one of its vertices."""
    sizes = scene.units[:, :, None] / scene.units[:, None]
    middle = scene.rng.normal(size=sizes.shape) * sizes
    A = el.Interval.from_midpoint(
        middle, scene.rng.choice([0, 1e-15, 1e-3, 0.3], (scene.count, 1, 1)) * sizes
    )
    return A, rational(np.where(scene.rng.random(sizes.shape) < 0.5, A.lower, A.upper))


def thick_outer(scene):
    x, F = scene.point(), scene.factors()
    if scene.rng.random() < 0.5:
        return inside(scene, el.ThickEllipsoid.from_ellipsoid(scene.around(x, F)[0]).outer, x)
    radius = scene.small(-1, 1)
    u = np.array([unit_vector(near) for near in scene.rng.normal(size=x.shape)])
    T = el.ThickEllipsoid(x.astype(float), F, 0, radius)
    return inside(scene, T.outer, x + rational(radius)[:, None] * apply(rational(F), u))


def thick_transform(scene):
    x, (A, vertex) = scene.point(), uncertain_map(scene)
    T = el.ThickEllipsoid.from_ellipsoid(scene.around(x, scene.factors())[0])
    base = scene.units[..., None] * np.eye(scene.n) if scene.rng.random() < 0.4 else None
    method = scene.rng.choice(["norm", "norm", "exact", "eigenvalue"])
    return inside_thick(scene, T.transform(A, method=method, base=base), apply(vertex, x))


def thick_intersection(scene):
    x, a, b = tangent_pair(scene)
    rows = scene.rows(2)
    values, bounds = readings(scene, rows, x, scene.small(-4, 0, 1))
    others = [[a], [b], [b, el.Strip(rows, values, bounds + 1e-300)]][scene.rng.integers(3)]
    return inside_thick(scene, el.ThickEllipsoid.from_ellipsoid(a).intersection(*others), x)


def thick_union(scene):
    x = scene.point()
    a, _ = scene.around(x, scene.factors())
    b, _ = scene.around(x, scene.factors())
    similar = el.Ellipsoid(a.center, a.shape_matrix / 4)
    other = similar if scene.rng.random() < 0.5 else b
    return inside_thick(scene, el.ThickEllipsoid.from_ellipsoid(other).union(a), x)


def observed(kind):
    def trial(scene):
        x, w, (A, vertex) = scene.point(), scene.point(), uncertain_map(scene)
        prior, _ = scene.around(x, scene.factors())
        noise = scene.around(w, scene.factors())[0] if scene.rng.random() < 0.4 else None
        model, state, held = el.QuasiLinearModel(A, noise=noise), prior, True
        for update in scene.rng.permutation([False, True, True]):
            rows = scene.rows(2)
            y, bounds = readings(scene, rows, x, scene.small(-7, 0, 1))
            observer = kind(model, rows, bounds)
            state = observer.start(state) if state is prior else state
            state = observer.update(state, y) if update else observer.predict(state)
            x = x if update else apply(vertex, x) + (0 if noise is None else w)
            boxed = (state.lower <= x).all(axis=1) & (x <= state.upper).all(axis=1)
            held = held & boxed & state.consistent & inside(scene, state.ellipsoid, x)
        return held

    trial.__name__ = kind.__name__
    return trial


TRIALS = {
    trial.__name__: trial
    for trial in (
        intervals,
        outer_sum,
        outer_intersection,
        mapped_intersection,
        cut,
        fogel_huang,
        thick_outer,
        thick_transform,
        thick_intersection,
        thick_union,
        observed(el.SetObserver),
        observed(el.ThickObserver),
    )
}


def attempt(name, family, seed, count):
    """Return how many problems were sound, and how many of them escaped."""
    rng = np.random.default_rng([seed, [*TRIALS].index(name), FAMILIES.index(family)])
    scene = Scene(rng, family, count, DIMENSIONS[seed % len(DIMENSIONS)])
    with el.options(invalid="nan", workers=1), np.errstate(invalid="ignore"):
        held = TRIALS[name](scene)
    return np.array([scene.sound.sum(), np.sum(scene.sound & ~held)])


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
@pytest.mark.parametrize("name", TRIALS)
def test_nothing_escapes(name, family):
    sound, escaped = sum(attempt(name, family, seed, 60) for seed in range(len(DIMENSIONS)))
    assert sound >= 60
    assert escaped == 0


@pytest.mark.parametrize("name", [*TRIALS][1:])  # intervals are rounded exactly, with no margin
def test_the_search_finds_escapes_without_the_margins(name, no_margins):
    assert any(attempt(name, family, seed, 60)[1] for seed in range(4) for family in FAMILIES)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=100, help="the first of consecutive seeds")
    given = parser.parse_args()
    totals = collections.defaultdict(lambda: np.zeros(2, int))
    cases = [*itertools.product(TRIALS, FAMILIES)]
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for seed in itertools.count(given.seed):
            pending = [pool.submit(attempt, *case, seed, 250) for case in cases]
            for (name, family), future in zip(cases, pending, strict=True):
                totals[name] += (found := future.result())
                if found[1]:
                    print(f"{found[1]} escape: {name}, {family.name}, seed {seed}", flush=True)
            problems, escapes = sum(totals.values())
            print(f"{problems:,} problems", end="\r", file=sys.stderr)
            if problems >= given.problems:
                break
    for name, (sound, escaped) in [*totals.items(), ("all", (problems, escapes))]:
        print(f"{name:20} {sound:10,} problems {escaped:6,} escapes")
    return bool(escapes)


if __name__ == "__main__":
    sys.exit(main())
