"""What the four estimators have in common: one way to call them, and one way to answer."""

import inspect
import pickle
import re
import signal
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ellipsa as el

I2 = np.eye(2)
A = np.array([[0.9, 0.1], [-0.1, 0.9]])
BALL = el.Ellipsoid.ball([0, 0], 1)
STEPS = 70  # past two of the loop's looks at signals and at the bar


class Case(NamedTuple):
    build: Callable  # takes the size of the measurement's noise, or a batch of sizes
    prior: object
    z: tuple  # the shape of one step's measurement
    u: int  # the length of one step's input
    series: str  # what `run` calls the measurements
    shown: tuple  # the arrays that a state has once, and a track for each step

    def data(self, rng, *shape):
        """Return measurements and inputs that are small enough to suit the model."""
        return rng.uniform(-0.1, 0.1, shape + self.z), rng.uniform(-1e-3, 1e-3, (*shape, self.u))

    def read(self, value):
        sets = getattr(value, "support", None) or value.ellipsoid
        names = *self.shown, "consistent"
        return [*(getattr(value, name) for name in names), sets.center, sets.shape_matrix]

    def assert_same(self, value, other, at=...):
        for found, expected in zip(self.read(value), self.read(other), strict=True):
            assert_array_equal(found, expected[at], strict=True)


def observer(kind):
    noise = el.Interval.from_midpoint([0, 0], 0.01)
    model = el.QuasiLinearModel(A, B=[[0], [1]], noise=noise)

    def build(size=0.5):
        return kind(model, I2, np.multiply.outer(size, [1, 1]))

    return Case(build, BALL, (2,), 1, "y", ("lower", "upper"))


def uniform(radius):
    return el.TruncatedGaussian.uniform(el.Ellipsoid.ball([0, 0], radius))


def truncated_filter(size=0.5):
    return el.TruncatedGaussianFilter(
        A, I2, uniform(size), process_noise=uniform(0.01), control=[[0], [1]]
    )


def tracker(size=0.5):
    return el.ExtendedObjectTracker(np.multiply.outer(size, I2), velocity_noise=I2 / 99, gate=1e-3)


OBJECT = el.ExtendedObject.from_ellipsoid(BALL, velocity_cov=I2 / 99)
CASES = {
    "SetObserver": observer(el.SetObserver),
    "ThickObserver": observer(el.ThickObserver),
    "filter": Case(truncated_filter, uniform(1), (2,), 1, "z", ("mean", "cov")),
    "tracker": Case(tracker, OBJECT, (3, 2), 7, "scans", ("mean", "cov")),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def e(case):
    return case.build()


def test_the_arguments_have_the_same_names(case, e):
    for method, names in [
        (e.start, ["prior"]),
        (e.predict, ["state", "u"]),
        (e.update, ["state", "z"]),
        (e.run, ["prior", case.series, "u"]),
    ]:
        parameters = inspect.signature(method).parameters
        assert list(parameters)[: len(names)] == names
        assert "u" not in names or parameters["u"].default is None
    progress = inspect.signature(e.run).parameters["progress"]
    assert (progress.kind, progress.default) == (progress.KEYWORD_ONLY, False)


@pytest.mark.parametrize("batch", [(), (5,)])
def test_a_run_equals_its_steps_bit_for_bit(rng, case, e, batch):
    z, u = case.data(rng, *batch, STEPS)
    z[rng.random(z.shape) < 0.1] = np.nan
    before = (slice(None),) * len(batch)
    z[(*before, 7)] = 1e3
    track, state = e.run(case.prior, z, u=u), e.start(prior=case.prior)
    for t in range(STEPS):
        at = (*before, t)
        state = e.update(state=e.predict(state=state, u=u[at]), z=z[at])
        case.assert_same(state, track, at)
    case.assert_same(state, track.final)
    assert_array_equal(track.consistent, np.broadcast_to(np.arange(STEPS) != 7, (*batch, STEPS)))


def test_a_run_goes_on_from_a_final_state(rng, case, e):
    z, u = case.data(rng, STEPS)
    first = e.run(case.prior, z[:33], u[:33])
    case.assert_same(e.start(first.final), first.final)
    case.assert_same(e.run(first.final, z[33:], u[33:]), e.run(case.prior, z, u), slice(33, None))


def test_a_pickle_in_mid_run_goes_on_with_the_same_bits(rng, case, e):
    z, _ = case.data(rng, 9)
    z[3] = 1e3
    first = e.run(case.prior, z[:4])
    twin, track, predicted = pickle.loads(pickle.dumps((e, first, e.predict(first.final))))
    case.assert_same(track.final, first.final)
    whole = e.run(case.prior, z)
    case.assert_same(twin.run(track.final, z[4:]), whole, slice(4, None))
    case.assert_same(twin.update(predicted, z[4]), whole, 4)


@pytest.mark.parametrize(("reading", "consistent"), [(np.nan, True), (1e3, False)])
def test_missing_or_contradictory_data_leave_the_prediction(rng, case, e, reading, consistent):
    start = e.start(case.prior)
    predicted = e.predict(start)
    state = e.update(predicted, np.full(case.z, reading))
    assert start.consistent
    assert predicted.consistent
    assert state.consistent == consistent
    assert e.predict(state).consistent
    informed = e.update(predicted, case.data(rng)[0])
    assert informed.consistent
    for name in case.shown:
        assert_array_equal(getattr(state, name), getattr(predicted, name))
        assert not np.array_equal(getattr(informed, name), getattr(predicted, name))


@pytest.mark.parametrize("batch", [(), (3,)])
def test_no_steps_leave_the_prior(rng, case, e, batch):
    refused = e.update(e.start(case.prior), np.full(case.z, 1e3))
    for prior in (case.prior, refused):
        track = e.run(prior, *case.data(rng, *batch, 0))
        assert track.consistent.shape == (*batch, 0)
        assert track.final.batch_shape == batch
        case.assert_same(track.final[(0,) * len(batch)], e.start(prior))


def test_a_batch_of_models_equals_each_model_alone(rng, case):
    sizes, (z, u) = np.array([0.3, 0.5, 0.9]), case.data(rng, 6)
    many = case.build(sizes)
    start, track = many.start(case.prior), many.run(case.prior, z, u)
    assert many.batch_shape == start.batch_shape == track.batch_shape == (3,)
    stepped = many.update(many.predict(start, u[0]), z[0])
    for i, one in enumerate(map(case.build, sizes)):
        alone = one.run(case.prior, z, u)
        case.assert_same(start[i], one.start(case.prior))
        case.assert_same(stepped[i], alone, 0)
        case.assert_same(track[i], alone)
    with pytest.raises(ValueError, match=r"do not broadcast: \w+ \(3,\), prior \(2,\)"):
        many.start(case.prior[None][[0, 0]])


def test_a_bar_counts_every_step_and_changes_nothing(rng, case, e, capsys):
    z, u = case.data(rng, 3, STEPS)
    quiet = e.run(case.prior, z, u)
    assert not capsys.readouterr().err
    case.assert_same(e.run(case.prior, z, u, progress=True), quiet)
    assert f"{3 * STEPS}/{3 * STEPS}" in capsys.readouterr().err


@pytest.mark.parametrize("batch", [(), (4,)])
def test_the_errors_of_a_step_show_no_axis_of_time(rng, case, e, batch):
    state = e.start(case.prior)
    for name, call, good in zip("zu", (e.update, e.predict), case.data(rng, *batch), strict=True):
        bad, last = good.copy(), tuple(length - 1 for length in good.shape)
        bad[last] = np.inf
        with pytest.raises(ValueError, match=re.escape(f": {name}{list(last)} is inf")):
            call(state, bad)
        length, long = good.shape[-1], np.concatenate([good, good], axis=-1)
        source = "( to match (observer|filter|state))?"
        message = rf"^{name} must have shape \(\.\.\., (k, )?{length}\){source}"
        given = re.escape(f", but has shape {long.shape}")
        with pytest.raises(ValueError, match=f"{message}{given}$"):
            call(state, long)


def test_the_errors_of_a_run_show_the_step(rng, case, e):
    z, _ = case.data(rng, 5)
    z[3] = np.inf
    with pytest.raises(ValueError, match=re.escape(f"{case.series}{[3] + [0] * len(case.z)} is")):
        e.run(case.prior, z)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a repeating signal")
def test_ctrl_c_stops_one_long_track(case, e):
    # Signals that wait for the end of a compiled call are handled as one. So a third, handled at
    # the same place, shows that the kernel looks for them while it runs.
    places = []

    def press(_, frame):
        places.append((frame, frame.f_lasti))
        if places.count(places[-1]) == 3:
            raise KeyboardInterrupt

    z = np.broadcast_to(0.05, (2 * 10**6, *case.z))
    previous = signal.signal(signal.SIGVTALRM, press)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt):
            e.run(case.prior, z)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert e.run(case.prior, z[:3]).consistent.all()
