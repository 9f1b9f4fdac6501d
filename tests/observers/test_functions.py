"""Plain functions as models: each operation against 60 digits, and what a trace must refuse."""

import itertools
import math
import tracemalloc

import dask.array as da
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plants import box, holds

import ellipsa as el
from ellipsa import Ellipsoid, Interval, QuasiLinearModel, SetObserver

I2 = np.eye(2)
STILL, UNIT = SetObserver(QuasiLinearModel(I2), [[1, 0]], 1), box([1, 1], 0.1)
#: Each takes two numbers and a module. The second is the least that both may be.
OPERATIONS = {
    "add": (lambda a, b, m: a + b, -np.inf),
    "subtract": (lambda a, b, m: a - b, -np.inf),
    "multiply": (lambda a, b, m: a * b, -np.inf),
    "scale": (lambda a, b, m: 0.1 * a - 0.7, -np.inf),
    "divide": (lambda a, b, m: a / b, 1e-9),
    "square": (lambda a, b, m: a**2, -np.inf),
    "cube": (lambda a, b, m: -(a**3), -np.inf),
    "inverse square": (lambda a, b, m: (-a) ** -2, 1e-9),
    "abs": (lambda a, b, m: abs(a - b), -np.inf),
    "exp": (lambda a, b, m: m.exp(a / 1024), -np.inf),
    "log": (lambda a, b, m: m.log(a), 1e-9),
    "sqrt": (lambda a, b, m: m.sqrt(a), 0),
    "sin": (lambda a, b, m: m.sin(a), -np.inf),
    "cos": (lambda a, b, m: m.cos(a), -np.inf),
    "hypot": (lambda a, b, m: m.hypot(a, b), -np.inf),
}


def link_of(state):
    """Return J, b and r of the step that led to a state."""
    n = state.dim
    b, r, J = np.split(state._link[..., 1 + 2 * n :], [n, 2 * n], axis=-1)
    return J.reshape(*b.shape, n), b, r


def escapes(rng, formula, least=-np.inf, size=60, n=2):
    """Count the exact images outside the box or the linear form, at corners, middles and zeros."""
    center = rng.normal(size=(size, n)) * 10.0 ** rng.integers(-3, 5, (size, 1))
    center = abs(center) + least if least > -np.inf else center
    radius = (
        abs(center) * rng.choice([3, 0.5, 1e-4, 1e-9, 1e-15, 0], (size, 1)) * rng.random((size, n))
    )
    prior = Interval(np.maximum(center - radius, least), center + radius)
    observer = SetObserver(QuasiLinearModel(np.eye(n)), np.eye(1, n), 1)
    state = observer.predict(observer.start(prior), A=lambda x: [formula(x[0], x[1], np), *x[1:]])
    (J, b, r), count = link_of(state), 0
    with mp.workdps(60):
        for i in range(size):
            low, high = prior.lower[i, :2], prior.upper[i, :2]
            places = low, high, (low + high) / 2, np.clip(0, low, high), rng.uniform(low, high)
            for x in itertools.product(*np.transpose(places).tolist()):
                value = formula(*map(mp.mpf, x), mp)
                rest = value - mp.fdot(J[i, 0, :2].tolist(), x) - float(b[i, 0])
                inside = float(state.lower[i, 0]) <= value <= float(state.upper[i, 0])
                count += not (inside and abs(rest) <= float(r[i, 0]))
    return count


@pytest.mark.parametrize("n", [2, 13])
@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_holds_its_exact_images(rng, name, n):
    assert escapes(rng, *OPERATIONS[name], n=n) == 0


@pytest.mark.usefixtures("no_margins")
@pytest.mark.parametrize("name", OPERATIONS)
def test_without_margins_each_loses_some(rng, name):
    assert escapes(rng, *OPERATIONS[name]) > 0


def random_formula(rng, depth):
    if depth == 0:
        pick, constant = rng.integers(3), rng.normal()
        return lambda a, b, m: (a, b, constant * a)[pick]
    first, second = random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth))
    name = rng.choice([name for name in OPERATIONS if name != "exp"])
    operation, least = OPERATIONS[name]
    safe = (lambda x: x) if least < 0 else (lambda x: abs(x) + 0.5)
    return lambda a, b, m: operation(safe(first(a, b, m)), safe(second(a, b, m)), m)


def test_random_formulas_hold_their_exact_images(rng):
    assert sum(escapes(rng, random_formula(rng, 3), size=6) for _ in range(60)) == 0


@pytest.mark.parametrize("center", [0, 1e-300, 1e-160, 1e14, 1e16, 1e100])
def test_the_ends_of_the_range(center):
    for name in ("sin", "cos", "sqrt", "hypot", "abs"):
        formula, prior = OPERATIONS[name][0], Interval([center, 0], [2 * center, 0])
        state = STILL.predict(STILL.start(prior), A=lambda x, f=formula: [f(*x, np), 0])
        with mp.workdps(150):
            for x in center, 1.5 * center, 2 * center:
                assert float(state.lower[0]) <= formula(mp.mpf(x), 0, mp) <= float(state.upper[0])


def test_reference_numbers():
    start = STILL.start(Interval([0.4, 1], [0.6, 3]))
    J, b, r = link_of(STILL.predict(start, A=lambda x: [np.sin(x[0]) * x[1], x[1]]))
    assert_allclose([*J[0], b[0], r[0]], [1.755165, 0.477995, -0.877583, 0.092050], atol=1e-6)
    start = STILL.start(Interval([2, 3], [4, 5]))
    J, b, r = link_of(STILL.predict(start, A=lambda x: [np.hypot(*x), x[1]]))
    assert_allclose([*J[0], b[0], r[0]], [0.6, 0.8, 0.131321, 0.131321], atol=1e-6)


@pytest.mark.parametrize("name", [name for name in OPERATIONS if name != "abs"])
def test_the_remainder_is_of_second_order(name):
    start = STILL.start(box([1.3, 0.7], np.array([[1e-2], [1e-4]])))
    _, _, r = link_of(STILL.predict(start, A=lambda x: [OPERATIONS[name][0](*x, np), x[1]]))
    assert r[1, 0] < 1.1e-4 * r[0, 0] + 1e-12


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sin(x) + np.cos(x[::-1]) ** 2,
        lambda x: [[1, 0.5], [0, 2]] @ x - np.array([3, 4]) * x[0],
        lambda x: x / np.linalg.norm(x),
        lambda x: (np.sum(x) / 2, np.prod(x)),
        lambda x: np.array([np.polyval([1, -2, 3], x[0]), np.float32(2) * x[1] ** 0.5]),
        lambda x: np.hypot(x, 1) + abs(x) + np.square(x) + np.exp(-x) + np.fabs(+x),
        lambda x: np.concatenate([x[1:] ** -0.5, [np.hypot(3, x[0]) ** 0]]),
        lambda x: x[0] ** np.array([2, 3]) + np.reciprocal(x[1]),
        lambda x: np.add(x, x[0], out=x),
        np.log,
    ],
)
def test_functions_as_people_write_them(function):
    point = np.array([1.3, 0.7])
    state = STILL.run(box(point, 1e-9), [[np.nan]], A=function).final
    assert_allclose([state.lower, state.upper], [function(point.copy())] * 2, atol=1e-7)


def vehicle(rng, T, tracks):
    d, turn = rng.uniform(0.5, 1, (tracks, T)), rng.normal(0, 0.1, T)
    beacons = rng.uniform(-30, 30, (T, 2))

    def move(x, k):
        ahead, heading = d[:, k], x[2] + turn[k]
        return [x[0] + ahead * np.cos(heading), x[1] + ahead * np.sin(heading), heading]

    def sense(x, k):
        return [np.hypot(x[0] - beacons[k, 0], x[1] - beacons[k, 1]), x[2]]

    x, truth, y = np.zeros((3, tracks, 1)), [], []
    for t in range(T):
        x = np.array(move(x, [t])) + rng.choice([-0.00999, 0.00999], x.shape)
        truth.append(x[..., 0].T)
        y.append(np.array(sense(x, t))[..., 0].T + rng.choice([-0.0999, 0.0999], (tracks, 2)))
    return move, sense, np.stack(truth, 1), np.stack(y, 1)


def test_a_vehicle_among_beacons_in_a_run_and_in_steps(rng):
    move, sense, truth, y = vehicle(rng, 60, 11)
    y[rng.random(y.shape) < 0.1] = np.nan
    observer = SetObserver(
        QuasiLinearModel(np.eye(3), noise=box([0, 0, 0], 0.01)), np.eye(2, 3), 0.1
    )
    state = observer.start(box(0, [3, 3, 0.3]))
    track = observer.run(state, y, A=move, observation=sense)
    assert holds(track, truth) and track.ellipsoid.contains(truth).all() and track.consistent.all()
    assert np.median(track.final.upper - track.final.lower) < 1
    for t in range(60):
        state = observer.predict(state, A=lambda x, t=t: move(x, np.array([[t]])))
        state = observer.update(state, y[:, t], observation=lambda x, t=t: sense(x, t))
    assert state == track.final


def test_a_function_replaces_the_terms_but_not_the_input_or_the_noise():
    noise = Ellipsoid([1, 0], np.diag([0.01, 0]))
    model = QuasiLinearModel(box(I2, 9), state_terms=np.ones((2, 2, 2)), B=[[0], [2]], noise=noise)
    state = SetObserver(model, [[1, 0]], 1).run(UNIT, [[np.nan]], [[3]], A=np.square).final
    assert_allclose([state.lower, state.upper], [[1.71, 6.81], [2.31, 7.21]], rtol=1e-12)


def test_constants_may_be_intervals_and_lazy():
    gain, push = Interval(2, 3), box([1.0, 2], 0.5)
    track = STILL.run(UNIT, [[np.nan]] * 2, A=lambda x, k: [gain * x[0], x[1] + push[k]])
    assert_allclose([track.final.lower, track.final.upper], [[3.6, 2.9], [9.9, 5.1]], rtol=1e-12)
    gains = np.arange(10.0).reshape(5, 2, 1)
    eager, lazy = (
        STILL.run(UNIT, [[np.nan]] * 2, A=lambda x, *, g=g: [x[0] * g, x[1]])
        for g in (gains, da.from_array(gains, 2))
    )
    assert isinstance(lazy.lower, da.Array) and lazy.compute() == eager


def test_the_constants_of_a_missing_reading_are_not_read():
    east = np.array([np.nan, 9])
    track = STILL.run(
        UNIT, [[np.nan], [8]], observation=lambda x, k: np.hypot(x[0] - east[k], x[1])
    )
    assert track.accepted.tolist() == [[False], [True]]
    with pytest.raises(ValueError, match="function observation is not finite"):
        STILL.run(UNIT, [[8], [8]], observation=lambda x, k: [x[0] - east[k]])


@pytest.mark.parametrize("formula", [np.reciprocal, np.log, np.sqrt, lambda a: np.exp(-1e3 * a)])
def test_a_set_beyond_the_domain_fails_its_own_track(formula):
    priors = Interval([[1, 0], [-2, 0]], [[2, 0], [0 if formula is np.reciprocal else -1, 0]])
    with pytest.raises(ValueError, match=r"item\[1\] has bounds over which the function A is not"):
        STILL.run(priors, [[np.nan]], A=lambda x: [0 * np.sin(formula(x[0])), x[1]])
    with el.options(invalid="nan"):
        found = STILL.run(priors, [[np.nan]], A=lambda x: [formula(x[0]), x[1]])
    assert_array_equal(np.isnan(found.final.lower[:, 0]), [False, True])


U = np.array([[1.0, 2], [3, 4]])  # two steps of two inputs, so that shapes agree by chance


def into_floats(x, k):
    result = np.zeros(2)
    result += x[0]
    return result


@pytest.mark.parametrize(
    ("function", "kind", "message"),
    [
        (lambda x, k: [max(x[0], 1), x[1]], TypeError, "A compares the state"),
        (lambda x, k: [1 if x[0] == 1 else x[0], x[1]], TypeError, "A compares the state"),
        (lambda x, k: [x[0] or 1, x[1]], TypeError, "branches on it"),
        (lambda x, k: np.where(x > 0, x, 0), TypeError, "A compares the state"),
        (lambda x, k: [U[k, 0] < x[0], x[1]], TypeError, "A compares the state"),
        (lambda x, k: np.clip(x, 0, 1), TypeError, "A compares the state"),
        (lambda x, k: np.sign(x), TypeError, "A compares the state|unorderable"),
        (lambda x, k: [math.sin(x[0]), x[1]], TypeError, "A turns the state into a float"),
        (lambda x, k: [np.tan(x[0]), x[1]], TypeError, "A applies tan to the state"),
        (lambda x, k: np.tan(x), TypeError, "tan"),
        (lambda x, k: [x[0] % 1, x[1]], TypeError, "%"),
        (lambda x, k: [2 ** x[0], x[1]], TypeError, "state in an exponent"),
        (lambda x, k: x**1.5, TypeError, "to the power 1.5"),
        (lambda x, k: [1j * x[0], x[1]], TypeError, "a constant in A must hold real numbers"),
        (into_floats, TypeError, "stores the state in an array of numbers"),
        (lambda x, k: [x[0] + U[k][0], x[1]], ValueError, r"entry 0 .* of shape \(1, 2\)"),
        (lambda x, k: [x[0], x[1] + U[:, :1][k][0]], ValueError, r"entry 1 .* of shape \(1, 1\)"),
        (lambda x, k: [x[0] + U[:, 0], x[1]], ValueError, r"as u\[k, 0\] has"),
        (lambda x, k: U[k, 0] * x, ValueError, r"entry 0 .* of shape \(2,\)"),
        (lambda x, dt=0.1: dt * x, TypeError, "the step as its parameter dt"),
        (lambda x, u: [x[0] + u, x[1]], TypeError, "the step as its parameter u"),
        (lambda x, k: [np.linalg.norm(x - U[k]), x[1]], ValueError, "over b.k. mixes them"),
        (lambda x, k: [x[0] + np.sum(U[k]), x[1]], ValueError, "over b.k. mixes them"),
        (
            lambda x, k: [x[0] + U[k, 0] * np.max(U[k] - 9 * k[..., None]), x[1]],
            ValueError,
            "mixes",
        ),
        (lambda x, k: [x[0]], ValueError, "A must return 2 entries"),
        (lambda x, k: None, ValueError, "A must return a sequence, not NoneType"),
        (lambda x, k: x * np.nan, ValueError, "function A is not finite"),
    ],
)
def test_what_a_trace_would_get_wrong_is_refused(function, kind, message):
    with pytest.raises(kind, match=message):
        STILL.run(UNIT, [[np.nan]] * 2, A=function)


def test_a_single_step_has_no_k_and_a_run_may_hold_whole_constants():
    with pytest.raises(TypeError, match=r"A is called as A\(x\) in a single step"):
        STILL.predict(STILL.start(UNIT), A=lambda x, k: x)
    y, gains = [[np.nan]] * 2, U[:, :1]
    found = STILL.run(UNIT, y, A=lambda x, k: [x[0] * gains, x[1] + U[k, 1]])
    assert found == STILL.run(UNIT, y, A=lambda x, k: [x[0] * U[k, 0], x[1] + U[k, 1]])


@pytest.mark.parametrize("reject", ["step", "reading"])
@pytest.mark.parametrize(("sensor", "reading"), [(np.square, -1), (np.exp, 0.8), (np.sin, 1.2)])
def test_a_reading_beyond_the_range_of_its_function_is_refused(reject, sensor, reading):
    observer = SetObserver(QuasiLinearModel([[1]]), [[1]], 0.1, reject=reject)
    state = observer.update(observer.start(Interval([0], [3])), [reading], observation=sensor)
    assert not state.consistent and not state.accepted.any()
    assert (state.lower[0], state.upper[0]) == (0, 3)


def test_a_value_from_an_earlier_trace_is_refused():
    kept = []

    def remembering(x):
        kept.append(x[0])
        return [x[0] + kept[0], x[1]]

    state = STILL.predict(STILL.start(UNIT), A=remembering)
    with pytest.raises(ValueError, match="A uses a value that it kept from an earlier call"):
        STILL.predict(state, A=remembering)


def test_a_long_run_takes_the_memory_of_its_results_and_constants():
    y, push = np.zeros((100_000, 1)), np.zeros(100_000)
    observer = SetObserver(QuasiLinearModel(I2, noise=box([0, 0], 0.1)), [[1, 0]], 1)
    tracemalloc.start()
    observer.run(UNIT, y, A=lambda x, k: [0.5 * np.sin(x[1]) + push[k], 0.5 * x[0]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 13 * len(y)  # ten numbers a step, and one constant


def test_the_example_reads_a_drive_and_names_what_is_wrong(run_example):
    rows = "".join(
        f"1;0;{9 * (-1) ** t};20;{np.hypot(t - 9 * (-1) ** t, 20):.2f}\n" for t in range(1, 9)
    )
    text = "Distance;Turn;beacon_x;beacon_y;range\n" + rows.replace(".", ",") + "1;0;;;\n"
    assert "9 steps, 8 ranges, 0 refused" in run_example("radio_ranges", text, "--start", *"000")
    with pytest.raises(SystemExit, match="give --start"):
        run_example("radio_ranges", text)
    with pytest.raises(SystemExit, match="line 11 has a range, but not its beacon"):
        run_example("radio_ranges", text + "1;0;;;5\n")
