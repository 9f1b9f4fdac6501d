"""Print the table of walking groups. OPENTRAJ is a checkout of crowdbotp/OpenTraj.

The peers need pyrecest; --peers 0 leaves them out.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _common import run
from extended_scenes import rms_error
from numpy.typing import NDArray

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker

#: The members of the labelled groups of four or more that stay together for 20 scans and move 5 m.
SMALL_GROUPS = {
    "students03": [
        [6, 18, 421, 422, 423, 425],
        [10, 11, 12, 13],
        [115, 116, 114, 117],
        [133, 130, 132, 129],
    ],
    "zara01": [[122, 123, 124, 125], [126, 127, 128, 129, 130]],
}
FRAMES = np.arange(30, 371, 10)  # in which all of the large group are in view
I2 = np.eye(2)
SETTLING = 5  # the updates that the error leaves out
#: The center and its velocity: their places in the state, their motion, and what is measured.
KEPT, F, Q, H = [0, 1, 5, 6], np.eye(4) + np.eye(4, k=2), np.diag([0, 0, 0.01, 0.01]), np.eye(2, 4)

Array = NDArray[np.float64]
Outlines = Iterator[tuple[Array, Array]]


def large_group(path: Path) -> Array:
    """Return (scans, members, 2) from control points: x, y, frame and gaze, after their count."""
    lines, members = (line.split() for line in path.read_text().splitlines() if line.strip()), []
    try:
        for _ in range(int(next(lines)[0])):
            count = int(next(lines)[0])
            x, y, frame = np.array([next(lines)[:3] for _ in range(count)], float).T
            members.append([np.interp(FRAMES, frame, x), np.interp(FRAMES, frame, y)])
    except (StopIteration, ValueError):
        raise ValueError(f"member {len(members) + 1} of {path} is cut short or spoiled") from None
    return np.transpose(members, (2, 0, 1))


def small_groups(path: Path, groups: list[list[int]]) -> Iterator[Array]:
    """Yield the same from rows of frame, person, x, z and y, for the frames with every member."""
    table = pd.DataFrame(np.loadtxt(path)).astype({1: int}).pivot(index=0, columns=1)
    for members in groups:
        yield np.stack([table[axis][members].dropna() for axis in (2, 4)], axis=-1)


def ours(prior: ExtendedObject, scans: Array, noise: Array, sources: str) -> Outlines:
    tracker = ExtendedObjectTracker(noise, velocity_noise=Q[2:, 2:], sources=sources)
    found = tracker.run(prior, scans).ellipsoid
    return zip(found.center, found.shape_matrix, strict=True)


def random_matrix(prior: ExtendedObject, scans: Array, noise: Array, memory: float) -> Outlines:
    from pyrecest.filters import RandomMatrixTracker

    x, P = prior.mean[KEPT], prior.cov[np.ix_(KEPT, KEPT)]
    tracker = RandomMatrixTracker(x, P, prior.ellipsoid.shape_matrix / 4)
    tracker.alpha = 10
    for scan in scans:
        tracker.predict(1, Q, memory, F)
        tracker.update(scan.T, H, noise)
        yield tracker.kinematic_state[:2].copy(), 4 * tracker.extent


def mem_ekf_star(prior: ExtendedObject, scans: Array, noise: Array, shape_noise: float) -> Outlines:
    from pyrecest.filters import MEMEKFStarTracker

    x, P = prior.mean[KEPT], prior.cov[np.ix_(KEPT, KEPT)]
    lengths, axes = prior.ellipsoid.axes()
    shape = np.r_[np.arctan2(axes[1, 0], axes[0, 0]), lengths]
    tracker = MEMEKFStarTracker(x, P, shape, np.diag([0.5, *(0.09 * lengths**2)]), H)
    for scan in scans:
        tracker.predict_linear(F, Q, shape_sys_noise=np.diag([0.01, shape_noise, shape_noise]))
        tracker.update(scan.T, meas_noise_cov=noise)
        yield tracker.kinematic_state[:2].copy(), tracker.get_point_estimate_extent()


def errors(
    follow: Callable[..., Outlines], groups: list[Array], sigma: float, draws: int
) -> list[float]:
    """Return the errors against the enclosing ellipse, and against four times the covariance."""
    rng, noise, found, truths = np.random.default_rng(0), sigma**2 * I2, [], []
    for members in groups * draws:
        scans = np.array([rng.permutation(scan) for scan in rng.normal(members, sigma)])
        prior = ExtendedObject.from_scan(scans[0], noise, velocity_cov=I2)
        try:
            found += list(follow(prior, scans[1:], noise))[SETTLING:]
        except ValueError:  # MEM-EKF* stops at a negative semi-axis, which rules that tuning out
            return [np.inf, np.inf]
        scored = members[1 + SETTLING :]
        spread = Ellipsoid(scored.mean(axis=1), [4 * np.cov(scan.T, bias=True) for scan in scored])
        truths.append([Ellipsoid.enclosing(scored), spread])
    centers, shapes = map(np.array, zip(*found, strict=True))
    return [rms_error(centers, shapes, np.concatenate(kind)) for kind in zip(*truths, strict=True)]


def main(opentraj: Path, *, peers: int = 1) -> None:
    scenes = opentraj / "datasets/UCY"
    large = [large_group(scenes / "arxiepiskopi/annotation.vsp")]
    small = [
        group
        for scene, groups in SMALL_GROUPS.items()
        for group in small_groups(scenes / scene / "obsmat.txt", groups)
    ]
    trackers = {law: [partial(ours, sources=law)] for law in ("uniform", "gaussian")}
    if peers:
        trackers["random matrix"] = [partial(random_matrix, memory=m) for m in (0.5, 1, 3, 10)]
        trackers["MEM-EKF*"] = [
            partial(mem_ekf_star, shape_noise=q) for q in (1e-4, 1e-3, 0.01, 0.1)
        ]
    for groups, sigma, draws in (large, 0.3, 10), (small, 0.15, 3):
        print("groups of", ", ".join(str(group.shape[1]) for group in groups), "members")
        for who, tunings in trackers.items():
            best = np.min([errors(follow, groups, sigma, draws) for follow in tunings], axis=0)
            print(f"  {who:14} {best[0]:.2f} from the outline, {best[1]:.2f} from the spread")


if __name__ == "__main__":
    run(main)
