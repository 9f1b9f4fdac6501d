"""Bounds from all readings at once, against another linear program and exact rationals."""

import pickle
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from exact import rational, round_down
from numpy.testing import assert_allclose, assert_array_equal
from plants import PLANTS, Plant, box, holds
from support import python

import ellipsa as el
from ellipsa import Ellipsoid, QuasiLinearModel, SetObserver
from ellipsa._observers import _program
from ellipsa._observers._refine import Refiner

ALAMO = PLANTS["Alamo's"]


@pytest.mark.parametrize("at", [-1, 12, 27])
@pytest.mark.parametrize("name", PLANTS)
def test_the_present_the_past_and_the_future_are_exact(rng, name, at):
    plant = PLANTS[name]
    _, y = plant.simulate(rng, 30)
    y[5:9, 0] = y[28:] = np.nan
    rows = None if at == 27 else rng.normal(size=(2, len(plant.A)))
    found = plant.observer().refine(plant.prior, y, at=at, directions=rows)
    exact = plant.exact(y, at, rows)
    assert found.consistent
    assert np.all(abs([found.lower, found.upper] - exact) < 1e-5 * (exact[1] - exact[0]))


@pytest.mark.parametrize("units", [1e-100, 1e100])
def test_units_do_not_matter(rng, units):
    _, y = ALAMO.simulate(rng, 20)
    scale = np.array([units, 1])
    other = ALAMO._replace(
        A=scale[:, None] * ALAMO.A / scale,
        H=ALAMO.H / scale,
        noise=ALAMO.noise * scale,
        start=ALAMO.start * scale,
    )
    found = other.observer().refine(other.prior, y)
    assert_allclose([found.lower, found.upper] / scale, ALAMO.exact(y), atol=1e-6)


@pytest.mark.parametrize("at", [0, -1])
def test_a_vague_prior_costs_no_tightness(rng, at):
    plant = Plant(
        np.eye(3) + np.eye(3, k=1) / 10, np.eye(1, 3), np.full(3, 1e-4), np.full(1, 0.1), np.ones(3)
    )
    y = rng.uniform(-0.1, 0.1, (60, 1))
    found = plant.observer().refine(box(np.zeros(3), 1e9), y, at=at)
    assert_allclose([found.lower, found.upper], plant.exact(y, at), atol=1e-5)


def corner_escapes(rng):
    """All noises lie on their bounds, so the truth is a corner of what the data allow."""
    escapes = 0
    for _ in range(75):
        A, H, d = rng.normal(size=(3, 2, 2))
        center = rng.integers(10**6, size=2) * rng.integers(2)
        x, y = rational(center + 1), []
        for _ in range(3):
            x = rational(A) @ x + Fraction(1, 4)
            y.append([round_down(value + Fraction(1, 2)) for value in rational(H) @ x])
        observer = SetObserver(QuasiLinearModel(A, noise=box([0, 0], 0.25)), H, 0.5)
        rows = np.vstack([H, d])
        found = observer.refine(box(center, 1), y, directions=rows)
        value = rational(rows) @ x
        inside = np.all((rational(found.lower) <= value) & (value <= rational(found.upper)))
        escapes += not (found.consistent and inside)
    return escapes


def test_a_rational_truth_in_a_corner_is_kept(rng):
    assert corner_escapes(rng) == 0


@pytest.mark.usefixtures("no_margins")
def test_without_margins_it_is_not(rng):
    assert corner_escapes(rng) > 3


def certified_excess(rng):
    """Count the certificates that exceed their exact value, for multipliers at random."""
    count = 0
    for _ in range(60):
        point = rng.normal(size=(2, 2)) * 1e6
        J, H, b, value = (
            rng.normal(size=(1, 2, 2)),
            rng.normal(size=(1, 1, 2)),
            np.ones((1, 2)),
            3.0,
        )
        program = _program.Program(
            point, point, (J, b, 0 * b), (H, np.full((1, 1), value), np.zeros((1, 1)))
        )
        y, cost = rng.normal(size=3), rng.normal(size=4)
        M = rational(np.block([[-J[0], np.eye(2)], [0 * H[0], H[0]]]))
        exact = rational(y) @ rational([1, 1, value])
        exact += (rational(cost) - rational(y) @ M) @ rational(point.ravel())
        count += program._certify(cost, y) > exact
    return count


def test_a_certificate_is_below_its_exact_value(rng):
    assert certified_excess(rng) == 0


@pytest.mark.usefixtures("no_margins")
def test_without_its_margin_it_is_not(rng):
    assert certified_excess(rng) > 10


@pytest.mark.parametrize("fault", ["noise", "nan", "huge", "gives up"])
def test_a_solver_that_errs_only_widens_the_bounds(rng, monkeypatch, fault):
    solve = _program.linprog

    def wrong(*arguments, **keywords):
        fit = solve(*arguments, **keywords)
        factors = {"noise": rng.normal(1, 0.01, len(fit.eqlin.marginals)), "nan": np.nan}
        fit.eqlin.marginals *= factors.get(fault, 1e306)
        fit.fun, fit.status = 1e9, 2 * (fault == "gives up")
        return fit

    monkeypatch.setattr(_program, "linprog", wrong)
    _, y = ALAMO.simulate(rng, 20)
    found, online = ALAMO.observer().refine(ALAMO.prior, y), ALAMO.observer().run(ALAMO.prior, y)
    assert found.consistent and holds(found, ALAMO.exact(y))
    assert holds(online.final, np.array([found.lower, found.upper]))


def test_a_fault_that_the_observer_passes_is_proved(rng):
    plant = PLANTS["six tanks"]
    _, y = plant.simulate(rng, 60)
    y[-1] = np.nan
    (low,), (high,) = plant.exact(y, -1, plant.H[:1])
    y = np.stack([y, y, y])
    y[:, -1, 0] = high + 0.2 + np.array([-0.05, 0.05, 1e3]) * (high - low)
    online, found = plant.observer().run(plant.prior, y), plant.observer().refine(plant.prior, y)
    assert online.consistent.all(axis=-1).tolist() == [True, True, False]
    assert found.consistent.tolist() == [True, False, False]
    assert_array_equal([found.lower[1], found.upper[1]], [online.lower[1, -1], online.upper[1, -1]])
    assert found.upper[2, 1] == pytest.approx(high, abs=1e-6)  # without the refused reading


def test_a_nonlinear_model_gains_from_a_second_pass(rng, monkeypatch):
    def step(x):
        return [x[0] + 0.1 * x[1], x[1] - 0.3 * np.sin(x[0])]

    x, truth = np.array([1.0, 0]), []
    for _ in range(40):
        truth.append(x := step(x) + rng.choice([-0.000999, 0.000999], 2))
    y = np.sin(np.array(truth)[:, :1] / 2) + rng.uniform(-0.02, 0.02, (40, 1))
    observer = SetObserver(QuasiLinearModel(np.eye(2), noise=box([0, 0], 1e-3)), [[1, 0]], 0.02)
    given = box([1, 0], 0.5), y
    models = {"A": step, "observation": lambda x: np.sin(x[0] / 2)}
    track, places = observer.run(*given, **models), [0, 20, 39]
    twice = np.stack([observer.refine(*given, at=at, **models) for at in places])
    assert twice.consistent.all() and holds(twice, np.array(truth)[places])
    bounds = Refiner.bounds
    monkeypatch.setattr(Refiner, "bounds", lambda self, at, *_: bounds(self, at, False, False))
    once = np.stack([observer.refine(*given, at=at, **models) for at in places])
    online = (track.upper - track.lower)[places]
    assert np.sum(twice.upper - twice.lower) < np.sum(once.upper - once.lower) < 0.5 * online.sum()


def test_inputs_intervals_terms_and_ellipsoids(rng):
    terms, u = 0.02 * rng.normal(size=(2, 2, 2)), rng.normal(size=(15, 1))
    noise = Ellipsoid.ball([0.1, 0], 0.01)
    model = QuasiLinearModel(box(ALAMO.A, 1e-3), state_terms=terms, B=[[1], [0]], noise=noise)
    x, truth = np.zeros(2), []
    for push in u[:, 0]:
        truth.append(x := (ALAMO.A + 9e-4 + np.tensordot(x, terms, 1)) @ x + [push + 0.109, 0])
    y = truth @ (ALAMO.H + 0.009).T + 0.099
    found = SetObserver(model, ALAMO.H, 0.1).refine(
        Ellipsoid.ball([0, 0], 1), y, u, at=7, observation=box(ALAMO.H, 0.01)
    )
    assert found.consistent and holds(found, truth[7])


def test_batches_broadcast_and_a_bad_item_spoils_no_other(rng):
    observer, (_, y) = ALAMO.observer(), ALAMO.simulate(rng, 6, 3)
    rows = rng.normal(size=(2, 1, 1, 2))
    y[1, 2] = np.inf
    with el.options(invalid="nan"):
        found = observer.refine(ALAMO.prior, y, directions=rows)
    assert found.batch_shape == (2, 3) and found.lower.shape == (2, 3, 1)
    assert np.isnan(found.lower[:, 1]).all() and not found.consistent[:, 1].any()
    alone = observer.refine(ALAMO.prior, pd.DataFrame(y[2]), directions=rows[1, 0].tolist())
    assert pickle.loads(pickle.dumps(found[1, 2])) == alone
    assert observer.refine(ALAMO.prior, y[:0]).lower.shape == (0, 2)


def test_a_direction_of_zero_and_exact_models():
    observer = SetObserver(QuasiLinearModel([[1, 1], [0, 1]]), [[1, 0]], 0)
    found = observer.refine(box([0, 0], 9), [[1], [3], [5]], directions=[[0, 0], [0, 1]])
    assert found.consistent
    assert_allclose([found.lower, found.upper], [[0, 2]] * 2, atol=1e-12)


def test_progress_counts_the_bounds(rng, capsys):
    _, y = ALAMO.simulate(rng, 5, 3)
    ALAMO.observer().refine(ALAMO.prior, y, progress=True)
    assert "12/12" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"at": 2}, ValueError, "at must be one of the 2 steps of y, but is 2"),
        ({"at": -3}, ValueError, "at must be one of the 2 steps"),
        ({"at": 1.0}, TypeError, "at must be an integer"),
        ({"y": np.empty((0, 1))}, ValueError, "one of the 0 steps"),
        ({"y": [0, 0]}, ValueError, r"y must have shape \(..., T, 1\)"),
        ({"y": da.zeros((2, 1))}, ValueError, r"call compute\(\)"),
        ({"directions": [1, 0]}, ValueError, r"directions must have shape \(..., q, 2\)"),
        ({"directions": [[1, np.nan]]}, ValueError, r"directions\[0, 1\] is nan"),
    ],
)
def test_bad_input_is_named(changes, kind, message):
    with pytest.raises(kind, match=message):
        ALAMO.observer().refine(ALAMO.prior, **{"y": [[0], [0]]} | changes)


def test_without_scipy_the_error_names_the_extra():
    result = python("""
        import sys
        sys.modules["scipy"] = None
        import ellipsa as el
        el.SetObserver(el.QuasiLinearModel([[1]]), [[1]], 1).refine(el.Interval([0], [1]), [[0]])
    """)
    assert "ImportError: refine needs SciPy: pip install 'ellipsa[refine]'" in result.stderr
