"""The two guaranteed observers."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import DIMENSIONS, apply, directions, rotations

import ellipsa as el
from ellipsa import Ellipsoid, Interval, QuasiLinearModel, SetObserver, ThickObserver

both = pytest.mark.parametrize("kind", [SetObserver, ThickObserver])
ON_INNER = functools.partial(ThickObserver, keep="inner")


def entries(shape):
    return shape[np.triu_indices(2)]


def holds(track, truth):
    return np.all((track.lower <= truth) & (truth <= track.upper))


def assert_same(a, b):
    for name in ("lower", "upper", "consistent"):
        assert_array_equal(getattr(a, name), getattr(b, name))
    assert_array_equal(a.ellipsoid.shape_matrix, b.ellipsoid.shape_matrix)


def example_82(kind):
    terms = np.zeros((2, 2, 2))
    terms[0, 1, 0] = -0.01
    observer = kind(QuasiLinearModel([[1, 0.05], [0, 0.95]], state_terms=terms), [[1, 0]], 0.5)
    predicted = observer.predict(observer.start(Ellipsoid([1, 1], [[1, 0.9], [0.9, 1]])))
    return predicted, observer.update(predicted, [1.2])


def test_example_82_with_thick_ellipsoids():
    predicted, corrected = (state.thick for state in example_82(ThickObserver))
    assert_allclose(predicted.center, [1.05, 0.94])
    assert_allclose(entries(predicted.factor @ predicted.factor.T), [1.0925, 0.89205, 0.8855])
    assert_allclose([predicted.inner_radius, predicted.outer_radius], [0.949544, 1.050456], 1e-6)
    assert_allclose(corrected.center, [1.174236, 1.041442], atol=1e-6)
    assert_allclose(1 / corrected.inner_radius, 1.990725, atol=1e-6)
    assert_allclose(entries(corrected.outer.shape_matrix), [0.466524, 0.380927, 0.7407], atol=1e-6)


def test_example_82_corrected_on_the_inner_shape():
    predicted, corrected = (state.thick for state in example_82(ON_INNER))
    # Equation (47), written out for the inner set of the prediction and the strip.
    P, h, mu = np.linalg.inv(predicted.inner.shape_matrix), np.array([2, 0]), corrected.center
    offset = mu - predicted.center
    rooms = 1 - np.sqrt(offset @ P @ offset), 1 - abs(h @ mu - 2.4)
    inner = np.linalg.inv(P / rooms[0] ** 2 + np.outer(h, h) / rooms[1] ** 2)
    assert_allclose(mu, [1.174236, 1.041442], atol=1e-6)
    assert_allclose(corrected.inner.shape_matrix, inner, rtol=1e-9)
    assert_allclose([corrected.inner_radius, corrected.outer_radius], [1, 1.990725], atol=1e-6)


def test_without_an_inner_set_a_correction_keeps_the_outer_shape():
    model, y = QuasiLinearModel(np.eye(2)), [[[0.1]], [[1.05]]]
    inner, outer = (run(kind, model, y=y).final for kind in (ON_INNER, ThickObserver))
    assert inner.thick.has_inner.tolist() == [True, False]
    assert inner[1] == outer[1]
    assert inner[0].thick.inner.volume() > outer[0].thick.inner.volume()


def test_example_82_with_the_set_observer():
    predicted, corrected = example_82(SetObserver)
    assert_allclose(predicted.ellipsoid.center, [1.05, 0.935])
    assert_allclose(entries(predicted.ellipsoid.shape_matrix), [1.096633, 0.884935, 0.87862], 1e-6)
    assert_allclose(corrected.ellipsoid.center, [1.155575, 1.020195], atol=1e-6)
    assert_allclose(entries(corrected.ellipsoid.shape_matrix), [0.496053, 0.400293, 0.574289], 2e-6)
    assert_allclose([corrected.lower[1], corrected.upper[1]], [0.262376, 1.778013], atol=1e-6)


@pytest.mark.parametrize(("high", "area"), [(2, 11.676), (0.5, 1.7539), (0.2, 0.8520)])
def test_the_set_observer_on_example_3_1_3(high, area):
    A = Interval([[0.5, -high / 2], [-high / 2, 0.6]], [[0.5, high], [high, 0.6]])
    observer = SetObserver(QuasiLinearModel(A), [[1, 0]], 1)
    state = observer.predict(observer.start(Ellipsoid([0, 0], np.diag([1, 2]))))
    assert_allclose(state.ellipsoid.volume() / np.pi, area, rtol=1e-4)


HOVERCRAFT = Ellipsoid([2, 0.1, 0.01, 0, 0, 0], np.diag([1, 1, 0.1, 1, 1, 1]))


@functools.cache
def hovercraft():
    """(89) of Rauh, Bourgois and Jaulin: A, the state terms, a truth and noise within +-1."""
    rates, terms = np.zeros((6, 6)), np.zeros((6, 6, 6))
    rates[[0, 0, 0, 1, 1], [0, 1, 3, 1, 4]] = -0.102, -0.3, -0.2, -0.002, -0.2
    rates[2, [2, 5]] = -0.1375, 1.25
    terms[2, [0, 1], [1, 0]] = 0.1, -0.1
    A, truth = np.eye(6) + 0.1 * rates, [np.array([2.3, -0.2, 0.1, -0.25, 0, 0.05])]
    for _ in range(1000):
        truth.append((A + np.tensordot(truth[-1], terms, 1)) @ truth[-1])
    draws = [12345 * pow(48271, k, 2147483647) % 2147483647 for k in range(1, 3001)]
    return A, terms, np.array(truth[1:]), 2 * np.reshape(draws, (1000, 3)) / 2147483647 - 1


VIRTUAL = functools.partial(ThickObserver, constant_states=(3, 4, 5))


@pytest.mark.parametrize(
    ("kind", "squared", "noisy", "drift", "widths"),
    [
        (ThickObserver, 5e-3, 1, 0, [0.2856, 0.2827, 0.2948, 2, 2, 2]),
        (VIRTUAL, 5e-3, 1, 0, [0.3724, 0.3699, 0.4056, 2, 2, 2]),
        (SetObserver, 5e-3, 1, 0, [5.180e-3, 5.251e-3, 8.319e-4, 4.514e-3, 1.113e-2, 9.151e-5]),
        (SetObserver, 5e-3, 0, 0, [0.141, 0.141, 0.141, 1.55, 1.71, 0.0654]),
        (SetObserver, 5e-3, 1, 1e-4, [0.0457, 0.0628, 0.0199, 0.137, 0.139, 0.0246]),
        (ThickObserver, 1e-4, 1, 0, [0.04042, 0.03997, 0.04179, 2, 2, 0.4806]),
        (VIRTUAL, 1e-4, 1, 0, [0.05187, 0.05217, 0.05473, 2, 2, 0.9165]),
        (SetObserver, 1e-4, 1, 0, [7.163e-4, 7.114e-4, 1.019e-4, 6.271e-4, 1.568e-3, 1.121e-5]),
    ],
)
def test_the_widths_on_the_hovercraft(kind, squared, noisy, drift, widths):
    A, terms, truth, noise = hovercraft()
    model = QuasiLinearModel(A, state_terms=terms, noise=Interval(-drift, np.full(6, drift)))
    y = truth[:, :3] + noisy * squared**0.5 * noise
    track = kind(model, np.eye(6)[:3], squared**0.5).run(HOVERCRAFT, y)
    assert holds(track, truth)
    assert track.consistent.all()
    assert track.ellipsoid.contains(truth).all()
    found = track.upper[-1] - track.lower[-1]
    if kind is ThickObserver:  # all that the steps and the prior say of the constant states
        found[3:] = track.upper[:, 3:].min(0, initial=1) - track.lower[:, 3:].max(0, initial=-1)
    if kind is SetObserver:  # its figures are without the look back, which matters little here
        assert np.all(abs(found / widths - 0.99) < 0.02)
        prior = HOVERCRAFT.center, HOVERCRAFT.shape_matrix
        lower, upper = el.reference.set_observer(A, terms, drift, *prior, y, squared**0.5)
        widths = upper[-1] - lower[-1]
    # The figures have three or four digits.
    assert_allclose(found, widths, rtol=4e-3 if drift or not noisy else 5e-4)


def test_paper_86_to_89_differ_only_in_the_signs_of_the_disturbances():
    A, terms, truth, noise = hovercraft()
    signs, y = np.array([1, 1, 1, -1, -1, -1]), (truth[:, :3] + 0.01 * noise)[:200]
    ours, flipped = (
        SetObserver(QuasiLinearModel(M, state_terms=terms), np.eye(6)[:3], 0.01).run(HOVERCRAFT, y)
        for M in (A, signs * A * signs[:, None])
    )
    assert_allclose(flipped.upper[:, 3:], -ours.lower[:, 3:], atol=1e-12)


def test_the_set_observer_equals_the_reference(rng):
    A, terms, truth, _ = hovercraft()
    y, drift = truth[:60, :3] + rng.uniform(-0.05, 0.05, (5, 60, 3)), np.full(6, 1e-4)
    model = QuasiLinearModel(A, state_terms=terms, noise=Interval(-drift, drift))
    track = SetObserver(model, np.eye(6)[:3], 0.05).run(HOVERCRAFT, y)
    prior = HOVERCRAFT.center, HOVERCRAFT.shape_matrix
    expected = el.reference.set_observer(A, terms, drift, *prior, y, 0.05)
    assert_allclose([track.lower, track.upper], expected, atol=1e-8)


def adversary(rng, kind, n, round_noise, tracks=9, steps=60):
    """Every coefficient jumps between its ends, and every noise sits on its bound."""

    def extreme(interval, *batch):
        signs = rng.choice([-1, 1], batch + interval.shape)
        return interval.midpoint + (1 - 1e-12) * signs * interval.radius

    A = Interval.from_midpoint(0.8 * rotations(rng, 1, n)[0], rng.uniform(0, 0.03 / n, (n, n)))
    sparse = rng.random((n, n, n)) < 2 / n**2
    terms = Interval.from_midpoint(0.02 * sparse * rng.normal(size=(n, n, n)), 0.003 * sparse)
    B = Interval.from_midpoint(0.1 * rng.normal(size=(n, 2)), 0.005)
    offset, root = 0.02 * rng.normal(size=n), 0.02 * rng.normal(size=(n, max(n - 1, 1)))
    noise = (
        Ellipsoid(offset, root @ root.T) if round_noise else Interval.from_midpoint(offset, 0.01)
    )
    H = rng.normal(size=(2 * n, n))
    H[0] = -2 * np.eye(n)[0]
    x, u, truth = directions(rng, tracks, n), rng.uniform(-1, 1, (tracks, steps, 2)), []
    for t in range(steps):
        w = offset + (1 - 1e-12) * apply(root, directions(rng, tracks, root.shape[1]))
        matrix = extreme(A, tracks) + np.einsum("bi,bijk->bjk", x, extreme(terms, tracks))
        x = apply(matrix, x) + apply(extreme(B, tracks), u[:, t])
        x = x + (w if round_noise else extreme(noise, tracks))
        truth.append(x)
    truth = np.stack(truth, axis=1)
    y = truth @ H.T + extreme(Interval.from_midpoint(np.zeros(2 * n), 0.05), tracks, steps)
    y[rng.random(y.shape) < 0.1] = np.nan
    y[::2, 7] = np.nan
    observer = kind(QuasiLinearModel(A, state_terms=terms, B=B, noise=noise), H, 0.05)
    return observer, Ellipsoid.ball(np.zeros(n), 1 + 1e-12), y, u, truth


@both
@pytest.mark.parametrize("n", [*DIMENSIONS, 6])
@pytest.mark.parametrize("round_noise", [False, True])
def test_the_truth_stays_inside_when_everything_switches_between_extremes(
    rng, kind, n, round_noise
):
    observer, prior, y, u, truth = adversary(rng, kind, n, round_noise)
    track = observer.run(prior, y, u)
    assert track.consistent.all()
    assert holds(track, truth)
    assert track.ellipsoid.contains(truth).all()
    assert np.median(track.upper - track.lower) < (0.5 if kind is SetObserver else 1.5)


@both
@pytest.mark.parametrize("n", [2, 6, 14])
def test_run_equals_the_steps_and_goes_on_from_its_final_state(rng, kind, n):
    observer, prior, y, u, _ = adversary(rng, kind, n, True, steps=10)
    y[3, 4] = 50
    track, state = observer.run(prior, y, u), observer.start(prior)
    assert_same(observer.run(prior, y[:, :0], u[:, :0]).final[0], state)
    for t in range(10):
        state = observer.update(observer.predict(state, u[:, t]), y[:, t])
        assert_same(state, track._steps[:, t])
    first = observer.run(prior, y[:, :6], u[:, :6], progress=True)
    assert_same(observer.run(first.final, y[:, 6:], u[:, 6:]).final, track.final)
    assert_same(observer.run(prior, y[2], u[2]), track[2])


@both
@pytest.mark.parametrize("rows", [[[1, 0], [1, 0]], [[1, 0.3], [1, 0.3]]])
@pytest.mark.parametrize("reading", [[9, np.nan], [-0.5, 0.5], [np.nan, np.nan]])
def test_contradictory_or_missing_readings_leave_the_prediction(kind, rows, reading):
    observer = kind(QuasiLinearModel([[1, 0.1], [0, 1]]), rows, 0.1)
    predicted = observer.predict(observer.start(Ellipsoid.ball([0, 0], 1)))
    state = observer.update(predicted, reading)
    assert state.consistent == np.isnan(reading).all()
    assert_array_equal([state.lower, state.upper], [predicted.lower, predicted.upper])
    assert observer.update(state, [0, 0]).consistent


@both
def test_a_missing_reading_is_a_sensor_that_is_not_there(kind):
    model, prior = QuasiLinearModel([[1, 0.1], [0, 1]]), Ellipsoid.ball([0, 0], 1)
    holed = kind(model, [[1, 1], [1, -1]], 0.1).run(prior, [[0.2, np.nan]] * 3)
    assert_allclose(holed.upper, kind(model, [[1, 1]], 0.1).run(prior, [[0.2]] * 3).upper, 1e-10)


@both
def test_a_matrix_given_for_one_step_replaces_the_models(kind):
    A, prior = Interval.from_midpoint([[1, 0.1], [-0.3, 1]], 0.01), Ellipsoid.ball([1, 2], 1)
    plain, built = (kind(QuasiLinearModel(M), [[1, 0]], 0.1) for M in (np.eye(2), A))
    assert_same(plain.predict(plain.start(prior), A=A), built.predict(built.start(prior)))


@both
@pytest.mark.parametrize(
    "prior",
    [
        Interval([1, -3], [2, 3]),
        Interval([2, 3], [2, 3]),
        Ellipsoid([1, 2], [[1, 1], [1, 1]]),
        el.ThickEllipsoid([2, 1], np.eye(2), 1, 2),
    ],
)
@pytest.mark.parametrize("A", [[[0.5, 0.25], [0, 1]], [[0.5, 0.5], [0.5, 0.5]], [[0, 1], [0, 0]]])
@pytest.mark.parametrize("bound", [0, 0.1])
def test_flat_priors_singular_systems_and_exact_sensors(kind, prior, A, bound):
    truth = np.array([np.linalg.matrix_power(A, t) @ [2, 3] for t in range(1, 25)])
    track = kind(QuasiLinearModel(A), [[1, 1], [1, 0]], bound).run(prior, truth @ [[1, 1], [1, 0]])
    assert track.consistent.all()
    assert holds(track, truth)
    assert np.all(track.final.upper - track.final.lower < 10 * bound + 1e-4)


def test_a_state_that_is_known_exactly_costs_the_others_nothing():
    observer = SetObserver(
        QuasiLinearModel([[0.6, 0.8, 0.1], [-0.8, 0.6, 0], [0, 0, 1]]), [[1, 0, 0]], 1
    )
    track = observer.run(Ellipsoid([0, 0, 1], np.diag([1, 1, 0])), np.full((100, 1), np.nan))
    assert_allclose((track.final.upper - track.final.lower)[:2], 2, rtol=1e-3)


@both
def test_a_stable_system_keeps_its_truth_through_underflow(kind):
    observer = kind(QuasiLinearModel(0.5 * np.eye(2)), [[1, 1]], 0.1)
    track = observer.run(Ellipsoid.ball([1, 1], 1), np.full((1200, 1), np.nan))
    assert holds(track, np.ldexp([1.6, 0.3], -np.arange(1, 1201)[:, None]))


@both
@pytest.mark.parametrize("units", [[1e-140] * 6, [1e140] * 6, [1e-60, 1, 1e60, 1e9, 1e-9, 1]])
def test_the_bounds_do_not_depend_on_units(kind, units):
    A, terms, truth, noise = hovercraft()
    y, H = (truth[:, :3] + 0.05 * noise)[:30], np.eye(6)[:3]

    def upper(k):
        ratios = k[:, None] / k
        model = QuasiLinearModel(A * ratios, state_terms=terms * ratios / k[:, None, None])
        prior = Ellipsoid(HOVERCRAFT.center * k, HOVERCRAFT.shape_matrix * k * k[:, None])
        return kind(model, H, 0.05 * k[:3]).run(prior, y * k[:3]).upper / k

    assert_allclose(upper(np.array(units)), upper(np.ones(6)), rtol=1e-7)


@pytest.mark.parametrize("kind", [ThickObserver, ON_INNER])
def test_every_point_of_an_inner_set_can_be_reached_and_fits_the_readings(kind, rng):
    A = Interval.from_midpoint([[0.9, 0.2], [-0.1, 1]], 0.01)
    model = QuasiLinearModel(A, B=[[1], [0]], noise=Interval([-0.02, 0], [0.04, 0.02]))
    observer, prior = kind(model, [[1, 1]], 0.5), Ellipsoid([1, 0], [[1, 0.5], [0.5, 2]])
    predicted = observer.predict(observer.start(prior), [0.3])
    corrected = observer.update(predicted, [1.2])
    assert predicted.thick.inner_radius > 0.8
    for T in (predicted.thick, corrected.thick):
        assert T.has_inner
        points = T.center + T.inner_radius * apply(T.factor, directions(rng, 2000, 2))
        maps = A.midpoint + 0.01 * rng.choice([-1, 1], (2000, 2, 2))
        w = np.where(rng.random((2000, 2)) < 0.5, [-0.02, 0], [0.04, 0.02])
        assert prior.contains(apply(np.linalg.inv(maps), points - [0.3, 0] - w)).all()
    assert np.all(abs(points.sum(axis=1) - 1.2) <= 0.5)


PLAIN, BALL = QuasiLinearModel([[1, 1], [0, 1]]), Ellipsoid.ball([0, 0], 1)


def run(kind, model=PLAIN, prior=BALL, y=((0,),), u=None, **settings):
    return kind(model, [[1, 0]], 0.1, **settings).run(prior, y, u)


@both
def test_no_input_is_an_input_of_zero(kind):
    model = QuasiLinearModel(np.eye(2), B=[[1], [0]])
    assert_same(run(kind, model), run(kind, model, u=[[0]]))


@both
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": [[0], [np.nan], [np.inf]]}, r"y\[2, 0\] is inf"),
        ({"y": [0, 0]}, r"y must have shape \(..., T, 1\)"),
        ({"u": [[0]]}, "u is given, but the model has no B"),
        ({"prior": Ellipsoid.ball([0], 1)}, "prior has dimension 1, but the observer has 2"),
        ({"prior": Interval(0, 1)}, r"prior must have shape \(..., 2\)"),
        ({"model": QuasiLinearModel([[1]])}, r"observation must have shape \(..., m, 1\)"),
        ({"model": QuasiLinearModel(1e3 * np.eye(2)), "y": np.zeros((99, 1))}, "outgrow float64"),
    ],
)
def test_bad_input_is_named(kind, changes, message):
    with pytest.raises(ValueError, match=message):
        run(kind, **changes)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: QuasiLinearModel(np.ones((2, 3))), ValueError, "A must have shape"),
        (lambda: QuasiLinearModel(Interval(0, 1)), ValueError, "A must have shape"),
        (lambda: QuasiLinearModel([[1]], state_terms=[[1]]), ValueError, "state_terms must have"),
        (lambda: QuasiLinearModel([[1]], noise=BALL), ValueError, "noise must have shape"),
        (lambda: QuasiLinearModel([[1]], noise=[0.1]), TypeError, "Interval or Ellipsoid"),
        (lambda: SetObserver(PLAIN, [[1, 0]], -1), ValueError, "noise_bound is negative"),
        (lambda: SetObserver(PLAIN, [[1, 0]], 1).predict(BALL), TypeError, "state must be"),
        (lambda: run(ThickObserver, constant_states=[0]), ValueError, "listed in constant_states"),
        (lambda: run(ThickObserver, keep="both"), ValueError, "keep must be one of"),
        (lambda: run(ThickObserver, constant_states=[2]), ValueError, "among the 2 states"),
        (lambda: run(ThickObserver, constant_states=[False, True]), TypeError, "of integers"),
    ],
)
def test_a_bad_model_is_named(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_a_thick_observer_grows_no_faster_under_an_interval_matrix():
    # The difference of the states is not observed, and Dikin's bound costs sqrt(2) a step there.
    model = el.QuasiLinearModel(el.Interval.from_midpoint(np.eye(2), 1e-3))
    track = el.ThickObserver(model, [[1, 1]], 0.1).run(
        el.Ellipsoid.ball([0, 0], 1), np.zeros((20, 1))
    )
    assert 0.5**0.5 < track.final.upper[0] < 1.5**20
