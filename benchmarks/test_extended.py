"""Extended objects: the time for a point and the Gaussian Wasserstein error, beside pyrecest.

Everybody gets the same scans and the same prior. Each peer is given the best of a few tunings for
each problem, and ellipsa its defaults.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from ellipsa import ExtendedObject, ExtendedObjectTracker, reference

sys.path.append(str(Path(__file__).parent.parent / "tests/helpers"))
import extended_scenes as scenes

RUNS, I2 = 24, np.eye(2)
COPIES = 8  # of the runs, so that ellipsa has a batch worth timing
SCENES = {
    "static ellipse": lambda rng: scenes.static(rng, 1, runs=RUNS),
    "static, Gaussian sources": lambda rng: scenes.static(rng, law=scenes.gaussian, runs=RUNS),
    "static, 2% strays": lambda rng: scenes.static(rng, law=scenes.with_strays, runs=RUNS),
    "turning, low noise": lambda rng: scenes.turning(rng, 0.04, RUNS),
    "turning, high noise": lambda rng: scenes.turning(rng, 1, RUNS),
}
#: The random-matrix filter's weight of the prior and its memory in scans, and MEM-EKF*'s relative
#: variance of a prior semi-axis and its noise of the angle.
TUNINGS = {
    "static ellipse": [(5, None), (0.3, None)],
    "static, Gaussian sources": [(2, None), (0.3, None)],
    "static, 2% strays": [(30, None), (0.03, None)],
    "turning, low noise": [(10, 2), (0.09, 0.01)],
    "turning, high noise": [(10, 2), (0.09, 0.03)],
}
every_scene = pytest.mark.parametrize("name", SCENES)


class Problem:
    def __init__(self, name):
        self.title = f"extended object, {name}"
        scans, self.truth, self.noise = SCENES[name](np.random.default_rng(0))
        self.moves = name.startswith("turning")
        if self.moves:
            self.prior = ExtendedObject.from_scan(scans[:, 0], self.noise, velocity_cov=9 * I2)
            self.scans, self.truth = scans[:, 1:], self.truth[6:]
        else:  # in scans of ten, since the random-matrix filter takes no single point
            self.prior = ExtendedObject([scenes.PRIOR.mean] * RUNS, scenes.PRIOR.cov)
            self.scans = scans.reshape(RUNS, -1, 10, 2)
        self.points = self.scans[..., 0].size

    def error(self, outlines):
        scored = slice(5, None) if self.moves else -1
        centers, shapes = outlines
        return scenes.rms_error(centers[..., scored, :], shapes[..., scored, :, :], self.truth)

    def kinematics(self, run):
        """Return the prior mean and covariance, the transition, its noise and the observation."""
        kept = [0, 1, 5, 6] if self.moves else [0, 1]
        n, prior = len(kept), self.prior[run]
        motion = np.eye(n) + np.eye(n, k=2), np.diag([0, 0, 0.04, 0.04][:n]), np.eye(2, n)
        return prior.mean[kept], prior.cov[np.ix_(kept, kept)], *motion


problem_of = cache(Problem)


def random_matrix(filters, problem, run, weight, memory):
    x, P, F, Q, H = problem.kinematics(run)
    tracker = filters.RandomMatrixTracker(x, P, problem.prior[run].ellipsoid.shape_matrix / 4)
    tracker.alpha = weight
    for scan in problem.scans[run]:
        if problem.moves:
            tracker.predict(1, Q, memory, F)
        tracker.update(scan.T, H, problem.noise)
        yield tracker.kinematic_state[:2], 4 * tracker.extent


def mem_ekf_star(filters, problem, run, size_variance, turn_noise):
    x, P, F, Q, H = problem.kinematics(run)
    lengths, axes = problem.prior[run].ellipsoid.axes()
    shape = np.r_[np.arctan2(axes[1, 0], axes[0, 0]), lengths * [1.01, 0.99]]  # a circle is stuck
    shape_cov = np.diag([0.5, *(size_variance * lengths**2)])
    tracker = filters.MEMEKFStarTracker(x, P, shape, shape_cov, H)
    for scan in problem.scans[run]:
        if problem.moves:
            tracker.predict_linear(F, Q, shape_sys_noise=np.diag([turn_noise, 1e-3, 1e-3]))
        tracker.update(scan.T, meas_noise_cov=problem.noise)
        yield tracker.kinematic_state[:2], tracker.get_point_estimate_extent()


PEERS = {"pyrecest random matrix": random_matrix, "pyrecest MEM-EKF*": mem_ekf_star}


def outlines_of(peer, filters, problem, tuning):
    runs = [list(peer(filters, problem, run, *tuning)) for run in range(RUNS)]
    return [np.array([[step[part] for step in run] for run in runs]) for part in (0, 1)]


@every_scene
@pytest.mark.parametrize("who", PEERS)
def test_peers(measure, name, who):
    filters, problem = pytest.importorskip("pyrecest.filters"), problem_of(name)
    tuning = TUNINGS[name][list(PEERS).index(who)]
    arguments = PEERS[who], filters, problem, tuning
    next(PEERS[who](filters, problem, 0, *tuning))  # pyrecest imports a filter on first use
    measure(
        problem.title,
        f"{who}, looped",
        lambda: outlines_of(*arguments),
        problem.points,
        problem.error,
        rounds=1,
    )


@pytest.mark.ours
@pytest.mark.parametrize(
    ("name", "method"), [*((name, "mixture") for name in SCENES), ("static ellipse", "baum")]
)
def test_tracker(ours, name, method):
    problem = problem_of(name)
    motion = {"velocity_noise": 0.04 * I2} if problem.moves else {}
    tracker = ExtendedObjectTracker(problem.noise, method=method, **motion)
    scans = np.stack([problem.scans] * COPIES)
    ours(
        title_of(problem, method),
        lambda: tracker.run(problem.prior, scans).ellipsoid,
        COPIES * problem.points,
        lambda found: problem.error((found.center, found.shape_matrix)),
    )


def title_of(problem, method):
    return problem.title + (", the paper's update" if method == "baum" else "")


@pytest.mark.parametrize("method", ["mixture", "baum"])
def test_numpy(measure, method):
    problem, update = problem_of("static ellipse"), getattr(reference, f"{method}_update")
    scans = np.tile(problem.scans, (COPIES, 1, 1, 1))

    def run():
        points = np.take_along_axis(scans, reference.scan_order(scans)[..., None], -2)
        mean, cov = (
            np.stack([part] * len(scans)) for part in (scenes.PRIOR.mean, scenes.PRIOR.cov)
        )
        for z in points.reshape(len(scans), -1, 2).swapaxes(0, 1):
            mean, cov, _ = update(mean, cov, z, problem.noise)
        return mean

    def error(mean):
        return scenes.error(ExtendedObject(mean, np.eye(5)).ellipsoid, problem.truth)

    measure(title_of(problem, method), "NumPy", run, COPIES * problem.points, error, rounds=1)
