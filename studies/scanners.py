"""Print what a wrong `clutter` costs, and the outline that a lidar gives, for simulated cars."""

import numpy as np
from _common import run
from extended_scenes import Scene, cars, error, in_clutter, lidar

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker

I2 = np.eye(2)
SCORED = np.s_[-10:]
CLUTTER = 0.015  # 0.15 false points in a unit of area, for 10 true ones


def outlines(scene: Scene, sources: str = "uniform", **given: object) -> Ellipsoid:
    prior = ExtendedObject.from_scan(scene.scans[:, 0], scene.noise, velocity_cov=25 * I2)
    tracker = ExtendedObjectTracker(scene.noise, velocity_noise=0.1 * I2, dt=0.1, sources=sources)
    return tracker.run(prior, scene.scans[:, 1:], **given).ellipsoid[:, SCORED]


def main(*, runs: int = 64) -> None:
    rng = np.random.default_rng(0)
    scene = in_clutter(rng, cars(rng, 10, 0.04, runs, 40), 0.15)
    for factor in 0.1, 1 / 3, 1, 3, 10:
        found, truth = outlines(scene, clutter=factor * CLUTTER), scene.truth[SCORED]
        lost = np.sum(~truth[-1].contains(found.center[:, -1]))
        print(f"clutter times {factor:.2g}: error {error(found, truth):.2f}, {lost} of {runs} lost")

    scene = lidar(np.random.default_rng(0), runs=runs)
    found = outlines(scene, "contour", sensor=np.zeros(2))
    long, short = np.median(found.axes().semi_axes, axis=(0, 1))
    apart = np.median(np.linalg.norm(found.center - scene.truth[SCORED].center, axis=-1))
    print(f"lidar, medians: semi-axes {long:.2f} and {short:.2f}, center {apart:.2f} off")


if __name__ == "__main__":
    run(main)
