"""Print the table of protection levels in a city. LIBRSF is a checkout of TUC-ProAut/libRSF."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from _common import run
from numpy.typing import NDArray
from support import example

from ellipsa import integrity

FILES = "datasets/smartLoc/Berlin_Potsdamer_Platz_{}.txt"
STRIDE = 12  # between the epochs that are kept, in each half of the drive
SYSTEMS = [1, 4]  # GPS and GLONASS
SPIN, LIGHT = 7.2921151467e-5, 299_792_458
DESIGN = {"risk": 1e-7, "false_alarm": 1e-5, "prior": 1e-5}
#: How many may be excluded, and the limits of the variances.
ROWS = [(0, 1, 1), (1, 1, 1), (2, 1, 1), (1, 0, 1), (1, 1, 4), (1, 1, 9)]

Array = NDArray[np.float64]


def records(path: Path, kind: str, width: int) -> dict[float, list[list[float]]]:
    """Return the numbers of the lines of one kind, by their time."""
    found = defaultdict(list)
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if (cells := line.split()) and cells[0] == kind:
            if len(cells) != width:
                raise ValueError(f"line {number} of {path} has {len(cells)} cells, not {width}")
            found[float(cells[1])].append([float(cell) for cell in cells[2:]])
    if not found:
        raise ValueError(f"{path} has no line that starts with {kind}")
    return dict(found)


def linearized(readings: Array, truth: Array) -> Array:
    """Return rows of east, north, up, two clocks, the residual and its deviation."""
    raim = example("raim")
    ranges, variances, x, y, z, _, system = readings.T[:7]
    # The Earth turns while the signal travels.
    flight = np.linalg.norm(readings[:, 2:5] - truth, axis=1) / LIGHT
    turned = (x + 1j * y) * np.exp(-1j * SPIN * flight)
    satellites, clocks = np.column_stack([turned.real, turned.imag, z]), system[:, None] == SYSTEMS
    (geometry,), (residuals,) = raim.linearize(satellites[None], ranges, clocks, truth[None])
    local = geometry[:, :3] @ raim.local_axes(truth[None], 3)[0].T
    return np.column_stack([local, clocks, residuals, variances**0.5])


def read(librsf: Path) -> tuple[Array, Array, Array]:
    """Return the geometry, residuals and deviations about the truth, padded with NaN."""
    readings = records(librsf / FILES.format("Input"), "pseudorange3", 11)
    truths = records(librsf / FILES.format("GT"), "point3", 14)
    times = np.concatenate([half[::STRIDE] for half in np.array_split(sorted(readings), 2)])
    table = np.full((len(times), max(map(len, readings.values())), 7), np.nan)
    for rows, time in zip(table, times, strict=True):
        if time not in truths:
            raise ValueError(f"the true position at {time} s is missing")
        found = linearized(np.array(readings[time]), np.array(truths[time][0][:3]))
        rows[: len(found)] = found
    return table[..., :5], table[..., 5], table[..., 6]


def main(librsf: Path) -> None:
    data, axes = read(librsf), np.eye(5)
    print(f"{len(data[0])} epochs")
    for exclude, least, most in ROWS:
        print(f"exclude={exclude}, variances from {least} to {most}")
        given = DESIGN | {"exclude": exclude, "min_variance": least, "max_variance": most}
        for name, kept in ("horizontal", [0, 1]), ("up", [2]):
            found = integrity.protect(*data, axes[kept], **given)
            finite = np.isfinite(found.level)
            # About the truth, the estimate is the error.
            ratio = (np.linalg.norm(found.estimate[:, kept], axis=1) / found.level)[finite]
            print(
                f"  {name:10} mended {found.excluded.any(axis=1).sum()},",
                f"alerts {found.alert.sum()}, levels {finite.sum()}, exceeded {np.sum(ratio > 1)},",
                f"worst {ratio.max(initial=0):.2f}, median {np.median(found.level[finite]):.0f} m",
            )
    height = integrity.protect(*data, axes[[2]], **DESIGN).estimate[:, 2]
    print(
        f"error of height, all in view: least {height.min():.0f}, median {np.median(height):.0f} m"
    )


if __name__ == "__main__":
    run(main)
