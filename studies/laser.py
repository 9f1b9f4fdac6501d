"""Turn the people in a laser's recording into the CSV that examples/scene.py reads.

BAG is demo_stationary_simple_environment.bag of leg_tracker, and CSV the file to write.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _common import run
from rosbags.highlevel import AnyReader, AnyReaderError

KEPT = slice(100, 400)
#: In metres: how far before a wall a person stands, and the room's size along x and y.
CLEARANCE, DEPTH, HALF_WIDTH = 0.3, 3.9, 3.4


def main(bag: Path, csv: Path) -> None:
    try:
        with AnyReader([bag]) as reader:
            scans = [
                reader.deserialize(data, topic.msgtype)
                for topic, _, data in reader.messages()
                if topic.msgtype == "sensor_msgs/msg/LaserScan"
            ]
    except AnyReaderError as error:
        raise ValueError(f"{bag} is no ROS bag: {error}") from None
    if len(scans) < KEPT.stop:
        raise ValueError(f"{bag} has {len(scans)} laser scans, fewer than {KEPT.stop}")
    ranges, first = np.array([scan.ranges for scan in scans], float), scans[0]
    ranges[~((first.range_min <= ranges) & (ranges <= first.range_max))] = np.inf
    # A beam mostly ends on a wall.
    scan, beam = np.nonzero(ranges[KEPT] < np.median(ranges, axis=0) - CLEARANCE)
    points = ranges[KEPT][scan, beam] * np.exp(
        1j * (first.angle_min + first.angle_increment * beam)
    )
    table = pd.DataFrame({"scan": scan, "x": points.real, "y": points.imag})
    table[(table["x"] < DEPTH) & (table["y"].abs() < HALF_WIDTH)].round(3).to_csv(csv, index=False)


if __name__ == "__main__":
    run(main)
