"""The filter and SetObserver on systems with directions that no sensor sees."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import directions

import ellipsa as el
from ellipsa import Ellipsoid, TruncatedGaussian

COS, SIN = np.cos(0.3), np.sin(0.3)


def turning(rate):
    return [[1, 0, 0], [0, rate * COS, -rate * SIN], [0, rate * SIN, rate * COS]]


# The transition, the observation and the gain of a process noise in the unit ball.
SYSTEMS = {
    "constant": (np.eye(2), [[1, 0]], [[0.1], [0]]),
    "bias": (np.eye(2), [[1, 1]], [[0.1], [0]]),
    "beside a stable state": (np.diag([0.5, 1]), [[1, 0]], [[0.1], [0]]),
    "stable": (np.diag([1, 0.95]), [[1, 0]], [[0.1], [0]]),
    "stable with noise": (np.diag([1, 0.95]), [[1, 0]], 0.1 * np.eye(2)),
    "walk": (np.eye(2), [[1, 0]], 0.1 * np.eye(2)),
    "damped turn": (turning(0.99), [[1, 0, 0]], [[0.1], [0], [0]]),
    "turn": (turning(1), [[1, 0, 0]], [[0.1], [0], [0]]),
    "two sensors": (np.diag([1, 1, 1, 0.95]), np.eye(4)[:2], 0.1 * np.eye(4)[:, :2]),
}
both = pytest.mark.parametrize("kind", ["filter", "observer"])


def uniform(n):
    return TruncatedGaussian.uniform(Ellipsoid.ball(np.zeros(n), 1))


def build(kind, system, units=1.0):
    """Return an estimator whose sensors are good to 1, and a prior of radius 3."""
    A, H, G = (np.array(part, float) for part in system)
    k = np.broadcast_to(units, len(A))
    A, H, G = A * (k[:, None] / k), H / k, G * k[:, None]
    prior = TruncatedGaussian.radial(0 * k, np.diag(k * k), 9)
    if kind == "observer":
        model = el.QuasiLinearModel(A, noise=Ellipsoid(0 * k, G @ G.T))
        return el.SetObserver(model, H, 1), prior.support
    process = {"process_noise": uniform(G.shape[1]), "noise_gain": G}
    return el.TruncatedGaussianFilter(A, H, uniform(len(H)), **process), prior


def half_widths(track):
    return np.sqrt(np.diagonal(track.ellipsoid.shape_matrix, 0, -2, -1))


def reachable(system, steps):
    """The exact half-widths of the set that prediction alone allows."""
    A, _, G = (np.array(part, float) for part in system)
    power, pushed, widths = np.eye(len(A)), 0, []
    for _ in range(steps):
        pushed = pushed + np.linalg.norm(power @ G, axis=1)
        power = A @ power
        widths.append(3 * np.linalg.norm(power, axis=1) + pushed)
    return np.array(widths)


def extremes(rng, system, tracks, steps):
    """States and measurements with everything on its bound. Half the pushes never change."""
    A, H, G = (np.array(part, float) for part in system)
    inside = 1 - 1e-9
    w = inside * directions(rng, tracks, steps, G.shape[1])
    w[::2] = w[::2, :1]
    x, truth = 3 * inside * directions(rng, tracks, len(A)), np.empty((tracks, steps, len(A)))
    for t in range(steps):
        x = truth[:, t] = x @ A.T + w[:, t] @ G.T
    return truth, truth @ H.T + inside * directions(rng, tracks, steps, len(H))


@both
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_bounds_hold_and_stay_near_those_of_exact_prediction(rng, kind, name):
    system = SYSTEMS[name]
    estimator, prior = build(kind, system)
    truth, z = extremes(rng, system, 8, 1000)
    z[:4] = truth[:4] @ np.transpose(system[1]) + uniform(z.shape[-1]).rvs((4, 1000), rng=rng)
    z[3] = z[5, 300:600] = np.nan
    track = estimator.run(prior, z)
    assert track.consistent.all()
    assert track.ellipsoid.contains(truth).all()
    if kind == "observer":
        assert np.all((track.lower <= truth) & (truth <= track.upper))
    # Below 1e-6 a mode has decayed, and what is left may be the rounding of the others.
    limit = 12 if name == "stable with noise" else 6
    assert np.max(half_widths(track) / (reachable(system, 1000) + 1e-6)) < limit


@both
@pytest.mark.parametrize("name", ["bias", "damped turn", "walk"])
def test_outliers_are_flagged_for_a_hundred_thousand_steps(kind, name):
    estimator, prior = build(kind, SYSTEMS[name])
    z, outliers = uniform(1).rvs(100_000, rng=0), [250, 5000, 99_990]
    z[outliers] = 10
    track = estimator.run(prior, z)
    assert_array_equal(np.flatnonzero(~track.consistent), outliers)
    most = {"bias": 15, "damped turn": 1e-100, "walk": 5e4}[name]
    assert half_widths(track)[-1, 1] < most


@both
@pytest.mark.parametrize("push", [0.1, 0])
def test_a_measured_unstable_state_may_drive_a_hidden_one(kind, push):
    estimator, prior = build(kind, ([[1.2, 0], [0.05, 0.95]], [[1, 0]], [[push], [0]]))
    track = estimator.run(prior, uniform(1).rvs(5000, rng=0))
    assert track.ellipsoid.contains([0, 0]).all()
    widths = half_widths(track)
    assert widths[:, 0].max() < 2
    assert widths[2500:].max() < 2 * widths[:2500].max() < 200


@both
@pytest.mark.parametrize("name", ["bias", "stable with noise", "damped turn"])
def test_steps_pickles_and_single_tracks_equal_a_run(rng, kind, name):
    estimator, prior = build(kind, SYSTEMS[name])
    _, z = extremes(rng, SYSTEMS[name], 5, 300)
    z[rng.random(z.shape) < 0.2] = np.nan
    z[1, 70] = 1e6
    whole, state = estimator.run(prior, z).ellipsoid, estimator.start(prior)
    for t in range(200):
        state = estimator.update(estimator.predict(state), z[:, t])
    assert_array_equal(state.ellipsoid.shape_matrix, whole.shape_matrix[:, 199])
    for middle in (state, estimator.run(prior, z[:, :200]).final):
        rest = estimator.run(pickle.loads(pickle.dumps(middle)), z[:, 200:]).ellipsoid
        assert_array_equal(rest.center, whole.center[:, 200:])
        assert_array_equal(rest.shape_matrix, whole.shape_matrix[:, 200:])
    assert_array_equal(estimator.run(prior, z[2]).ellipsoid.shape_matrix, whole.shape_matrix[2])


@both
@pytest.mark.parametrize("units", [[1e-100, 1e-100], [1e100, 1e100], [1e-40, 3e50]])
def test_the_cap_does_not_depend_on_units(kind, units):
    z = uniform(1).rvs(100, rng=0)
    plain, scaled = (build(kind, SYSTEMS["bias"], k) for k in (1.0, np.array(units)))
    found, wanted = (half_widths(estimator.run(prior, z)) for estimator, prior in (scaled, plain))
    assert_allclose(found / units, wanted, rtol=1e-6)


@pytest.mark.parametrize("far", [0, 1e6])
def test_the_cap_holds_an_exact_trajectory_that_touches_it(far):
    # A turn by a quarter and a bit, from the edge of the prior, which the cap follows to rounding.
    A = np.array([[1, 0, 0], [0, 0.01, -1], [0, 1, 0.01]])
    model = el.QuasiLinearModel(A, noise=el.Interval([-0.1, 0, 0], [0.1, 0, 0]))
    z = uniform(1).rvs(150, rng=0)
    track = el.SetObserver(model, [[1, 0, 0]], 1).run(Ellipsoid.ball([0, far, 0], 1), z)
    exact, power, touched = np.vectorize(Fraction), np.eye(3, dtype=object), 0
    for lower, upper in zip(exact(track.lower), exact(track.upper), strict=True):
        power = exact(A) @ power
        middle, squared = power[1, 1] * Fraction(far), power[1] @ power[1]
        room = min(upper[1] - middle, middle - lower[1])
        assert room > 0
        assert room**2 >= squared
        touched += room**2 < 1.001 * squared
    assert touched > 5


@both
@pytest.mark.parametrize("n", [3, 6, 14])
def test_hidden_directions_need_not_be_coordinates(rng, kind, n):
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = np.diag([1, 1, *rng.uniform(0.9, 1, n - 2)])
    system = turn @ A @ turn.T, turn.T[:1], 0.1 * turn[:, :1]
    estimator, prior = build(kind, system)
    truth, z = extremes(rng, system, 2, 600)
    track = estimator.run(prior, z)
    assert track.consistent.all()
    assert track.ellipsoid.contains(truth).all()
    assert half_widths(track).max() < 2 * n**0.5 * reachable(system, 600).max()
