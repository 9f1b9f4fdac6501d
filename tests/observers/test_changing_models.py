"""The set observer's look back, its models for each step, and its failing sensors."""

from fractions import Fraction

import numpy as np
import pytest
from exact import holds as ellipsoid_holds
from exact import rational, round_down, round_up
from numpy.testing import assert_allclose, assert_array_equal
from plants import PLANTS, box, holds
from support import directions

import ellipsa as el
from ellipsa import Ellipsoid, Interval, QuasiLinearModel, SetObserver

I2 = np.eye(2)
STILL, UNIT = SetObserver(QuasiLinearModel(I2), [[1, 0]], 1), box([0, 0], 1)


def test_a_hidden_state_is_read_off_the_change_of_a_measured_one():
    observer = SetObserver(
        QuasiLinearModel([[1, 0], [1, 1]], noise=box([0, 0], 0.1)), [[0, 1]], 0.1
    )
    state = observer.run(box(0, [2, 0.1]), [[1]]).final
    assert_allclose([state.lower[0], state.upper[0]], [0.6, 1.4], rtol=1e-12)


def test_the_side_slip_of_a_car_is_nearly_as_tight_as_the_data_allow(rng):
    plant = PLANTS["side slip, 2 states"]
    truth, y = plant.simulate(rng, 100)
    track = plant.observer().run(plant.prior, y)
    assert holds(track, truth)
    assert np.all((track.upper - track.lower)[-1] <= 1.1 * np.diff(plant.exact(y), axis=0))


@pytest.mark.parametrize("tilt", [0, 1e-9, 0.02])
def test_a_sensor_that_is_nearly_on_an_axis_does_nearly_as_well(tilt):
    observer = SetObserver(QuasiLinearModel(np.eye(6)), [[1, tilt, 0, 0, 0, 0]], 0.1)
    state = observer.update(observer.start(box(np.zeros(6), 1)), [0])
    assert state.upper[0] == pytest.approx(0.1 + tilt, rel=1e-12)


def test_readings_that_come_one_by_one_look_back_too():
    model = QuasiLinearModel([[1, 0, 0], [0, 1, 0], [1, 0, 1]], noise=box([0, 0, 0], 0.1))
    observer = SetObserver(model, np.eye(3)[1:], 0.1)
    state = observer.predict(observer.start(box(0, [2, 2, 0.1])))
    state = observer.update(observer.update(state, [0, np.nan]), [np.nan, 1])
    assert_allclose([state.lower[0], state.upper[0]], [0.6, 1.4], rtol=1e-12)


def corner_escapes(rng, n, oblique):
    """The truth is the one state that the readings allow, which only the look back reveals."""
    escapes = 0
    for _ in range(40):
        A = np.eye(n) + np.eye(n, k=-1) * rng.uniform(0.1, 3, n)
        A[0, 0] = rng.uniform(0.5, 1.5)
        H = np.eye(n)[1:] * rng.uniform(0.5, 2) + oblique * rng.uniform(0, 1e-3, (n - 1, n))
        center = rng.normal(size=n) * 10.0 ** rng.integers(7)
        prior = Interval(center - np.r_[9, [0.1] * (n - 1)], center + np.r_[9, [0.1] * (n - 1)])
        old = rational(np.r_[center[0] + rng.uniform(-5, 5), prior.upper[1:]])
        x = rational(A) @ old + rational(np.r_[-0.01, [0.01] * (n - 1)])
        y = [round_up(value) for value in rational(H) @ x - Fraction(0.1)]
        observer = SetObserver(QuasiLinearModel(A, noise=box(np.zeros(n), 0.01)), H, 0.1)
        state = observer.run(prior, [y]).final
        assert oblique or state.upper[0] - float(x[0]) < 3
        y = [round_down(value) for value in rational(H) @ x + Fraction(0.1)]
        for found in state, observer.run(prior, [y]).final:
            inside = np.all((rational(found.lower) <= x) & (x <= rational(found.upper)))
            escapes += not (found.consistent and inside)
        assert oblique or x[0] - Fraction(found.lower[0]) < 1e-3
    return escapes


@pytest.mark.parametrize("oblique", [False, True])
@pytest.mark.parametrize("n", [2, 6, 13])
def test_the_look_back_keeps_a_rational_truth_in_a_corner(rng, n, oblique):
    assert corner_escapes(rng, n, oblique) == 0


@pytest.mark.usefixtures("no_margins")
def test_without_margins_it_does_not(rng):
    assert corner_escapes(rng, 2, False) > 5


@pytest.mark.parametrize("reject", ["step", "reading"])
@pytest.mark.parametrize("round_noise", [False, True])
@pytest.mark.parametrize("n", [1, 2, 6, 13])
def test_everything_may_change_with_the_step(rng, n, round_noise, reject):
    """Each coefficient and noise is at an end of its interval, in exact arithmetic."""
    T, m, tracks = 8, 3, 3
    A = box(0.8 * np.eye(n) + rng.normal(size=(T, n, n)) / (4 * n), 0.01)
    H = box(rng.normal(size=(tracks, T, m, n)), 0.01 * rng.integers(2, size=(T, m, 1)))
    w, v = rng.uniform(0, 0.02, (T, n)), rng.uniform(0.01, 0.1, (T, m))
    shift = rng.normal(size=(T, n))
    noise = Ellipsoid(shift, w[..., None] ** 2 * np.eye(n)) if round_noise else box(shift, w)

    def extreme(midpoint, radius):
        return rational(midpoint) + rational(radius * rng.choice([-1, 1], np.shape(midpoint)))

    truth, y = np.empty((tracks, T, n), object), np.empty((tracks, T, m))
    for i in range(tracks):
        x = extreme(np.zeros(n), 1)
        for t in range(T):
            push = w[t] * (0.999 * directions(rng, n) if round_noise else rng.choice([-1, 1], n))
            x = extreme(A.midpoint[t], 0.01) @ x + rational(shift[t]) + rational(push)
            exact = extreme(H.midpoint[i, t], H.radius[i, t]) @ x + rational(v[t])
            truth[i, t], y[i, t] = x, [round_down(value) for value in exact]
    y[rng.random(y.shape) < 0.2] = np.nan

    observer = SetObserver(QuasiLinearModel(np.eye(n)), np.eye(1, n), 9, reject=reject)
    state = observer.start(box(np.zeros(n), 1))
    track = observer.run(state, y, A=A, noise=noise, observation=H, noise_bound=v)
    assert track.consistent.all()
    assert np.all((rational(track.lower) <= truth) & (truth <= rational(track.upper)))
    assert all(ellipsoid_holds(track.final.ellipsoid[i], truth[i, -1]) for i in range(tracks))
    assert_array_equal(track.accepted, ~np.isnan(y))
    for t in range(T):
        state = observer.predict(state, A=A[t], noise=noise[t])
        state = observer.update(state, y[:, t], observation=H[:, t], noise_bound=v[t])
    assert state == track.final


def test_a_keyword_that_holds_for_all_steps_equals_that_model(rng):
    plant = PLANTS["six tanks"]
    _, y = plant.simulate(rng, 10, 3)
    other = SetObserver(
        QuasiLinearModel(np.eye(6), noise=Ellipsoid.ball(np.ones(6), 1)), np.eye(6), 5
    )
    for rows in plant.H, plant.H[None], box(plant.H, 0), [plant.H] * 10:
        changes = {"A": plant.A, "noise": box(0, plant.noise), "observation": rows}
        found = other.run(plant.prior, y, **changes, noise_bound=0.2)
        assert found == plant.observer().run(plant.prior, y)


def test_what_belongs_to_a_missing_reading_is_not_read():
    y, rows, bounds = [[np.nan], [0.5]], [[[np.nan, np.inf]], [[1, 1]]], [[-1], [0.1]]
    found = STILL.run(UNIT, y, observation=rows, noise_bound=bounds)
    assert found == STILL.run(UNIT, y, observation=[[1, 1]], noise_bound=0.1)


def test_refusing_a_dead_sensor_costs_what_not_having_it_does(rng):
    plant = PLANTS["six tanks"]
    truth, missing = plant.simulate(rng, 60, 11)
    missing[np.arange(11), 20:, np.arange(11) % 3] = np.nan
    stuck = np.nan_to_num(missing, nan=1e4)
    found, expected = (
        plant.observer(reject="reading").run(plant.prior, y) for y in (stuck, missing)
    )
    assert holds(found, truth)
    assert_array_equal([found.lower, found.upper], [expected.lower, expected.upper])
    assert_array_equal(found.accepted, ~np.isnan(missing))
    assert_array_equal(found.consistent, found.accepted.all(axis=-1))
    assert not plant.observer().run(plant.prior, stuck).accepted[:, 20:].any()


def test_a_reading_may_miss_the_box_or_the_ellipsoid_and_two_may_miss_each_other():
    observer = SetObserver(QuasiLinearModel(I2), [[1, 1], [1, 0], [1, 0]], 0.1, reject="reading")
    state = observer.update(observer.start(Ellipsoid.ball([0, 0], 1)), [1.8, 0.5, np.nan])
    assert state.accepted.tolist() == [False, True, False]
    assert observer.update(observer.start(UNIT), [0, 1.2, 0]).accepted.tolist() == [
        True,
        False,
        True,
    ]
    state = observer.update(observer.start(UNIT), [0, 0.5, -0.5])
    assert not state.consistent and not state.accepted.any()
    assert_array_equal(state.upper, UNIT.upper)


def test_no_reading_is_accepted_before_an_update():
    start = STILL.start(UNIT)
    states = np.stack([start, STILL.predict(STILL.update(start, [0])), STILL.update(start, [0])])
    assert states.accepted.tolist() == [[False], [False], [True]]


def test_a_bad_step_of_one_track_spoils_no_other(rng):
    A, y = np.tile(I2, (4, 3, 1, 1)), rng.uniform(-0.1, 0.1, (3, 1))
    expected = STILL.run(UNIT, y, A=A)
    A[2, 1, 0, 0] = np.nan
    with el.options(invalid="nan"):
        found = STILL.run(UNIT, y, A=A)
    assert found[[0, 1, 3]] == expected[[0, 1, 3]]
    assert np.isnan(found.lower[2]).all() and not found.accepted[2].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.eye(3)}, r"A must have shape \(..., 2, 2\)"),
        ({"A": [I2] * 3}, "A must hold for all steps or for each of the 2, but has 3"),
        ({"A": [I2, np.nan * I2]}, r"A\[1, 0, 0\] is nan"),
        ({"noise": box([0, 0, 0], 1)}, r"noise must have shape \(..., 2\)"),
        ({"noise": Ellipsoid.ball(np.zeros((5, 2)), 1)}, "noise must hold for all steps"),
        ({"observation": I2}, "observation has 2 rows and the observer 1, so it needs a noise_b"),
        ({"observation": I2, "noise_bound": 1}, r"y must have shape \(..., T, 2\)"),
        ({"observation": [[[1, 0]], [[0, np.inf]]]}, r"observation\[1, 0, 1\] is inf"),
        ({"noise_bound": [[1], [-1]]}, r"noise_bound\[1, 0\] is -1"),
        ({"noise_bound": np.nan}, "noise_bound is not finite"),
        ({"noise_bound": [1, 1]}, r"noise_bound must have shape \(..., 1\)"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        STILL.run(UNIT, [[0], [0]], **changes)


def test_a_bad_observer_is_named():
    with pytest.raises(ValueError, match="reject must be one of 'step', 'reading'"):
        SetObserver(STILL.model, I2, 1, reject="all")
    with pytest.raises(TypeError, match="give a function or an Interval to the run"):
        SetObserver(STILL.model, np.sin, 1)
    with pytest.raises(TypeError, match="give the identity, and the function to the run"):
        QuasiLinearModel(np.sin)
    with pytest.raises(TypeError, match="noise must be of type Interval or Ellipsoid"):
        STILL.run(UNIT, [[0]], noise=0.1)
