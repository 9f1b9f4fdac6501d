"""Cars before real scanners: the time for a point, and the Gaussian Wasserstein error.

The rival is the random-matrix filter of Feldmann, Fränken and Koch, in NumPy, on all runs at once.
It gets the best of six memories, and in clutter it weights each point as the mixture does.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from ellipsa import ExtendedObject, ExtendedObjectTracker, reference

sys.path.append(str(Path(__file__).parent.parent / "tests/helpers"))
import extended_scenes as scenes

RUNS, DT, I2 = 64, 0.1, np.eye(2)
VELOCITY_NOISE = 0.1 * I2
MEMORIES = 1, 2, 3, 5, 10, 30  # in scans


def sorted_scans(rng):
    return scenes.by_bearing(scenes.cars(rng, 300, 0.05**2, RUNS))


def cluttered(rng):
    return scenes.in_clutter(rng, scenes.cars(rng, 10, 0.04, RUNS, 40), 0.15)


#: A scene, the options of the tracker, and those of its run.
SCENES = {
    "300 points by bearing": (sorted_scans, {}, {}),
    "10 points among 60 false ones": (cluttered, {}, {"clutter": 0.015}),
    "10 points among 60 false ones, gated": (cluttered, {"gate": 0.001}, {"clutter": 0.015}),
    "lidar, uniform sources": (lambda rng: scenes.lidar(rng, runs=RUNS), {}, {}),
    "lidar, contour": (
        lambda rng: scenes.lidar(rng, runs=RUNS),
        {"sources": "contour"},
        {"sensor": np.zeros(2)},
    ),
}
every_scene = pytest.mark.parametrize("name", SCENES)


class Problem:
    def __init__(self, name):
        make, options, self.given = SCENES[name]
        scans, self.truth, self.noise = make(np.random.default_rng(0))
        self.title, self.scans, self.points = f"car, {name}", scans[:, 1:], scans[:, 1:, :, 0].size
        self.prior = ExtendedObject.from_scan(scans[:, 0], self.noise, velocity_cov=25 * I2)
        self.tracker = ExtendedObjectTracker(
            self.noise, velocity_noise=VELOCITY_NOISE, dt=DT, **options
        )

    def error(self, outlines):
        centers, shapes = outlines
        return scenes.rms_error(centers[:, -10:], shapes[:, -10:], self.truth[-10:])


problem_of = cache(Problem)


def outline_of(state):
    return state.ellipsoid.center, state.ellipsoid.shape_matrix


def over_time(steps):
    return [np.stack(part, axis=1) for part in zip(*steps, strict=True)]


def root(A):
    """The symmetric square root of 2 x 2 matrices."""
    s = np.sqrt(np.linalg.det(A))[:, None, None]
    return (A + s * I2) / np.sqrt(np.einsum("...ii", A)[:, None, None] + 2 * s)


def random_matrix(problem, memory):
    kept, prior, clutter = [0, 1, 5, 6], problem.prior, problem.given.get("clutter")
    x, P = prior.mean[:, kept], prior.cov[:, kept][..., kept]
    X, weight = prior.ellipsoid.shape_matrix, np.full((RUNS, 1, 1), 10.0)
    F, Q = np.eye(4) + DT * np.eye(4, k=2), np.kron(np.diag([0, 1]), VELOCITY_NOISE)
    for z in problem.scans.swapaxes(0, 1):
        x, P, weight = x @ F.T, F @ P @ F.T + Q, 2 + np.exp(-1 / memory) * (weight - 2)
        Y, apart, p = X / 4 + problem.noise, z - x[:, None, :2], np.ones((RUNS, 1, z.shape[1]))
        if clutter:
            S = P[:, :2, :2] + Y
            density = np.exp(-np.sum(apart @ np.linalg.inv(S) * apart, axis=-1) / 2)[:, None]
            p = density / (density + clutter * 2 * np.pi * np.linalg.det(S)[:, None, None] ** 0.5)
        n = p.sum(axis=-1, keepdims=True)
        shift = p @ apart / n
        scatter = (p * (apart - shift).swapaxes(1, 2)) @ (apart - shift)
        S = P[:, :2, :2] + Y / n
        gain = np.linalg.solve(S, P[:, :2])
        x, P = x + (shift @ gain)[:, 0], P - P[:, :, :2] @ gain
        moved, spread = shift @ np.linalg.solve(root(S), root(X)), np.linalg.solve(root(Y), root(X))
        X = weight * X + moved.swapaxes(1, 2) @ moved + spread.swapaxes(1, 2) @ scatter @ spread
        weight = weight + n
        X = X / weight
        yield x[:, :2], X


@pytest.mark.ours
@every_scene
def test_tracker(ours, name):
    problem = problem_of(name)
    ours(
        problem.title,
        lambda: problem.tracker.run(problem.prior, problem.scans, **problem.given),
        problem.points,
        lambda track: problem.error(outline_of(track)),
    )


@every_scene
def test_random_matrix(measure, name):
    problem = problem_of(name)

    def run(memory):
        return over_time(random_matrix(problem, memory))

    best = min(MEMORIES, key=lambda memory: problem.error(run(memory)))
    measure(
        problem.title, "random matrix in NumPy", lambda: run(best), problem.points, problem.error
    )


@pytest.mark.parametrize("name", ["10 points among 60 false ones", "lidar, contour"])
def test_numpy(measure, name):
    problem = problem_of(name)

    def steps():
        state, tracker = problem.prior, problem.tracker
        for z in problem.scans.swapaxes(0, 1):
            state = tracker.predict(state)
            mean, cov, _ = reference.scan_update(
                state.mean, state.cov, z, problem.noise, tracker.sources, **problem.given
            )
            state = ExtendedObject(mean, cov)
            yield outline_of(state)

    measure(
        problem.title, "NumPy", lambda: over_time(steps()), problem.points, problem.error, rounds=1
    )
