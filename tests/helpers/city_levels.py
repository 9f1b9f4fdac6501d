"""Print the table of protection levels in a city in docs/accuracy.md, from a JSON file.

The file holds {"epochs": [{"geometry": ..., "residuals": ..., "sigma": ...}, ...]}, linearized at
the true position, so that the estimate is the error. The columns are east, north, up and clocks.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from ellipsa import integrity

DESIGN = {"risk": 1e-7, "false_alarm": 1e-5, "prior": 1e-5}
ROWS = [(0, 1, 1), (1, 1, 1), (2, 1, 1), (1, 0, 1), (1, 1, 4), (1, 1, 9)]


def padded(items):
    full = np.full((len(items), max(map(len, items)), *np.shape(items[0])[1:]), np.nan)
    for row, item in zip(full, items, strict=True):
        row[: len(item)] = item
    return full


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("json", type=Path)
    epochs = json.loads(parser.parse_args().json.read_text())["epochs"]
    data = [
        padded([epoch[name] for epoch in epochs]) for name in ("geometry", "residuals", "sigma")
    ]
    axes = np.eye(data[0].shape[-1])
    for exclude, least, most in ROWS:
        print(f"exclude={exclude}, variances from {least} to {most}")
        given = DESIGN | {"exclude": exclude, "min_variance": least, "max_variance": most}
        for name, kept in ("horizontal", [0, 1]), ("up", [2]):
            found = integrity.protect(*data, axes[kept], **given)
            finite = np.isfinite(found.level)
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
    main()
