"""Thick ellipsoids and the observers hold in exact arithmetic, and would not without margins.

Each trial returns whether a point of the true set, on the boundary of the ideal bound, is held.
"""

import numpy as np
import pytest
from exact import dyadic_factor, holds, is_semidefinite, rational, round_up, unit_vector

import ellipsa as el


def thick_holds(T, point):
    root, offset = rational(T.outer_radius) * rational(T.factor), point - rational(T.center)
    return is_semidefinite(root @ root.T - np.outer(offset, offset)) and holds(T.outer, point)


def state_holds(state, point):
    boxed = np.all(rational(state.lower) <= point) and np.all(point <= rational(state.upper))
    return state.consistent and boxed and holds(state.ellipsoid, point)


def operand(rng, n, rank=None, far=(0, 1, 1e7)):
    """Return an ellipsoid, its exact factor, and a point on its boundary."""
    G = dyadic_factor(rng, n, rank)
    center = rng.normal(size=n) * np.linalg.norm(G, axis=1) * rng.choice(far)
    point = rational(center) + rational(G) @ unit_vector(rng.normal(size=G.shape[1]))
    return el.Ellipsoid(center, G @ G.T), G, point


def coefficients(rng, sizes):
    """Return an interval array, often of no width, and one of its vertices."""
    midpoint = rng.normal(size=sizes.shape) * sizes
    interval = el.Interval.from_midpoint(midpoint, rng.choice([0, 0, 1e-15, 1e-3]) * sizes)
    return interval, rational(
        np.where(rng.random(sizes.shape) < 0.5, interval.lower, interval.upper)
    )


def conversion_trial(rng, n):
    E, _, point = operand(rng, n)
    return holds(el.ThickEllipsoid.from_ellipsoid(E).outer, point)


def transform_trial(method, own_base=True):
    def trial(rng, n):
        E, G, point = operand(rng, n)
        s = np.linalg.norm(G, axis=1)
        A, vertex = coefficients(rng, s[:, None] / s)
        T = el.ThickEllipsoid.from_ellipsoid(E)
        image = T.transform(A, method=method, base=None if own_base else 3 * A.midpoint @ G)
        return thick_holds(image, vertex @ point)

    trial.__name__ = f"{method}_trial" if own_base else f"{method}_base_trial"
    return trial


def criterion_trial(method):
    def trial(rng, n):
        # Both criteria are exact for a point matrix, and Gershgorin's only for a round set.
        size = rng.uniform(0.1, 0.9) if method == "eigenvalue" else 1 - 2.0**-30
        center, A = (
            rng.normal(size=n) * rng.choice([0, 1e9]),
            rng.normal(size=(n, n)) + 4 * np.eye(n),
        )
        image = el.ThickEllipsoid(center, size * np.eye(n)).transform(A, method=method)
        point = rational(center) + rational(size) * unit_vector(rng.normal(size=n))
        return thick_holds(image, rational(A) @ point)

    trial.__name__ = f"{method}_trial"
    return trial


def intersection_trial(rng, n):
    # For equal operands the bound is exact.
    E, _, point = operand(rng, n)
    keep = rng.choice(["outer", "inner"])
    T = el.ThickEllipsoid.from_ellipsoid(E).intersection(*[E] * rng.integers(1, 4), keep=keep)
    return thick_holds(T, point)


def strip_through(rng, point, center, s):
    """Rows whose strips, centered on `center` but for rounding, end at the point."""
    rows = rng.normal(size=(2, len(s))) / s
    if rng.random() < 0.5:
        rows[0] *= np.eye(len(s))[0]
    values = rows @ center
    return rows, values, [round_up(abs(gap)) for gap in rational(rows) @ point - rational(values)]


def strips_trial(rng, n):
    E, G, point = operand(rng, n)
    strips = el.Strip(*strip_through(rng, point, E.center, np.linalg.norm(G, axis=1)))
    return thick_holds(el.ThickEllipsoid.from_ellipsoid(E).intersection(strips), point)


def union_trial(rng, n):
    # The bound touches the larger of two similar sets everywhere.
    E, G, point = operand(rng, n)
    smaller = el.ThickEllipsoid(E.center, rng.uniform(0.1, 1) * G)
    return thick_holds(smaller.union(E, base=rng.choice(["mean", "inner"])), point)


def inner_observer(*arguments):
    return el.ThickObserver(*arguments, keep="inner")


def observer_trials(kind):
    def start(rng, n):
        return operand(rng, n, rng.integers(1, n + 1) if rng.random() < 0.3 else n)

    def predict(rng, n):
        E, G, x = start(rng, n)
        s = np.linalg.norm(G, axis=1) + 2.0**-20
        far = s + abs(E.center)
        A, a = coefficients(rng, s[:, None] / s)
        sizes = rng.choice([0, 0, 0.1]) * s[:, None] / far / far[:, None, None]
        terms, quadratic = coefficients(rng, sizes)
        B, b = coefficients(rng, s[:, None] * [1, 1])
        noise, w = coefficients(rng, s)
        if rng.random() < 0.3:
            noise, _, w = start(rng, n)
        elif rng.random() < 0.5:
            noise, w = None, 0
        u = rng.normal(size=2)
        observer = kind(el.QuasiLinearModel(A, state_terms=terms, B=B, noise=noise), np.eye(n), 1)
        point = (a + np.tensordot(x, quadratic, 1)) @ x + b @ rational(u) + w
        return state_holds(observer.predict(observer.start(E), u), point)

    def update(rng, n):
        E, G, point = start(rng, n)
        s = np.linalg.norm(G, axis=1) + 2.0**-20
        middle = rng.choice([0, 0.5, 1 - 1e-5]) * (point.astype(float) - E.center) + E.center
        rows, y, bounds = strip_through(rng, point, middle, s)
        observer = kind(el.QuasiLinearModel(np.eye(n)), rows, bounds)
        return state_holds(observer.update(observer.start(E), y), point)

    for trial in (predict, update):
        trial.__name__ = f"{kind.__name__}_{trial.__name__}"
    return predict, update


TRIALS = [
    conversion_trial,
    *(transform_trial(how, own) for how in ("norm", "exact") for own in (True, False)),
    *map(criterion_trial, ("eigenvalue", "gershgorin")),
    intersection_trial,
    strips_trial,
    union_trial,
    *observer_trials(el.SetObserver),
    *observer_trials(el.ThickObserver),
    observer_trials(inner_observer)[1],
]


@pytest.mark.parametrize("trial", TRIALS)
def test_no_point_of_the_true_set_escapes(trial, rng):
    assert all(trial(rng, 1 + k % 5) for k in range(200))


@pytest.mark.parametrize("trial", TRIALS)
def test_points_escape_without_the_margins(trial, rng, no_margins):
    def escapes(n):
        try:
            return not trial(rng, n)
        except ValueError:  # a flat set without its margin may have no factor at all
            return False

    assert sum(escapes(1 + k % 5) for k in range(100)) >= 5


@pytest.mark.parametrize("kind", [el.SetObserver, el.ThickObserver, inner_observer])
def test_a_whole_run_holds_an_exact_trajectory_with_noise_on_its_bound(kind, rng):
    A, H = (
        np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0.1], [0, 0, 1]]),
        np.array([[1, 0, 0], [0.3, 1, 0]]),
    )
    E, _, x = operand(rng, 3, far=[1e3])
    observer = kind(el.QuasiLinearModel(A), H, 0.01)
    state = observer.start(E)
    for _ in range(60):
        x = rational(A) @ x
        exact = rational(H) @ x
        y = (exact + rational(rng.choice([-0.01, 0.01], 2))).astype(float)
        y = np.where(abs(rational(y) - exact) > 0.01, np.nextafter(y, exact.astype(float)), y)
        state = observer.update(observer.predict(state), y)
        assert state_holds(state, x)
