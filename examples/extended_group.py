"""Track a group as one ellipse.

With no argument, this is the turning group of Baum, Noack and Hanebeck. With a CSV file, it tracks
each group in it, after adding noise to the positions. The columns are group, scan, x and y, and
optionally t, the time of the scan. Others, such as member, are not needed.
"""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _tables import read_table

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker, plot

I2 = np.eye(2)
SETTLING = 5  # the scans that the error leaves out
rng = np.random.default_rng(0)


def rms_error(found, truth):
    """In the Gaussian Wasserstein distance."""
    A, B = found.shape_matrix, truth.shape_matrix
    overlap = np.sum(A * B, axis=(1, 2)) + 2 * found.volume() * truth.volume() / np.pi**2
    apart = np.sum((found.center - truth.center) ** 2, axis=1)
    return np.sqrt(np.mean(apart + np.trace(A + B, axis1=1, axis2=2) - 2 * np.sqrt(overlap)))


def turning_group():
    heading = np.pi / 4 * np.clip((np.arange(30) - 10) / 8, 0, 1)
    ahead = np.column_stack([np.cos(heading), np.sin(heading)])
    rotations = np.stack([ahead, ahead @ [[0, 1], [-1, 0]]], axis=-1)
    centers = 0.7 + 8 * (np.cumsum(ahead, axis=0) - ahead[0])
    formation = np.array([(x, y) for x in (-2.5, 0, 2.5) for y in (-1.25, 0, 1.25)])
    members = centers[:, None] + formation[rng.random((30, 9)).argsort()] @ rotations.swapaxes(1, 2)
    scans = members + rng.normal(0, 0.8**0.5, members.shape)
    truth = Ellipsoid.from_axes(centers, 2 * formation.std(axis=0), rotations)

    variances = [0.08, 0.08, 0.008, 0.008, 0.0016, 0.1, 0.3]
    prior = ExtendedObject([0.7, 0.7, 0.3, 0.3, 0, 8, 0], np.diag(variances))
    paper = {"size_noise": 0, "turn_noise": 0, "shape_noise": np.diag([4e-4, 4e-4, 12e-4])}
    figure, ax = plt.subplots(figsize=(8, 5.5), layout="constrained")
    ax.set(xlabel="x", ylabel="y")
    ax.plot(*scans.reshape(-1, 2).T, ".", color="0.4", markersize=2, label="points")
    for method, shape_noise in [("mixture", {}), ("baum", paper)]:
        tracker = ExtendedObjectTracker(
            0.8 * I2, velocity_noise=0.25 * I2, method=method, **shape_noise
        )
        track = tracker.run(prior, scans, dt=np.r_[0, np.ones(29)])  # the prior holds at scan 0
        plot.track(track, ax=ax, linewidth=1, label=method)
        print(f"{method}: error {rms_error(track.ellipsoid[SETTLING:], truth[SETTLING:]):.2f}")
    ax.set(title="Nine members turn by 45 degrees", aspect="equal")
    ax.legend(loc="upper left")
    return figure


def recorded_group(name, rows, sigma, ax):
    by_scan = rows.groupby("scan")
    members = [scan[["x", "y"]].to_numpy() for _, scan in by_scan]
    if len(members) < SETTLING + 2:
        print(f"{name}: too short, with {len(members)} scans")
        return
    scans = [rng.permutation(scan) + rng.normal(0, sigma, scan.shape) for scan in members]
    steps = np.diff(by_scan["t" if "t" in rows else "scan"].first())
    if steps.min() <= 0:
        raise ValueError(f"t does not grow from scan to scan in group {name}")

    # The unit of time is the usual step between scans.
    prior = ExtendedObject.from_scan(scans[0], sigma**2 * I2, velocity_cov=I2, radius=10 * sigma)
    tracker = ExtendedObjectTracker(sigma**2 * I2, velocity_noise=0.01 * I2)
    track = tracker.run(prior, scans[1:], dt=steps / np.median(steps))

    most = max(map(len, members))  # repeating a member changes no enclosing ellipse
    truth = Ellipsoid.enclosing([np.resize(scan, (most, 2)) for scan in members[1:]])
    error = rms_error(track.ellipsoid[SETTLING:], truth[SETTLING:])
    print(f"{name}: {most} members, {len(scans)} scans, {error:.2f} from the enclosing ellipse")
    every = max(1, len(scans) // 5)
    plot.track(track, ax=ax, every=every)
    ax.plot(*np.concatenate(scans[:0:-every]).T, ".", color="0.4", markersize=3)
    ax.set_title(name, parse_math=False)
    ax.set_aspect("equal", "datalim")


def recorded_groups(path, sigma):
    table = read_table(path, ["group", "scan", "t", "x", "y"], labels=["group"], optional=["t"])
    groups = list(table.groupby("group", sort=False))
    drawn = min(len(groups), 12)
    figure = plt.figure(figsize=(12, 3 * -(-drawn // 3)), layout="constrained")
    for i, (name, rows) in enumerate(groups):
        sheet = figure if i < drawn else plt.Figure()
        recorded_group(name, rows, sigma, sheet.add_subplot(-(-drawn // 3), 3, i % drawn + 1))
    return figure


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv", nargs="?", type=Path)
parser.add_argument("--sigma", type=float, default=0.15, help="the deviation of the added noise")
arguments = parser.parse_args()
if not 0 < arguments.sigma < 1e100:
    parser.error("--sigma must be positive and finite")
try:
    figure = recorded_groups(arguments.csv, arguments.sigma) if arguments.csv else turning_group()
except (OSError, ValueError) as error:
    sys.exit(f"{arguments.csv}: {error}")
figure.savefig("extended_group.png", dpi=80)
