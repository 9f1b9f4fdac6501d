"""Turn the first 300 steps of the Plaza 2 run into the CSV that examples/radio_ranges.py reads.

MAT is the file Plaza2_.mat of GTSAM, and CSV the file to write.
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from _common import run
from scipy.io import loadmat

STEPS = 300
LONGEST_STEP = 0.4  # in seconds; a longer wait for a range is split evenly
GAIN, OFFSET = 0.9342, 0.02  # of the ranges, fitted to the ground truth


def main(mat: Path, csv: Path) -> None:
    with mat.open("rb") as file:
        data = loadmat(file)
    odometry, truth, ranges, beacons = (data[name] for name in ("DR", "GT", "TD", "TL"))
    places = {number: place for number, *place in beacons}
    rows, times = [], [truth[0, 0]]
    for time, _, beacon, distance in ranges:
        pieces = max(1, math.ceil((time - times[-1]) / LONGEST_STEP))
        times += list(np.linspace(times[-1], time, pieces + 1)[1:])
        rows += [[np.nan] * 3] * (pieces - 1) + [[*places[beacon], GAIN * distance + OFFSET]]

    table = pd.DataFrame(rows, columns=["beacon_x", "beacon_y", "range"])
    stamps = np.r_[times[0], odometry[:, 0]]
    for name, moves in zip(["distance", "turn"], odometry.T[1:], strict=True):
        table[name] = np.diff(np.interp(times, stamps, np.cumsum(np.r_[0, moves])))
    # The recorded heading points backwards.
    pose = {"x": truth[:, 1], "y": truth[:, 2], "heading": np.unwrap(truth[:, 3]) + np.pi}
    for name, values in pose.items():
        table[name] = np.interp(times[1:], truth[:, 0], values)
    table[:STEPS].to_csv(csv, index=False)


if __name__ == "__main__":
    run(main)
