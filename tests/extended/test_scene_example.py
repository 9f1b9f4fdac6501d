"""The SceneTracker of examples/scene.py."""

import extended_scenes as scenes
import numpy as np
import pandas as pd
import pytest
from extended_scenes import I2
from numpy.testing import assert_array_equal
from support import example

from ellipsa import Ellipsoid, ExtendedObjectTracker

scene = example("scene")
TRACKER = ExtendedObjectTracker(0.04 * I2, velocity_noise=0.04 * I2)


def model(tracker=TRACKER, **options):
    usual = {"link": 2.5, "clutter": 0.01, "velocity_cov": 4 * I2}
    return scene.SceneTracker(tracker, **usual | options)


def blob(rng, scans, center=(0, 0)):
    return center + scenes.on_disc(rng, (scans, 25)) * [2.3, 0.9]


def test_ships_in_clutter_keep_their_ids():
    scans, truth = scene.simulate()
    found = model().run(model().start(), scans)[5:]
    assert all(state.ids.tolist() == [0, 1, 2] for state in found)
    outlines = np.stack([state.objects.ellipsoid for state in found])
    ships = np.linalg.norm(outlines.center[0, :, None] - truth.center[5], axis=-1).argmin(axis=1)
    assert scenes.error(outlines, truth[5:, ships]) < 1


def test_clutter_alone_confirms_no_track(rng):
    assert model().run(model().start(), rng.uniform(0, 100, (100, 100, 2)))[-1].next_id == 0


def test_two_ships_that_touch_stay_two(rng):
    t = np.arange(40)
    centers = np.stack([np.c_[t, np.full(40, -1.5)], np.c_[t, np.maximum(4.5 - 0.3 * t, 1.5)]], 1)
    scans = rng.normal(centers[:, :, None] + scenes.on_disc(rng, (40, 2, 20)) * [3, 1.5], 0.2)
    last = model(link=2).run(model().start(), scans.reshape(40, 40, 2))[-1].objects
    found = last.ellipsoid[last.mean[:, 1].argsort()]
    assert scenes.error(found, Ellipsoid.from_axes(centers[-1], [3, 1.5])) < 0.8


def test_a_track_outlasts_a_short_gap_and_ends_after_a_long_one(rng):
    scans = [*blob(rng, 4), [], [], *blob(rng, 1), [], [], [], *blob(rng, 3)]
    ids = [state.ids.tolist() for state in model().run(model().start(), scans)]
    assert ids == [[], *[[0]] * 8, [], [], [1], [1]]


def test_a_track_learns_from_one_cluster_only(rng):
    *scans, z = blob(rng, 4)
    tight = model(link=1.2)
    state = tight.predict(tight.run(tight.start(), scans)[-1])
    assert tight.update(state, [*z, [3.6, 0], [3.7, 0]]).objects == tight.update(state, z).objects


def test_steps_in_any_order_equal_a_run_and_change_no_scene(rng):
    lidar = model(ExtendedObjectTracker(0.04 * I2, velocity_noise=I2, sources="contour"))
    scans = [[], *np.concatenate([blob(rng, 5), blob(rng, 5, (9, 0))], axis=1)]
    dt, sensor, state = rng.random(6), rng.normal(20, 1, (6, 2)), lidar.start()
    for t, expected in enumerate(lidar.run(state, scans, dt=dt, sensor=sensor)):
        z = rng.permutation([*scans[t], [np.nan, 0]])
        before, records = state, state.records.copy()
        state = lidar.predict(state, dt=dt[t])
        state = lidar.update(state, z, sensor=sensor[t], noise_cov=[0.04 * I2] * len(z))
        assert state.tracks == expected.tracks
        assert_array_equal(state.records, expected.records)
        assert_array_equal(before.records, records)
    assert state.ids.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(clutter=0), "clutter must be positive"),
        (lambda: model(ExtendedObjectTracker(I2, method="baum")), "method='mixture'"),
        (lambda: model().update(model().start(), np.eye(3)), r"z must have shape \(k, 2\)"),
        (lambda: model().update(model().start(), [[0, 0], [np.inf, 0]]), r"z\[1\] is infinite"),
        (lambda: model().update(model().start(), I2, noise_cov=0.1), "noise_cov must have shape"),
        (lambda: model().run(model().start(), [I2] * 3, dt=[1, 2]), "dt must have shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_file_of_scans(rng, run_example):
    points = blob(rng, 8, (3, 1)) / 9
    table = pd.DataFrame(points.reshape(-1, 2), columns=["x", "y"]).round(4)
    table = table.assign(scan=np.repeat([10, 11, 12, 13, 15, 16, 17, 18], 25))
    plain = run_example("scene", table.to_csv(index=False))
    assert plain.startswith("9 scans, 200 points, 1 ids")
    saved = "Hall; west\n\n" + table[::-1].to_csv(index=False, sep=";", decimal=",") + ";;14\n"
    assert run_example("scene", saved) == plain
    with pytest.raises(SystemExit, match="line 3 starts another run"):
        run_example("scene", table.assign(run=table.index).to_csv(index=False))
    with pytest.raises(SystemExit, match="scan must count the scans"):
        run_example("scene", table.assign(scan=table.scan * 10).to_csv(index=False))
    with pytest.raises(SystemExit, match="line 202 returns to an earlier scan"):
        run_example("scene", pd.concat([table, table]).to_csv(index=False))
