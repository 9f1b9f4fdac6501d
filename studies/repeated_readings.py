"""Print the table of readings that repeat one bound. --most limits the runs of a row."""

import numpy as np
from _common import run
from numpy.typing import NDArray
from truncated_laws import kalman

from ellipsa import Ellipsoid, TruncatedGaussian, TruncatedGaussianFilter

MOTION, SETTLED, BATCH = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]), 100, 1000
#: Runs, steps, the greatest speed and acceleration, and whether readings are rounded.
ROWS = {
    "rounded": (30_000, 500, 0.03, 0, True),
    "rounded, accelerating": (3000, 500, 0.03, 1e-4, True),
    "independent": (1000, 200, 1, 0, False),
}


def errors(
    rng: np.random.Generator, steps: int, speed: float, push: float, rounded: bool
) -> tuple[NDArray[np.float64], ...]:
    """Return each run's mean squares (error, Kalman's error, deviations), and its worst square."""
    t, n = np.arange(1, steps + 1), 3 if push else 2  # an acceleration is a third state
    truth = rng.uniform(-1, 1, (BATCH, 3)) @ [0.5 + 0 * t, speed * t, push * t**2 / 2]
    z = truth.round() if rounded else rng.uniform(truth - 0.5, truth + 0.5)
    A, prior = MOTION[:n, :n], TruncatedGaussian.uniform(Ellipsoid.ball(np.zeros(n), 2))
    noise = TruncatedGaussian.uniform(Ellipsoid.ball([0], 0.5))
    track = TruncatedGaussianFilter(A, np.eye(1, n), noise).run(prior, z[..., None])
    linear = kalman(A, np.eye(1, n), 0, noise.cov(), prior.cov(), z[..., None])
    ours, theirs = track.mean[..., 0] - truth, linear[..., 0] - truth
    squares = np.array([ours**2, theirs**2, ours**2 / track.cov[..., 0, 0]])[..., SETTLED:]
    return *squares.mean(axis=-1), squares[2].max(axis=-1)


def main(*, most: int = 30_000) -> None:
    rng = np.random.default_rng(0)
    for name, (runs, *row) in ROWS.items():
        batches = [errors(rng, *row) for _ in range(0, min(runs, most), BATCH)]
        ours, theirs, scaled, worst = np.hstack(batches)
        print(
            f"{name}: {(ours.mean() / theirs.mean()) ** 0.5:.2f} of Kalman's error,",
            f"{scaled.mean() ** 0.5:.2f} deviations,",
            f"{np.sum(worst > 30**2)} of {len(worst)} runs pass 30,",
            f"worst {worst.max() ** 0.5:.0f}",
        )


if __name__ == "__main__":
    run(main)
