"""The filter with rows for each step, independent sensors, and readings that repeat one bound."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plants import PLANTS
from scipy import stats
from truncated_laws import kalman

from ellipsa import Ellipsoid, TruncatedGaussian, TruncatedGaussianFilter

STEADY = np.array([[1.0, 1], [0, 1]])


def uniform(n, radius):
    return TruncatedGaussian.uniform(Ellipsoid.ball(np.zeros(n), radius))


def test_rows_for_each_step_and_far_bounds_give_least_squares(rng):
    H = np.column_stack([np.ones(200), rng.uniform(-1, 1, 200)])
    z = rng.normal(H @ [1, 2], 0.1)
    expected = np.linalg.solve(H.T @ H / 0.01 + np.eye(2) / 25, H.T @ z / 0.01)
    estimator = TruncatedGaussianFilter(
        np.eye(2), [[9, 9]], TruncatedGaussian.radial([0], [[0.01]], 1e4)
    )
    state = estimator.start(TruncatedGaussian.radial([0, 0], 25 * np.eye(2), 1e4))
    H, z = np.insert(H, 7, np.nan, axis=0), np.insert(z, 7, np.nan)
    track = estimator.run(state, z[:, None], observation=H[:, None])
    assert_allclose(track.final.mean, expected, atol=1e-9)
    for row, reading in zip(H, z, strict=True):
        state = estimator.update(estimator.predict(state), [reading], observation=[row])
    assert state == track.final


LAWS = [
    uniform(1, [0.3, 0.4, 0.5]),
    TruncatedGaussian([0.1, 0], [[1, 0.5], [0.5, 2]], Ellipsoid.ball([0, 0], 1)),
    TruncatedGaussian.radial([0], [[0.1]], 4),
]


@pytest.mark.parametrize("n", [3, 13])
@pytest.mark.parametrize("method", ["conditioning", "cozman"])
def test_a_list_of_laws_is_one_update_after_another(rng, n, method):
    laws = [LAWS[2] if method == "cozman" else LAWS[0], *LAWS[1:]]
    H, prior = rng.normal(size=(4, n)), TruncatedGaussian.radial(np.zeros(n), np.eye(n), 9)
    z = rng.uniform(-0.3, 0.3, (3, 4))
    z[0, 1], z[1, 0], z[2, 2] = np.nan, 1e3, 1e3
    together = TruncatedGaussianFilter(np.eye(n), H, laws, method=method)
    state = together.start(prior)
    found = together.update(state, z)
    for law, rows in zip(laws, [[0], [1, 2], [3]], strict=True):
        single = TruncatedGaussianFilter(np.eye(n), H[rows], law, method=method)
        state = single.update(state, z[:, rows])
    assert_allclose(found.mean, state.mean, atol=1e-9)
    assert_allclose(found.support.shape_matrix, state.support.shape_matrix, atol=1e-9)
    assert_array_equal(found.accepted, [[1, 0, 1, 1], [0, 1, 1, 1], [1, 0, 0, 1]])
    assert found.consistent.tolist() == [True, False, False]


def test_a_list_of_one_gives_the_bits_of_the_bare_law(rng):
    z = rng.uniform(-0.5, 0.5, (5, 2))
    bare, listed = (
        TruncatedGaussianFilter(STEADY, STEADY, noise) for noise in (LAWS[1], LAWS[1:2])
    )
    assert listed.run(uniform(2, 2), z) == bare.run(uniform(2, 2), z)


def test_a_filter_gives_its_laws_back_and_may_be_lazy():
    estimator = TruncatedGaussianFilter(STEADY, np.ones((4, 2)), LAWS)
    assert pickle.loads(pickle.dumps(estimator)) == estimator
    assert estimator[1].noise == (LAWS[0][1], *LAWS[1:])
    lazy = [uniform(1, da.from_array(np.array([0.3, 0.4, 0.5]), 2)), *LAWS[1:]]
    found = TruncatedGaussianFilter(STEADY, np.ones((4, 2)), lazy).run(uniform(2, 2), [[0] * 4])
    assert found.compute() == estimator.run(uniform(2, 2), [[0] * 4])


def test_a_law_for_each_sensor_beats_kalman_on_the_tanks(rng):
    plant = PLANTS["six tanks"]
    truth, y = plant._replace(start=plant.start / 3).simulate(rng, 150, 20)
    Q = np.diag(plant.noise**2) / 3
    push = TruncatedGaussian.from_moments(np.zeros(6), Q, Ellipsoid(np.zeros(6), 18 * Q))
    estimator = TruncatedGaussianFilter(plant.A, plant.H, [uniform(1, 0.2)] * 3, process_noise=push)
    track = estimator.run(uniform(6, 4), y)
    assert track.accepted.all() and track.support.contains(truth).all()
    means = track.mean, kalman(plant.A, plant.H, Q, np.eye(3) * 0.04 / 3, 2 * np.eye(6), y)
    ours, theirs = (np.std(((mean - truth) @ plant.H.T)[:, 50:]) for mean in means)
    assert ours < 0.6 * theirs


@pytest.mark.parametrize("reading", [0, 2, 2.9, 3.5, 6, 12])
def test_a_cut_keeps_its_mean_and_the_trusted_part_of_its_shrinkage(reading):
    estimator = TruncatedGaussianFilter([[1]], [[1]], uniform(1, 3))
    state = estimator.update(estimator.start(TruncatedGaussian.radial([0], [[1]], 1e4)), [reading])
    mean, variance = stats.truncnorm.stats(reading - 3, reading + 3)
    share = 1 - variance
    expected = (mean, 1 - share * min(share / 0.8, 1)) if mean < 6 else (reading, 3)
    assert_allclose([*state._gaussian_mean, state._gaussian_root[0, 0] ** 2], expected, atol=1e-9)


@pytest.mark.parametrize(("speed", "rounded", "gain"), [(0.03, True, 1), (1, False, 0.55)])
def test_the_filter_does_not_lock(rng, speed, rounded, gain):
    truth = rng.uniform(-0.5, 0.5, (500, 1)) + rng.uniform(-speed, speed, (500, 1)) * range(1, 301)
    z = (truth.round() if rounded else rng.uniform(truth - 0.5, truth + 0.5))[..., None]
    track = TruncatedGaussianFilter(STEADY, [[1, 0]], uniform(1, 0.5)).run(uniform(2, 2), z)
    means = track.mean, kalman(STEADY, np.eye(1, 2), 0, 1 / 12, np.eye(2), z)
    ours, theirs = ((mean[..., 0] - truth)[:, 100:] for mean in means)
    deviations = ours / np.sqrt(track.cov[:, 100:, 0, 0])
    assert abs(deviations).max() < 10 and 0.5 < np.std(deviations) < 1.5
    assert np.std(ours) < gain * np.std(theirs)


ONE = TruncatedGaussianFilter(STEADY, [[1, 0]], uniform(1, 1))


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: TruncatedGaussianFilter(STEADY, STEADY, []), ValueError, "noise is an empty list"),
        (
            lambda: TruncatedGaussianFilter(STEADY, STEADY, LAWS),
            ValueError,
            r"\(..., 4, 2\) to mat",
        ),
        (
            lambda: TruncatedGaussianFilter(STEADY, STEADY, [LAWS[2], 1]),
            TypeError,
            r"noise\[1\] mu",
        ),
        (lambda: ONE.run(uniform(2, 1), [[0]], observation=STEADY), ValueError, r"\(..., 1, 2\)"),
        (lambda: ONE.run(uniform(2, 1), [[0]], observation=[[[1, 0]]] * 2), ValueError, "each of"),
        (lambda: ONE.run(uniform(2, 1), [[0]], observation=[[[np.nan, 0]]]), ValueError, "is nan"),
    ],
)
def test_bad_input_is_named(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
