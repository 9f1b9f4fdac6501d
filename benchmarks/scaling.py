"""How time and memory grow with the dimension, the batch and the track. Prints three tables."""

import resource
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import ellipsa as el

sys.path.append(str(Path(__file__).parent.parent / "tests/helpers"))
from support import covariances

rng = np.random.default_rng(0)


def microseconds(call, items, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return f"{float(f'{min(times) / items * 1e6:.2g}'):,g}"


def show(corner, columns, rows):
    print(f"| {corner} |", " | ".join(map(str, columns)), "|\n" + "|---" * (len(columns) + 1) + "|")
    for name, cells in rows.items():
        print(f"| {name} |", " | ".join(cells), "|")
    print()


def calls(size, n):
    mean, cov = rng.normal(size=(size, n)), covariances(rng, size, n)
    a = el.Ellipsoid(rng.normal(size=(size, n)), covariances(rng, size, n))
    b = el.Ellipsoid(a.center + mean / n**0.5, cov)
    x, y = el.Estimate(3 * a.center, a.shape_matrix, cov), el.Estimate(mean, cov, a.shape_matrix)
    return {
        "`gaussian_mass`": lambda: a.gaussian_mass(mean, cov),
        "`intersects`": lambda: a.intersects(b),
        "`validate`": lambda: el.validate(x, y, max_correlation=0.5),
        "`TruncatedGaussian.cov`": lambda: el.TruncatedGaussian(mean, cov, a).cov(),
        "`numpy.linalg.eigh`": lambda: np.linalg.eigh(cov),
    }


def sweep(corner, columns, problems, repeats):
    rows = {}
    for size, n in problems:
        for name, call in calls(size, n).items():
            rows.setdefault(name, []).append(microseconds(call, size, repeats))
    show(corner, columns, rows)


def growth():
    """Inputs take no memory here, so the peak should grow by the results alone."""

    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if sys.platform == "darwin" else 976.6
        )

    rows, before = {}, peak()
    for size in 10**6, 10**7:
        x = np.broadcast_to(2.0, size)
        each = microseconds(lambda x=x: el.gchi2.cdf(x, [1, 0.5, 0.2]), size, 1)
        rows[f"`gchi2.cdf`, items: {size:,}"] = [each, f"{peak() - before:.0f}"]

    model = el.QuasiLinearModel(0.9 * np.eye(2), noise=el.Interval([-1, -1], [1, 1]))
    observer, prior = el.SetObserver(model, [[1, 0]], 1), el.Ellipsoid.ball([0, 0], 1)
    for name, A in [("a matrix", None), ("a function", lambda x: [np.sin(x[1]), 0.9 * x[0]])]:
        for size in 10**5, 10**6:
            y = np.broadcast_to(0.0, (size, 1))
            tracemalloc.start()  # the process's own peak has been set above
            each = microseconds(lambda y=y, A=A: observer.run(prior, y, A=A), size, 3)
            added = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            rows[f"`SetObserver.run` with {name}, steps: {size:,}"] = [each, f"{added:.0f}"]
    show("size", ["µs each", "peak memory added, MB"], rows)


if __name__ == "__main__":
    with el.options(workers=1):
        growth()
        dimensions = [1, 2, 3, 4, 6, 8, 12, 13, 50, 200]
        sweep(
            "µs an item, at n =",
            dimensions,
            [(max(1, min(8000, int(2e5 / n**2.6))), n) for n in dimensions],
            3,
        )
        sizes = [1, 10, 1000, 100_000]
        sweep("µs an item, in a batch of", sizes, [(size, 3) for size in sizes], 7)
