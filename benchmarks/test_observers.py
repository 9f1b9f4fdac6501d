"""Guaranteed observers on published linear benchmarks: the time for a step, and the width.

The width is that of the worst state at the last step, over its exact width, as a mean over the
tracks. The exact width is from a sparse linear program over all states. The zonotope observer has a
Kalman gain, and uses zonoopt's sets with their reduction to an order of 20. It takes one track a
call, and does not round outward. `refine` and the program bound the last step alone, and their time
is divided by the steps all the same.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

sys.path.append(str(Path(__file__).parent.parent / "tests/helpers"))
from plants import PLANTS

TRACKS, STEPS, COPIES, ORDER = 4, 150, 100, 20
every_plant = pytest.mark.parametrize("name", PLANTS)


def exact_widths(plant, y):
    """The variables are the states before the first step and after each."""
    n, before, after = len(plant.A), sparse.eye(STEPS, STEPS + 1), sparse.eye(STEPS, STEPS + 1, 1)
    motion = sparse.kron(after, np.eye(n)) - sparse.kron(before, plant.A)
    noise, first = np.tile(plant.noise, STEPS), sparse.eye(n, n * (STEPS + 1))
    constraints = [
        LinearConstraint(first, -plant.start, plant.start),
        LinearConstraint(motion, -noise, noise),
        LinearConstraint(
            sparse.kron(after, plant.H), *np.reshape([y - plant.error, y + plant.error], (2, -1))
        ),
    ]

    def least(cost):
        return milp(cost, constraints=constraints, bounds=(-np.inf, np.inf)).fun

    return np.array([-least(cost) - least(-cost) for cost in np.eye(n, n * (STEPS + 1), n * STEPS)])


@cache
def problem(name):
    plant = PLANTS[name]
    _, y = plant.simulate(np.random.default_rng(0), STEPS, TRACKS)
    exact = np.array([exact_widths(plant, own) for own in y])

    def excess(widths):
        assert np.all(widths > exact * (1 - 1e-4))
        return np.max(widths / exact, axis=-1).mean()

    return f"observer step, {name} (width over the exact one)", plant, y, excess


def zonotope_widths(zonoopt, plant, y):
    A, H, n = sparse.csc_matrix(plant.A), plant.H, len(plant.A)
    noise = zonoopt.Zono(sparse.csc_matrix(np.diag(plant.noise)), np.zeros(n))
    state = zonoopt.Zono(sparse.csc_matrix(np.diag(plant.start), dtype=float), np.zeros(n))
    for reading in y:
        state = zonoopt.minkowski_sum(zonoopt.affine_map(state, A), noise)
        G, c = state.get_G().toarray(), state.get_c()
        seen = H @ G
        gain = np.linalg.solve(seen @ seen.T + np.diag(plant.error**2), seen @ G.T).T
        G = np.hstack([G - gain @ seen, gain * plant.error])
        state = zonoopt.Zono(sparse.csc_matrix(G), c + gain @ (reading - H @ c))
        state = state.reduce_order(ORDER * n) if G.shape[1] > ORDER * n else state
    return 2 * abs(G).sum(axis=1)


@pytest.mark.ours
@every_plant
def test_online(ours, name):
    title, plant, y, excess = problem(name)
    observer, many = plant.observer(), np.stack([y] * COPIES)
    ours(
        title,
        lambda: observer.run(plant.prior, many).final,
        many[..., 0].size,
        lambda state: excess(state.upper - state.lower),
    )


@every_plant
@pytest.mark.parametrize("who", ["one track a call", "refine", "exact program", "zonoopt"])
def test_others(measure, name, who):
    title, plant, y, excess = problem(name)
    zonoopt = pytest.importorskip("zonoopt") if who == "zonoopt" else None
    observer = plant.observer()

    def width(bounds):
        return bounds.upper - bounds.lower

    call = {
        "one track a call": lambda own: width(observer.run(plant.prior, own).final),
        "refine": lambda own: width(observer.refine(plant.prior, own)),
        "exact program": lambda own: exact_widths(plant, own),
        "zonoopt": lambda own: zonotope_widths(zonoopt, plant, own),
    }[who]
    label = who if who == "one track a call" else f"{who}, looped"
    measure(title, label, lambda: np.array([*map(call, y)]), y[..., 0].size, excess, rounds=2)
