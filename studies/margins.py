"""Print what outward rounding costs, on random problems whose ideal answer is known."""

from collections.abc import Iterator

import numpy as np
from _common import run
from numpy.typing import NDArray
from support import apply, directions, rotations

import ellipsa as el
from ellipsa import Ellipsoid, ThickEllipsoid

SIZE, N = 1000, 3
G = (N**2 + 16) * 2.0**-51
ORIGIN, ONE = np.zeros(N), np.ones(N)

Array = NDArray[np.float64]
Rows = Iterator[tuple[str, Array]]


def semi_axes(E: Ellipsoid) -> Array:
    """Of the stored matrix, even where that counts as flat."""
    return np.sqrt(abs(np.linalg.eigvalsh(E.shape_matrix)))[..., ::-1]


def sums(turns: Array) -> Rows:
    """The sum of a set and itself is twice the set."""
    for name, lengths, unit in [
        ("a moderate set, in g", [1, 0.7, 0.5], G),
        ("the thickness of a flat result", [1, 0.7, 0], 1),
    ]:
        E = Ellipsoid.from_axes(ORIGIN, lengths, turns)
        yield name, np.max(semi_axes(el.outer_sum(E, E)) / 2 - lengths, axis=1) / unit


def intersections(rng: np.random.Generator, turns: Array) -> Rows:
    ball = Ellipsoid.ball(ORIGIN, 1)
    near, far = (
        Ellipsoid.from_axes(c * ONE, [1, 0.7, 0.5], turns).cut([1, 0, 0], c).ellipsoid
        for c in (0, 1e9)
    )
    yield "half a set 1e9 away, in g times that", (semi_axes(far) - semi_axes(near)) / 1e9 / G

    for radius in 2, 2000:
        disc = Ellipsoid.from_axes(ORIGIN, [radius, radius, 0], turns)
        found = semi_axes(el.outer_intersection(ball, disc).ellipsoid)
        yield f"a unit ball and a disc of radius {radius}, thickness", found[:, 2]
        yield "  and the gain in width", found[:, 0] - 1

    segment, along = Ellipsoid.from_axes(ORIGIN, [1, 0, 0], turns), turns[..., 0]
    half = 10 ** rng.uniform(-12, -1, SIZE)
    found = segment.cut(along, -half, half).ellipsoid
    yield "a cut of a unit segment, thickness", semi_axes(found)[:, 1]
    yield "  and the gain in length", found.support(along) - half

    small = Ellipsoid.ball(0.5 * directions(rng, SIZE, N), 1e-20)
    found = el.outer_intersection(ball, small).ellipsoid
    yield "a unit ball and one of 1e-20, in g", semi_axes(found) / G

    for n in 3, 14, 30:
        rows = rng.normal(size=(SIZE, n, n))
        values = apply(rows, 0.5 * directions(rng, SIZE, n))
        found = el.fogel_huang(Ellipsoid.ball(np.zeros(n), 1), rows, values, 0).ellipsoid
        yield f"a unit ball and {n} planes in {n} dimensions", semi_axes(found)[:, 0]


def thick_ellipsoids(turns: Array) -> Rows:
    """Under the identity, the radius stays 1."""
    for k in 1e2, 1e4, 1e6:
        lengths = [1, 1, 1 / k]
        found = ThickEllipsoid(ORIGIN, turns * lengths, 1, 1).transform(np.eye(N))
        yield (
            f"a thick ellipsoid of condition k = {k:.0e}, in g k",
            (found.outer_radius - 1) / G / k,
        )
        found = ThickEllipsoid.from_ellipsoid(Ellipsoid.from_axes(ORIGIN, lengths, turns))
        yield "  from_ellipsoid, in g k^2", (found.transform(np.eye(N)).outer_radius - 1) / G / k**2


def observers(rng: np.random.Generator) -> Rows:
    """From an exact state, the ideal bounds have no width."""
    observer = el.SetObserver(el.QuasiLinearModel(np.eye(N)), np.eye(N), 1)
    x = rng.uniform(0.5, 1, (SIZE, N))
    start = observer.start(el.Interval(x, x))
    found = observer.predict(start, A=lambda x: [x[0] * x[1], np.sin(x[1]), np.sqrt(x[2])])
    yield "a step of one traced operation, in g", (found.upper - found.lower) / 2 / G
    for steps in 10, 100:
        found = observer.refine(el.Interval(x[:10], x[:10]), np.full((steps, N), 0.75))
        yield f"refine after {steps} steps", (found.upper - found.lower) / 2


def main() -> None:
    rng = np.random.default_rng(0)
    turns = rotations(rng, SIZE, N)
    print(f"g = {G:.1e}")
    for rows in sums(turns), intersections(rng, turns), thick_ellipsoids(turns), observers(rng):
        for name, costs in rows:
            print(f"{name}: median {np.median(costs):.2g}, worst {costs.max():.2g}")


if __name__ == "__main__":
    run(main)
