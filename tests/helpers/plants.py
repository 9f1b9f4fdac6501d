"""Published linear benchmarks for observers, and their exact bounds by linear programming."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ellipsa import Interval, QuasiLinearModel, SetObserver


def box(center, radius):
    return Interval.from_midpoint(center, radius)


def holds(bounds, x):
    return bool(np.all((bounds.lower <= x) & (x <= bounds.upper)))


class Plant(NamedTuple):
    """Its process noise, its sensors' errors and its prior are boxes about zero."""

    A: np.ndarray
    H: np.ndarray
    noise: np.ndarray
    error: np.ndarray
    start: np.ndarray

    @property
    def prior(self):
        return box(0, self.start)

    def observer(self, **options):
        model = QuasiLinearModel(self.A, noise=box(0, self.noise))
        return SetObserver(model, self.H, self.error, **options)

    def simulate(self, rng, steps, *batch):
        x, states = rng.uniform(-1, 1, (*batch, len(self.A))) * self.start, []
        for _ in range(steps):
            states.append(x := x @ self.A.T + rng.uniform(-1, 1, x.shape) * self.noise)
        truth = np.stack(states, axis=-2)
        return truth, rng.uniform(truth @ self.H.T - self.error, truth @ self.H.T + self.error)

    def exact(self, y, at=-1, directions=None):
        """Return the ends of `directions` @ x[at], over the first state and all the noises."""
        steps, n = len(y), len(self.A)
        maps = [np.eye(n, n * (steps + 1)) * self.start[:, None]]
        for t in range(1, steps + 1):
            maps.append(self.A @ maps[-1] + np.eye(n, n * (steps + 1), n * t) * self.noise[:, None])
        maps, seen = np.array(maps[1:]), ~np.isnan(y)
        rows, values = (self.H @ maps / self.error[:, None])[seen], (y / self.error)[seen]
        limits = np.vstack([rows, -rows]), np.r_[1 + values, 1 - values]
        costs = maps[at] if directions is None else directions @ maps[at]
        return np.array(
            [
                [s * linprog(s * cost, *limits, bounds=(-1, 1)).fun for cost in costs]
                for s in (1, -1)
            ]
        )


def _plant(A, H, noise, error, start):
    n, m = len(A), len(H)
    sizes = (np.broadcast_to(part, k) for part, k in [(noise, n), (error, m), (start, n)])
    return Plant(np.array(A), np.array(H), *sizes)


_DRAINS = np.array([0.004, 0.248, 0.004, 0.004, 0.004, 0.004])
#: Without their inputs, which move no width. The side slip of a car and the tanks are from
#: Althoff's benchmarks in CORA, and the last is that of Alamo, Bravo and Camacho.
PLANTS = {
    "side slip, 2 states": _plant(
        [[0.992275, -0.008003], [0.288973, 0.929904]], [[0, 15]], [0.005, 0.055], 0.1, 1
    ),
    "side slip, 6 states": _plant(
        [
            [0.994694, -0.007869, 0, 0, 0.020966, 0.000069],
            [0.314848, 0.931337, 0, 0, 0.227301, 0.000745],
            [0.001534, 0.009651, 1, 0, 0.001204, 0.000003],
            [0.172562, 0.144167, 0, 1, 0.019740, 0.000047],
            [0.264921, 0.014291, 0, 0, 0.740034, 0.004309],
            [39.035294, 1.960257, 0, 0, -37.760831, 0.050633],
        ],
        np.diag([0, 15, 1, 1, 1, 0])[1:5],
        [0.005, 0.055, 0.005, 0.04, 0.02, 0.2],
        0.1,
        1,
    ),
    "six tanks": _plant(
        np.diag(1 - _DRAINS) + np.diag(_DRAINS[1:], -1), np.eye(6)[[1, 3, 4]], 0.001, 0.2, 4
    ),
    "Alamo's": _plant([[0, -0.5], [1, 1]], [[-2, 1]], [0.12, 0.02], 0.2, 3),
}
