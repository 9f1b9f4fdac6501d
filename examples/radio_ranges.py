"""Locate a vehicle from its odometry and its ranges to radio beacons, with bounds that hold.

With no argument the drive is simulated. A CSV file has a row for each step, with the columns
distance and turn (since the row before, in radians), and beacon_x, beacon_y and range, which may be
empty. If it has the true x, y and heading, they are checked against the bounds, and their first row
is the default start. The options suit the Plaza runs of Djugash, Hamner and Roth, in metres.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _tables import read_table

import ellipsa as el

RANGING, POSE = ["beacon_x", "beacon_y", "range"], ["x", "y", "heading"]
PIECE = 100  # steps for each linear program, whose time grows faster than their number


def move(pose, distance, turn):
    x, y, heading = pose
    middle = heading + turn / 2
    return [x + distance * np.cos(middle), y + distance * np.sin(middle), heading + turn]


def simulate(slip, drift, error):
    rng, steps = np.random.default_rng(0), np.arange(300)
    log = pd.DataFrame({"distance": 0.6, "turn": 0.035 * np.sin(steps / 48)})
    poses = [np.zeros(3)]
    for distance, turn in log.to_numpy():
        poses.append(move(poses[-1], distance, turn) + rng.uniform(-1, 1, 3) * [slip, slip, drift])
    log[POSE] = poses[1:]
    log[RANGING[:2]] = np.array([[-45, -10], [40, -5], [45, 70], [-50, 75]])[steps % 4]
    exact = np.hypot(log["x"] - log["beacon_x"], log["y"] - log["beacon_y"])
    return log.assign(range=exact + rng.uniform(-error, error, len(log)))


def functions(piece):
    """Return the motion and the sensor over some rows of the log."""
    distance, turn, east, north = piece[["distance", "turn", *RANGING[:2]]].to_numpy().T
    return {
        "A": lambda x, k: move(x, distance[k], turn[k]),
        "observation": lambda x, k: [np.hypot(x[0] - east[k], x[1] - north[k])],
    }


def locate(log, observer, prior):
    """Return the bounds at each step, the readings refused, and the refined state of each piece."""
    state, tracks, ends = observer.start(prior), [], []
    for first in range(0, len(log), PIECE):
        piece = log.iloc[first : first + PIECE]
        tracks.append(observer.run(state, piece[["range"]], **functions(piece)))
        found = observer.refine(state, piece[["range"]], **functions(piece))
        if not found.consistent:
            print(f"rows {first + 1} to {first + len(piece)} contradict the stated bounds")
        # What the program found is one more measurement, of the whole state.
        box = el.Interval(found.lower, found.upper)
        state = observer.update(
            tracks[-1].final, box.midpoint, observation=np.eye(3), noise_bound=box.radius
        )
        ends.append(state)
    lower, upper, consistent = (
        np.concatenate([getattr(track, name) for track in tracks])
        for name in ("lower", "upper", "consistent")
    )
    return lower, upper, np.sum(~consistent), np.stack(ends)


def draw(log, lower, upper, ends):
    figure, (plan, widths) = plt.subplots(1, 2, figsize=(10.5, 4.6), layout="constrained")
    boxes = [
        (lower[::-10], upper[::-10], "C0", "online"),
        (ends.lower, ends.upper, "C1", "refined"),
    ]
    for low, high, color, label in boxes:
        size = (high - low).T
        plan.bar(
            low[:, 0], size[1], size[0], low[:, 1], align="edge", fill=False, ec=color, label=label
        )
    if "x" in log and "y" in log:
        plan.plot(log["x"], log["y"], "k", linewidth=0.8, label="truth")
    plan.plot(log["beacon_x"], log["beacon_y"], "C3^", label="beacons")
    plan.set(xlabel="x", ylabel="y", aspect="equal")
    plan.use_sticky_edges = False
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    widths.plot(np.arange(1, len(log) + 1), (upper - lower)[:, :2].max(axis=1), "C0")
    last = np.minimum(PIECE * np.arange(1, len(ends) + 1), len(log))
    widths.plot(last, (ends.upper - ends.lower)[:, :2].max(axis=1), "C1o")
    widths.set(xlabel="step", ylabel="longer side of the box", ylim=(0, None))
    figure.savefig("radio_ranges.png", dpi=85)


def main(given):
    if given.csv is None:
        log = simulate(given.slip, given.drift, given.error)
    else:
        columns = ["distance", "turn", *RANGING, *POSE]
        log = read_table(given.csv, columns, optional=POSE, gaps=RANGING + POSE)
        if (bad := log["range"].notna() & log[RANGING].isna().any(axis=1)).any():
            raise ValueError(f"line {bad.idxmax()} has a range, but not its beacon")
    truth = log.reindex(columns=POSE).to_numpy()
    start = truth[0] if given.start is None else np.array(given.start)
    if np.isnan(start).any():
        raise ValueError("the first row has no x, y and heading: give --start")

    noise = el.Interval.from_midpoint(0, [given.slip, given.slip, given.drift])
    observer = el.SetObserver(el.QuasiLinearModel(np.eye(3), noise=noise), [[1, 0, 0]], given.error)
    prior = el.Interval.from_midpoint(start, given.doubt)
    lower, upper, refused, ends = locate(log, observer, prior)

    print(f"{len(log)} steps, {log['range'].count()} ranges, {refused} refused")
    if not np.isnan(truth).all():
        # A heading is known only up to whole turns.
        truth = truth + [0, 0, 2 * np.pi] * np.round(((lower + upper) / 2 - truth) / (2 * np.pi))
        print(f"steps with the truth outside: {np.any((truth < lower) | (truth > upper), 1).sum()}")
    for name, width in [("online", upper - lower), ("refined", ends.upper - ends.lower)]:
        print("last widths, {}: {:.2f} by {:.2f}, and {:.2f} rad".format(name, *width[-1]))
    draw(log, lower, upper, ends)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv", nargs="?")
parser.add_argument("--start", type=float, nargs=3, metavar=("X", "Y", "HEADING"))
for name, default, meaning in [
    ("doubt", [5, 5, 0.3], "the largest error of the start"),
    ("slip", 0.054, "the largest error of x and of y in one step"),
    ("drift", 0.004, "the same for the heading"),
    ("error", 1.9, "the largest error of a range"),
]:
    count = len(default) if isinstance(default, list) else None
    parser.add_argument(
        f"--{name}", type=float, nargs=count, default=default, help=f"{meaning} ({default})"
    )
arguments = parser.parse_args()
for name in ("doubt", "slip", "drift", "error"):
    if not all(0 <= value < 1e100 for value in np.ravel(getattr(arguments, name))):
        parser.error(f"--{name} must be finite, and not negative")
try:
    main(arguments)
except (OSError, ValueError) as error:
    sys.exit(f"{arguments.csv or 'the simulation'}: {error}")
