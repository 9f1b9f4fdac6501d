"""The tracker: its motion, its kinds of input, and its picture."""

from types import SimpleNamespace

import extended_scenes as scenes
import numpy as np
import pandas as pd
import pytest
from extended_scenes import I2, PRIOR
from numpy.testing import assert_allclose, assert_array_equal
from support import covariances

import ellipsa as el
from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker, plot, reference

STILL = ExtendedObjectTracker(I2)
MOVING = ExtendedObjectTracker(I2, velocity_noise=I2)


def prior_of(rng, n):
    return ExtendedObject(
        np.r_[1, 2, 0.5, 0.8, 0.3, np.ones(n - 5)], covariances(rng, 1, n)[0] / 50
    )


def assert_same(state, other):
    assert_array_equal(state.mean, other.mean)
    assert_array_equal(state.cov, other.cov)


@pytest.mark.parametrize("n", [7, 9, 14])
@pytest.mark.parametrize("method", ["mixture", "baum"])
def test_a_run_equals_its_steps_and_its_points(rng, n, method):
    shape_noise = {"size_noise": 0, "turn_noise": 0, "shape_noise": np.eye(3) / 500}
    tracker = ExtendedObjectTracker(
        I2, velocity_noise=0.1 * I2, method=method, gate=0.1, **shape_noise
    )
    scans, dt, u = rng.normal(2, 3, (6, 3, 2)), rng.random(6), rng.normal(0, 0.01, (6, n))
    noise = covariances(rng, 18, 2).reshape(6, 3, 2, 2)
    scans[2], scans[3, 1, 0], scans[4], noise[2] = np.nan, np.nan, 1e3, np.nan
    state = tracker.start(prior_of(rng, n))
    track = tracker.run(state, scans, u, dt=dt, noise_cov=noise)
    for t in range(6):
        single = state = tracker.predict(state, u[t], dt=dt[t])
        state, total = tracker.update(state, scans[t], noise_cov=noise[t]), 0
        present = np.isfinite(scans[t]).all(axis=1)
        assert not track.accepted[t, ~present].any()
        for k in np.flatnonzero(present)[reference.scan_order(scans[t, present])]:
            z, R, accepted = scans[t, k], noise[t, k], track.accepted[t, k]
            assert accepted == single.gate(z, R, alpha=0.1)
            if accepted:
                total += single.log_likelihood(z, R, method=method)
                single = single.update(z, R, method=method)
        assert_same(state, SimpleNamespace(mean=track.mean[t], cov=track.cov[t]))
        assert_same(state, single)
        assert track.log_likelihood[t] == pytest.approx(total, rel=1e-13)
    assert_same(state, track.final)
    assert track.accepted.any()
    assert track.consistent[2]
    assert not track.consistent[4]


@pytest.mark.parametrize("n", [7, 8, 13])
def test_the_prediction_is_linear_with_noise_in_proportion_to_a_short_step(rng, n):
    prior, (V,), (S,) = prior_of(rng, n), covariances(rng, 1, 2), covariances(rng, 1, 3)
    tracker = ExtendedObjectTracker(
        I2, velocity_noise=V, dt=0.5, size_noise=0, turn_noise=0, shape_noise=S
    )
    F, Q, u = np.eye(n), np.zeros((n, n)), rng.normal(size=n)
    Q[2:5, 2:5], Q[5:7, 5:7] = S, V
    for dt, step in [(None, 0.5), (0.2, 0.2), (0, 0)]:
        F[0, 5] = F[1, 6] = step
        found = tracker.predict(prior, u, dt=dt, process_noise=np.eye(n))
        assert_allclose(found.mean, F @ prior.mean + u, atol=1e-15)
        assert_allclose(found.cov, F @ prior.cov @ F.T + 2 * step * Q + np.eye(n), atol=1e-14)


@pytest.mark.parametrize("n", [7, 8, 13])
@pytest.mark.parametrize("k", [2, 3, 10, 100])
def test_a_step_of_k_periods_equals_k_steps(rng, n, k):
    prior, (V,), (S,) = prior_of(rng, n), covariances(rng, 1, 2), covariances(rng, 1, 3)
    tracker = ExtendedObjectTracker(I2, velocity_noise=V, dt=0.3, shape_noise=S)
    found, expected = tracker.predict(prior, dt=0.3 * k), tracker.run(prior, [[]] * k).final
    assert_allclose(found.mean, expected.mean, rtol=1e-13)
    assert_allclose(found.cov, expected.cov, rtol=1e-12)
    assert_array_equal(found.cov, found.cov.T)


def test_the_noise_of_any_step_is_semidefinite_and_has_no_jump(rng):
    known = ExtendedObject([0, 0, 1, 1, 0, 0, 0], np.zeros((7, 7)))
    tracker = ExtendedObjectTracker(I2, velocity_noise=covariances(rng, 1, 2)[0])
    cov = tracker.predict(known, dt=1 + np.geomspace(1e-12, 1e6, 200)).cov
    motion = cov[:, [0, 1, 5, 6]][..., [0, 1, 5, 6]]
    sd = np.sqrt(np.diagonal(motion, axis1=1, axis2=2))
    assert np.linalg.eigvalsh(motion / sd[:, None] / sd[..., None]).min() > 0
    assert_allclose(cov[0], tracker.predict(known).cov, atol=1e-10)


def test_the_gate_finds_a_target_again_after_a_gap(rng):
    tracker = ExtendedObjectTracker(0.01 * I2, velocity_noise=0.1 * I2, gate=1e-3)
    state = ExtendedObject.from_ellipsoid(
        Ellipsoid.ball([0, 0], 1), center_cov=0.01 * I2, velocity_cov=0.01 * I2
    )
    center, velocity = rng.normal(0, 0.1, (2, 4000, 1, 2))
    for _ in range(10):
        center, velocity = center + velocity, velocity + rng.normal(0, 0.1**0.5, velocity.shape)
    assert tracker.update(tracker.predict(state, dt=10), center).consistent.mean() > 0.995


def test_a_model_of_ones_own_replaces_the_motion_but_not_the_shape_noise(rng):
    prior, F, (Q,) = prior_of(rng, 6), np.eye(6), covariances(rng, 1, 6)
    F[[0, 1, 5], 5] = 0.3, -0.2, 0.9
    found = MOVING.predict(prior, transition=F, process_noise=Q)
    moved = ExtendedObject(F @ prior.mean, F @ prior.cov @ F.T + Q)
    expected = ExtendedObjectTracker(I2, size_noise=0.003, turn_noise=0.01).predict(moved)
    assert_allclose(found.mean, expected.mean, atol=1e-15)
    assert_allclose(found.cov, expected.cov, atol=1e-14)


def test_turn_noise_is_the_variance_of_the_angle():
    outlines = Ellipsoid.from_axes([0, 0], [3, 1], scenes.turned(0.7 + np.array([-1e-5, 0, 1e-5])))
    before, state, after = ExtendedObject.from_ellipsoid(
        outlines, center_cov=0 * I2, size_variance=0
    )
    slope = (after.mean - before.mean) / 2e-5
    found = ExtendedObjectTracker(I2, turn_noise=0.2).predict(state)
    assert_allclose(found.cov, 0.2 * np.outer(slope, slope), rtol=1e-8)


def test_a_static_object_stands_still(rng):
    prior = prior_of(rng, 7)
    assert_same(STILL.predict(prior), prior)


def test_ragged_scans_equal_padded_ones(rng):
    ragged = [rng.normal(size=(k, 2)) for k in (3, 0, 1, 2)]
    noises = [covariances(rng, len(scan), 2) for scan in ragged]
    padded, padded_noise = np.full((4, 3, 2), np.nan), np.zeros((4, 3, 2, 2))
    for t, scan in enumerate(ragged):
        padded[t, : len(scan)], padded_noise[t, : len(scan)] = scan, noises[t]
    expected = STILL.run(PRIOR, padded, noise_cov=padded_noise)
    lists, frames = [scan.tolist() for scan in ragged], [pd.DataFrame(scan) for scan in ragged]
    for form in (ragged, tuple(ragged), lists, frames, pd.Series(ragged)):
        assert_same(STILL.run(PRIOR, form, noise_cov=noises), expected)


def test_ragged_noises_are_judged_by_their_own_rounding(rng):
    scans, roots = rng.normal(size=(3, 9, 2)), rng.normal(size=(3, 9, 2, 1))
    singular = (roots * roots.swapaxes(2, 3)).astype(np.float16)
    scans[1], scans[2, 4:] = np.nan, np.nan
    found = STILL.run(PRIOR, scans, noise_cov=[singular[0], [], singular[2, :4]])
    assert_same(found, STILL.run(PRIOR, scans, noise_cov=singular))
    with pytest.raises(ValueError, match="not positive semidefinite"):
        STILL.run(PRIOR, scans, noise_cov=singular.astype(float))


@pytest.mark.parametrize("scans", [[], [[], []], np.empty((0, 3, 2)), np.empty((4, 0, 2))])
def test_no_points_leave_the_prior(scans):
    track = STILL.run(PRIOR, scans)
    assert track.mean.shape == (len(scans), 5)
    assert track.consistent.all()
    assert not track.log_likelihood.any()
    assert_same(track.final, PRIOR)


def test_an_update_takes_one_point_or_none():
    assert_same(STILL.update(PRIOR, [3, 1.5]), PRIOR.update([3, 1.5], I2))
    assert_same(STILL.update(PRIOR, []), PRIOR)


@pytest.mark.parametrize("method", ["mixture", "baum"])
@pytest.mark.parametrize("variance", [0, 1])
def test_covariances_stay_symmetric_and_semidefinite_over_100_000_updates(rng, method, variance):
    scene = scenes.static(rng, variance, scenes.with_strays, runs=1, points=100_000)
    prior = ExtendedObject.from_ellipsoid(scene.truth, velocity_cov=1e-4 * I2)
    tracker = ExtendedObjectTracker(
        scene.noise, velocity_noise=0 * I2, size_noise=0, turn_noise=0, method=method
    )
    cov = tracker.run(prior, scene.scans[0]).cov
    assert_array_equal(cov, cov.swapaxes(1, 2))
    sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    assert np.linalg.eigvalsh(cov / sd[:, None] / sd[..., None]).min() > 0


def test_a_gap_in_one_track_changes_no_other(rng):
    prior, scans = prior_of(rng, 7), rng.normal(size=(11, 5, 3, 2))
    scans[rng.random((11, 5, 3)) < 0.4] = np.nan
    for together, own in zip(MOVING.run(prior, scans), scans, strict=True):
        assert_same(together, MOVING.run(prior, [scan[~np.isnan(scan[:, 0])] for scan in own]))


def test_a_bad_track_spoils_no_other(rng):
    scans, noise = rng.normal(size=(5, 4, 3, 2)), np.tile(I2, (5, 4, 3, 1, 1))
    expected = STILL.run(PRIOR, scans)
    scans[1, 2, 0, 1], scans[2, 3, 2, 0], noise[4, 1, 1] = np.inf, 1e200, -I2
    with el.options(invalid="nan"):
        found = STILL.run(PRIOR, scans, noise_cov=noise)
    assert_same(found[[0, 3]], expected[[0, 3]])
    assert np.isnan(found[[1, 2, 4]].ellipsoid.shape_matrix).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MOVING.start(PRIOR), "prior has dimension 5.*velocity_cov"),
        (lambda: MOVING.predict(PRIOR), "state has dimension 5"),
        (lambda: ExtendedObjectTracker(I2, dt=0), "dt is not positive"),
        (lambda: ExtendedObjectTracker(I2, turn_noise=[0, -1]), r"turn_noise\[1\] is negative"),
        (lambda: ExtendedObjectTracker(I2, gate=13.8), "gate is not a probability"),
        (lambda: ExtendedObjectTracker(I2, shape_noise=I2), r"shape_noise must have shape"),
        (lambda: STILL.run(PRIOR, np.zeros((4, 2))), r"scans must have shape \(..., T, k, 2\)"),
        (lambda: STILL.run(PRIOR, [[[0, 0]], [1, 2]]), r"scans\[1\] must have shape \(k, 2\)"),
        (lambda: STILL.run(PRIOR, [[], [[0, np.inf]]]), r"scans\[1, 0, 1\] is inf"),
        (lambda: STILL.run(PRIOR, [[], []], dt=[1, -1]), r"dt\[1\] is -1"),
        (lambda: STILL.run(PRIOR, [[], []], dt=[1, 1, 1]), "dt must have shape"),
        (lambda: STILL.predict(PRIOR, dt=-1), "dt is negative: it is -1"),
        (lambda: STILL.predict(PRIOR, dt=[1, -1]), r"dt\[1\] is negative: it is -1"),
        (lambda: STILL.update(PRIOR, I2, noise_cov=[I2, -I2]), r"noise_cov\[1\] is not positive"),
        (lambda: STILL.update(PRIOR, I2, noise_cov=[I2] * 3), "do not broadcast"),
        (lambda: STILL.predict(PRIOR, transition=np.zeros((5, 5))), "transition makes the ellipse"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_plot_draws_each_path_and_its_last_outline(rng, ax):
    track = MOVING.run(prior_of(rng, 7), rng.normal(size=(2, 8, 3, 2)))
    paths, outlines = plot.track(track, ax=ax, every=3, color="red", label="cars")
    assert_array_equal([path.get_xydata() for path in paths], track.mean[..., :2])
    assert_array_equal([o.center for o in outlines], track.mean[:, 1::3, :2].reshape(-1, 2))
    assert outlines[-1].width == pytest.approx(2 * track.final[1].ellipsoid.axes().semi_axes[0])
    assert outlines[0].get_edgecolor() == (1, 0, 0, 1)
    assert ax.get_legend_handles_labels()[1] == ["cars"]


def test_plot_draws_the_reach_of_the_outline_over_time(rng, ax):
    track = MOVING.run(prior_of(rng, 7), rng.normal(size=(8, 3, 2)))
    band, line = plot.bounds(track, ax=ax, dims=-1, relative_to=[0, 5])
    lower, upper = track.ellipsoid.bounds()
    assert_array_equal(line.get_ydata(), track.mean[:, 1] - 5)
    assert set(band.get_paths()[0].vertices[:, 1]) == {*lower[:, 1] - 5, *upper[:, 1] - 5}


def test_plot_takes_any_track_of_ellipsoids(rng, ax):
    sets, mean = Ellipsoid.ball(rng.normal(size=(4, 3)), 1), rng.normal(size=(4, 3))
    for track, path in [
        (sets, sets.center),
        (SimpleNamespace(ellipsoid=sets), sets.center),
        (SimpleNamespace(support=sets, mean=mean), mean),
    ]:
        paths, outlines = plot.track(track, ax=ax, dims=(2, 0))
        assert_array_equal(paths[0].get_xydata(), path[:, [2, 0]])
        assert len(outlines) == 4
    with pytest.raises(TypeError, match="ellipsoid or a support"):
        plot.track(mean, ax=ax)
    with pytest.raises(ValueError, match="no axis of time"):
        plot.track(PRIOR, ax=ax)
    with pytest.raises(ValueError, match="every must be at least 1"):
        plot.track(sets, ax=ax, every=0)
