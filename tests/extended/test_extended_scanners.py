"""What real scanners give: sorted points, clutter, one side only, and axes below the noise."""

import extended_scenes as scenes
import numpy as np
import pytest
from extended_scenes import I2, PRIOR, error
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import covariances

import ellipsa as el
from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker, reference

OBJECT = ExtendedObject([2, 2, 0.5, 0.8, 0.2], np.diag([0.3, 0.2, 0.002, 0.004, 0.004]))
SEEN = {"sources": "contour", "sensor": np.array([-10.0, -7])}
STILL, LIDAR = ExtendedObjectTracker(I2), ExtendedObjectTracker(I2, sources="contour")
BAUM = ExtendedObjectTracker(I2, method="baum")


def follow(scene, options=None, **given):
    """Return the outlines of the last ten scans of `scenes.cars`, and their truth."""
    prior = ExtendedObject.from_scan(scene.scans[:, 0], scene.noise, velocity_cov=25 * I2)
    tracker = ExtendedObjectTracker(scene.noise, velocity_noise=0.1 * I2, dt=0.1, **options or {})
    return tracker.run(prior, scene.scans[:, 1:], **given).ellipsoid[:, -10:], scene.truth[-10:]


@pytest.mark.parametrize("model", [{}, {"sources": "gaussian"}, {"method": "baum"}], ids=str)
def test_ten_points_are_taken_in_strides_of_seven_ranks(rng, model):
    points = np.column_stack([np.repeat(np.arange(5), 2), np.tile([1.5, 2.5], 5)])
    expected = PRIOR
    for z in points[[5, 2, 9, 6, 3, 0, 7, 4, 1, 8]]:
        expected = expected.update(z, I2, **model)
    assert ExtendedObjectTracker(I2, **model).update(PRIOR, rng.permutation(points)) == expected


@pytest.mark.parametrize("k", [0, 1, 2, 6, 300, 1000])
def test_the_order_visits_every_point_and_spreads_over_the_object(k):
    order = reference.scan_order(np.column_stack([np.arange(k), np.zeros(k)]))
    assert_array_equal(np.sort(order), np.arange(k))
    if k >= 300:
        stretches = np.lib.stride_tricks.sliding_window_view(order, 20)
        assert abs(stretches.mean(axis=1) / k - 0.5).max() < 0.1


def test_equal_points_keep_their_given_order():
    noises = np.multiply.outer([1, 2, 3], I2)
    expected = PRIOR
    for noise in noises[[1, 0, 2]]:
        expected = expected.update([3, 1], noise)
    assert STILL.update(PRIOR, [[3, 1]] * 3, noise_cov=noises) == expected


@pytest.mark.parametrize("n", [7, 9, 13])
def test_no_permutation_or_padding_changes_a_bit(rng, n):
    prior = ExtendedObject(np.r_[0, 0, 0.5, 0.5, np.zeros(n - 4)], np.eye(n) / 50)
    tracker = ExtendedObjectTracker(I2, velocity_noise=0.1 * I2, gate=0.05, sources="contour")
    scans = rng.normal(0, 2, (11, 4, 30, 2))
    scans[..., 0] = scans[..., 0].round()
    scans[rng.random((11, 4, 30)) < rng.random((11, 4, 1))] = np.nan
    each = {
        "scans": scans,
        "noise_cov": covariances(rng, 11 * 4 * 30, 2).reshape(11, 4, 30, 2, 2),
        "clutter": rng.uniform(-0.01, 0.03, (11, 4, 30)).clip(0),
    }
    sensor, mixed = rng.normal(0, 9, (11, 4, 2)), rng.permutation(45)

    def shuffled(part, fill=np.nan):
        return np.concatenate([part, np.full_like(part[:, :, :15], fill)], axis=2)[:, :, mixed]

    track = tracker.run(prior, sensor=sensor, **each)
    other = tracker.run(prior, sensor=sensor, **{key: shuffled(v) for key, v in each.items()})
    for name in ("mean", "cov", "log_likelihood", "consistent"):
        assert_array_equal(getattr(other, name), getattr(track, name))
    assert_array_equal(other.accepted, shuffled(track.accepted, False))
    assert 0.5 < track.accepted[~np.isnan(scans[..., 0])].mean() < 0.95
    for i in (0, 10):  # alone, and step by step
        state = prior
        for t in range(4):
            z, *rest = (part[i, t] for part in each.values())
            own = dict(zip(["noise_cov", "clutter"], rest, strict=True), sensor=sensor[i, t])
            state = tracker.update(tracker.predict(state), z, **own)
        assert state == track.final[i]


@pytest.mark.parametrize("gate", [None, 0.001])
def test_cars_are_followed_through_scans_in_order_of_bearing(rng, gate):
    scene = scenes.by_bearing(scenes.cars(rng, 300, 0.05**2))
    assert error(*follow(scene, {"gate": gate})) < 0.08


@pytest.mark.parametrize(
    ("z", "law", "clutter", "log_likelihood", "mean", "variance"),
    [
        ([0.6, 1.2], SEEN, None, -2.03635577, [1.89507514, 1.89848427, 0.50109971], 0.21456440),
        ([0, 1], SEEN, 0.05, -2.67418175, [1.79568714, 1.84024889, 0.49728090], 0.26553095),
        ([0, 1], {}, 0.05, -4.20578328, [1.87700383, 1.90316131, 0.49830023], 0.32436685),
    ],
)
def test_reference_numbers(z, law, clutter, log_likelihood, mean, variance):
    found = OBJECT.update(z, 0.09 * I2, clutter=clutter, **law)
    assert_allclose([*found.mean[:3], found.cov[0, 0]], [*mean, variance], atol=5e-9, rtol=0)
    assert OBJECT.log_likelihood(z, 0.09 * I2, **law) == pytest.approx(log_likelihood, abs=5e-9)


@pytest.mark.parametrize("clutter", [1e-6, 0.02, 50])
def test_clutter_gives_the_moments_of_bayes_rule_for_a_known_shape(clutter):
    E, P, z = Ellipsoid([0, 0], [[5, 2], [2, 3]]), np.array([[2, 0.7], [0.7, 1]]), [3, -1]
    prior = ExtendedObject.from_ellipsoid(E, center_cov=P, size_variance=0)
    grid = np.mgrid[-14:14:0.1, -14:14:0.1].reshape(2, -1).T
    density = stats.multivariate_normal(z, E.shape_matrix / 4 + I2).pdf(grid)
    weights = stats.multivariate_normal(cov=P).pdf(grid) * (density + clutter)
    track = ExtendedObjectTracker(I2, sources="gaussian").run(prior, [[z]], clutter=clutter)
    assert_allclose(track.mean[0, :2], np.average(grid, 0, weights), atol=1e-12)
    assert_allclose(track.cov[0, :2, :2], np.cov(grid.T, aweights=weights, ddof=0), atol=1e-12)
    assert track.log_likelihood[0] == pytest.approx(np.log(weights.sum() / 100), abs=1e-12)


@pytest.mark.parametrize("law", [{}, SEEN])
def test_no_clutter_keeps_the_bits_and_endless_clutter_the_prior(law):
    points = np.array([[1, 1], [40, 0], [1e100, 0]])
    found = OBJECT.update(points, I2, clutter=[[0], [-0.0], [1e300], [5e-324]], **law)
    assert found[0] == found[1] == OBJECT.update(points, I2, **law)
    for same in (*found[2], found[3, 2]):
        assert_allclose(same.mean, OBJECT.mean, atol=1e-15)
        assert_allclose(same.cov, OBJECT.cov, atol=1e-15)


def test_cars_are_followed_through_clutter_where_the_gate_alone_loses_them(rng):
    clean = scenes.cars(rng, 10, 0.04, scans=40)
    scene = scenes.in_clutter(rng, clean, 0.15)
    for options in ({}, {"gate": 0.001}):
        assert error(*follow(scene, options, clutter=0.015)) < 1.6 * error(*follow(clean))
    assert error(*follow(scene, {"gate": 0.001})) > 2


def test_the_contour_update_is_near_bayes_rule(rng):
    draws, z = 1_000_000, np.array([0.6, 1.2])
    states = rng.multivariate_normal(OBJECT.mean, OBJECT.cov, draws)
    (a, b, c), (dx, dy) = states[:, 2:].T, (SEEN["sensor"] - states[:, :2]).T
    kind, deep = rng.random(draws), rng.integers(7, size=draws)
    blur = rng.normal(size=(draws, 2)) @ [1, 1j]
    lit = np.exp(1j * np.arcsin(rng.uniform(-1, 1, draws)))
    y = np.where(kind < 0.7425, lit, 0.55 * (deep > 0) * np.exp(1j * np.pi * deep / 3))
    y = np.where(kind < 0.99, y + 0.021656611**0.5 * blur, blur)
    y *= np.exp(1j * np.arctan2(b * dy, a * dx + c * dy))
    sources = states[:, :2] + np.column_stack([(y.real - c * y.imag / b) / a, y.imag / b])
    weights = stats.multivariate_normal(z, 0.09 * I2).pdf(sources)
    found, variances = OBJECT.update(z, 0.09 * I2, **SEEN), np.cov(states.T, aweights=weights)
    assert max(abs(found.mean - np.average(states, 0, weights)) / np.diag(variances) ** 0.5) < 0.03
    assert_allclose(np.diag(found.cov), np.diag(variances), rtol=0.04)
    expected = np.log(weights.mean())
    assert OBJECT.log_likelihood(z, 0.09 * I2, **SEEN) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("sensor", [[-10, -7], [2, 2], [2.1, 2], [1e308, -1e308]])
def test_the_contours_density_integrates_to_one_wherever_the_sensor_is(sensor):
    grid = np.mgrid[-18:22:0.125, -18:22:0.125].T
    density = np.exp(OBJECT.log_likelihood(grid, 0.09 * I2, sources="contour", sensor=sensor))
    assert density.sum() / 64 == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**400])
def test_units_change_no_scan(rng, scale):
    units, z = scale ** np.array([1, 1, -1, -1, -1]), rng.normal(2, 0.3, (9, 2))
    prior = ExtendedObject(OBJECT.mean * units, OBJECT.cov * np.outer(units, units))
    plain, scaled = (
        ExtendedObjectTracker(4 * s**2 * I2, size_noise=0.01, sources="contour").update(
            state, s * z, sensor=s * SEEN["sensor"], clutter=0.01 / s**2
        )
        for s, state in [(1, OBJECT), (scale, prior)]
    )
    assert_allclose(scaled.mean / units, plain.mean, rtol=1e-12)


def test_contour_sources_lessen_the_bias_toward_a_lidar(rng):
    scene = scenes.lidar(rng)
    filled, truth = follow(scene)
    lit, _ = follow(scene, {"sources": "contour"}, sensor=[0, 0])
    assert error(lit, truth) < 0.85 * error(filled, truth)
    ranges = (np.linalg.norm(E.center, axis=-1).mean() for E in (filled, lit, truth))
    assert np.all(np.diff([*ranges]) > 0)


@pytest.mark.parametrize("n", [5, 7, 14])
@pytest.mark.parametrize("sources", ["uniform", "gaussian", "contour"])
@pytest.mark.parametrize("clutter", [None, 0.01])
def test_a_scan_matches_the_numpy_reference(rng, n, sources, clutter):
    mean = np.column_stack([np.zeros((60, 2)), rng.uniform(0.6, 1.2, (60, n - 2))])
    cov, z = covariances(rng, 60, n) / 30, rng.normal(size=(60, 6, 2))
    noise = covariances(rng, 60, 2) * rng.uniform(0.1, 4, (60, 1, 1))
    given = {"sensor": rng.normal(0, 9, (60, 2)) if sources == "contour" else None}
    given["clutter"] = clutter
    means = []
    for drifts in (False, True):
        tracker = ExtendedObjectTracker(noise, turn_noise=0.01 * drifts, sources=sources)
        found = tracker.update(ExtendedObject(mean, cov), z, **given)
        expected = reference.scan_update(mean, cov, z, noise, sources, shape_drifts=drifts, **given)
        assert_allclose(found.mean, expected[0], atol=1e-11)
        assert_allclose(found.cov, expected[1], atol=1e-11)
        means.append(found.mean)
    assert 5 < np.any(means[0] != means[1], axis=1).sum() < 60


@pytest.mark.parametrize("n", [7, 13])
def test_a_scan_ends_above_its_sharpest_noise_or_with_no_less_area(rng, n):
    mean = np.column_stack([np.zeros((400, 2)), rng.uniform(0.5, 8, (400, n - 2))])
    prior = ExtendedObject(mean, np.eye(n) * np.square(0.2 * mean[:, None]))
    z, least = rng.normal(0, 0.1, (400, 5, 2)), covariances(rng, 400, 2) / 10
    noise = least[:, None] * np.array([9, 1, 4, 0.1, 0.1])[:, None, None]
    z[:, 3], z[:, 4] = np.nan, 1e3  # the sharpest ones are not taken
    plain, found = (
        ExtendedObjectTracker(I2, size_noise=q, gate=1e-9).update(prior, z, noise_cov=noise)
        for q in (0, 0.01)
    )
    before, taken, after = (state.ellipsoid.volume() for state in (prior, plain, found))
    shows = np.linalg.eigvalsh(found.ellipsoid.shape_matrix - least)[:, 0] > -1e-13
    assert np.all(shows | (after >= before * (1 - 1e-13)))
    assert np.all(after <= np.maximum(taken, before * (before / taken)) * (1 + 1e-13))
    untouched = np.linalg.eigvalsh(plain.ellipsoid.shape_matrix - least)[:, 0] > 0
    assert_array_equal(found.mean[untouched], plain.mean[untouched])
    assert min(untouched.sum(), (after > taken).sum()) > 20
    assert_array_equal(found.cov, plain.cov)


def test_of_two_equally_sharp_noises_the_first_sets_the_floor(rng):
    prior = ExtendedObject([0, 0, 5, 5, 0], np.eye(5))
    turns, z = scenes.turned(rng.uniform(0, np.pi, (50, 2))), [[0.01, 0], [0, 0]]
    noise = turns * [1, 0.01] @ turns.swapaxes(-1, -2)
    tracker = ExtendedObjectTracker(I2, size_noise=0.01)
    found = tracker.update(prior, z, noise_cov=noise)
    expected = tracker.update(prior, z, noise_cov=noise * np.array([1, 1 + 1e-12])[:, None, None])
    assert_allclose(found.mean, expected.mean, atol=1e-10)


def test_an_axis_that_the_noise_hides_does_not_wear_away(rng):
    scans = rng.normal(scenes.on_disc(rng, (48, 2000, 5)) * [1, 0.5], 0.3)
    prior = ExtendedObject.from_scan(scans[:, 0], 0.09 * I2, velocity_cov=I2)
    track = ExtendedObjectTracker(0.09 * I2, velocity_noise=0.01 * I2).run(prior, scans[:, 1:])
    width = np.median(track.ellipsoid[:, -500:].axes().semi_axes[..., 1], axis=1)
    assert np.all((width > 0.25) & (width < 0.75))


def test_a_hidden_axis_returns_once_it_shows(rng):
    widths = np.repeat([0, 1], [600, 40])[:, None, None] * [0, 1] + [2, 0]
    scans = rng.normal(scenes.on_disc(rng, (16, 640, 10)) * widths @ scenes.turned(0.5), 0.1)
    prior = ExtendedObject.from_scan(scans[:, 0], 0.01 * I2, velocity_cov=I2)
    track = ExtendedObjectTracker(0.01 * I2, velocity_noise=0.01 * I2).run(prior, scans[:, 1:])
    assert track.final.ellipsoid.axes().semi_axes[:, 1].min() > 0.6


def test_ragged_clutter_and_what_is_not_read(rng):
    ragged = [rng.normal(size=(k, 2)) for k in (3, 0, 1)]
    scans = np.full((3, 3, 2), np.nan)
    scans[0], scans[2, :1] = ragged[0], ragged[2]
    clutter = [[0.1, 0.2, 0.3], [-1, np.inf, np.nan], [0.4, -1, -1]]
    expected = LIDAR.run(PRIOR, scans, sensor=[[9, 1], [np.nan, np.inf], [9, 1]], clutter=clutter)
    assert LIDAR.run(PRIOR, ragged, sensor=[9, 1], clutter=[clutter[0], [], [0.4]]) == expected
    assert LIDAR.update(PRIOR, [], sensor=[np.nan] * 2, clutter=-1) == PRIOR


def test_a_bad_sensor_or_clutter_spoils_no_other_track(rng):
    scans, sensor, clutter = rng.normal(size=(5, 4, 3, 2)), np.ones((5, 4, 2)), np.ones((5, 4, 3))
    expected = LIDAR.run(PRIOR, scans, sensor=sensor, clutter=clutter)
    sensor[1, 2, 0], clutter[2, 3, 1], clutter[4, 0, 0] = np.inf, -1, np.nan
    with el.options(invalid="nan"):
        found = LIDAR.run(PRIOR, scans, sensor=sensor, clutter=clutter)
    assert found[[0, 3]] == expected[[0, 3]]
    assert np.isnan(found.mean[[1, 2, 4]]).all()
    assert not found.accepted[[1, 2, 4]].any()


def test_a_row_for_each_point_draws_a_warning():
    for sensor, clutter in [(I2, None), ([9, 9], [[1], [1]])]:
        with pytest.warns(UserWarning, match="read as a batch of 2 tracks"):
            LIDAR.update(PRIOR, I2, sensor=sensor, clutter=clutter)


def test_a_tracker_tells_its_model():
    scaled = ExtendedObjectTracker(I2, method="baum", scaling=(1, 1))
    found = [(tracker.method, tracker.sources) for tracker in (STILL, LIDAR, BAUM, scaled)]
    assert found == [("mixture", "uniform"), ("mixture", "contour"), *[("baum", "uniform")] * 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PRIOR.update([0, 0], I2, sources="contour"), "'contour' needs sensor"),
        (lambda: PRIOR.log_likelihood([0, 0], I2, sensor=[1, 1]), "sensor needs sources='contour'"),
        (lambda: PRIOR.update([0, 0], I2, method="baum", **SEEN), "'contour' needs method='mix"),
        (lambda: PRIOR.update([0, 0], I2, method="baum", clutter=0), "clutter needs method='mix"),
        (lambda: PRIOR.update([0, 0], I2, clutter=[0, -1]), r"clutter\[1\] is negative"),
        (lambda: PRIOR.update([0, 0], I2, sources="contour", sensor=1), "sensor must have shape"),
        (lambda: ExtendedObjectTracker(I2, method="baum", sources="contour"), "needs method='mix"),
        (lambda: LIDAR.update(PRIOR, I2), "'contour' needs sensor"),
        (lambda: LIDAR.run(PRIOR, [I2]), "'contour' needs sensor"),
        (lambda: STILL.run(PRIOR, [I2], sensor=[0, 0]), "sensor needs sources='contour'"),
        (lambda: BAUM.run(PRIOR, [I2], clutter=1), "clutter needs method='mixture'"),
        (lambda: LIDAR.update(PRIOR, I2, sensor=[0, 0, 0]), r"sensor must have shape \(..., 2\)"),
        (lambda: LIDAR.run(PRIOR, [I2] * 3, sensor=I2), r"scans \(3,\), sensor \(2,\)"),
        (lambda: LIDAR.run(PRIOR, [[], I2], sensor=[[np.nan] * 2] * 2), r"sensor\[1\] is not fin"),
        (lambda: STILL.update(PRIOR, I2, clutter=[1, 2, 3]), r"z \(2,\), clutter \(3,\)"),
        (lambda: STILL.run(PRIOR, [I2, I2[:1]], clutter=[1, 2]), r"pass shape \(T, 1\)"),
        (lambda: STILL.run(PRIOR, [I2, I2[:1]], clutter=[[1], [1, 2]]), r"clutter\[0\] has 1 ent"),
        (lambda: STILL.update(PRIOR, I2, clutter=-1), "clutter is negative"),
        (lambda: STILL.run(PRIOR, [I2, I2], clutter=[[1, 1], [1]]), r"clutter\[1, 1\] is not fin"),
        (lambda: STILL.run(PRIOR, [I2, I2], clutter=[[1, 1], 1]), r"clutter\[1\] must have shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
