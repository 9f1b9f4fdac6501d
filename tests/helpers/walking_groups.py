"""Print the table of walking groups in docs/accuracy.md, from a CSV file of their positions.

The columns are group, scan, x and y, with evenly spaced scans and every member in every scan of its
group. The peers need pyrecest, and are left out without it.
"""

import argparse
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from extended_scenes import rms_error

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker

I2 = np.eye(2)
SETTLING = 5  # the updates that the error leaves out
LARGE = 10  # a group of more members is scored apart, under twice the noise
#: The center and its velocity: their places in the state, their motion, and what is measured.
KEPT, F, Q, H = [0, 1, 5, 6], np.eye(4) + np.eye(4, k=2), np.diag([0, 0, 0.01, 0.01]), np.eye(2, 4)


def ours(prior, scans, noise, sources):
    tracker = ExtendedObjectTracker(noise, velocity_noise=Q[2:, 2:], sources=sources)
    found = tracker.run(prior, scans).ellipsoid
    return zip(found.center, found.shape_matrix, strict=True)


def random_matrix(prior, scans, noise, memory):
    from pyrecest.filters import RandomMatrixTracker

    x, P = prior.mean[KEPT], prior.cov[np.ix_(KEPT, KEPT)]
    tracker = RandomMatrixTracker(x, P, prior.ellipsoid.shape_matrix / 4)
    tracker.alpha = 10
    for scan in scans:
        tracker.predict(1, Q, memory, F)
        tracker.update(scan.T, H, noise)
        yield tracker.kinematic_state[:2].copy(), 4 * tracker.extent


def mem_ekf_star(prior, scans, noise, shape_noise):
    from pyrecest.filters import MEMEKFStarTracker

    x, P = prior.mean[KEPT], prior.cov[np.ix_(KEPT, KEPT)]
    lengths, axes = prior.ellipsoid.axes()
    shape = np.r_[np.arctan2(axes[1, 0], axes[0, 0]), lengths]
    tracker = MEMEKFStarTracker(x, P, shape, np.diag([0.5, *(0.09 * lengths**2)]), H)
    for scan in scans:
        tracker.predict_linear(F, Q, shape_sys_noise=np.diag([0.01, shape_noise, shape_noise]))
        tracker.update(scan.T, meas_noise_cov=noise)
        yield tracker.kinematic_state[:2].copy(), tracker.get_point_estimate_extent()


def errors(follow, groups, sigma, draws):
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv")
    groups = [
        np.array([scan[["x", "y"]].to_numpy() for _, scan in rows.groupby("scan")])
        for _, rows in pd.read_csv(parser.parse_args().csv).groupby("group")
    ]
    trackers = {law: [partial(ours, sources=law)] for law in ("uniform", "gaussian")}
    if find_spec("pyrecest"):
        trackers["random matrix"] = [partial(random_matrix, memory=m) for m in (0.5, 1, 3, 10)]
        trackers["MEM-EKF*"] = [
            partial(mem_ekf_star, shape_noise=q) for q in (1e-4, 1e-3, 0.01, 0.1)
        ]
    for name, sigma, draws in ("large", 0.3, 10), ("small", 0.15, 3):
        chosen = [group for group in groups if (group.shape[1] > LARGE) == (name == "large")]
        print(f"{name} groups, of {[group.shape[1] for group in chosen]} members")
        for who, tunings in trackers.items() if chosen else ():
            best = np.min([errors(follow, chosen, sigma, draws) for follow in tunings], axis=0)
            print(f"  {who:14} {best[0]:.2f} from the outline, {best[1]:.2f} from the spread")


if __name__ == "__main__":
    main()
