"""How time and memory grow with the dimension, the batch and the track. Prints three tables."""

import resource
import sys
import time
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

    observer = el.SetObserver(el.QuasiLinearModel([[0.9]], noise=el.Interval([-1], [1])), [[1]], 1)
    problems = {
        "`gchi2.cdf`, items": lambda n: el.gchi2.cdf(np.broadcast_to(2.0, n), [1, 0.5, 0.2]),
        "`SetObserver.run`, steps of one track": lambda n: observer.run(
            el.Ellipsoid.ball([0], 1), np.broadcast_to(0.0, (n, 1))
        ),
    }
    rows, before = {}, peak()
    for (name, call), sizes in zip(problems.items(), [(10**6, 10**7), (10**5, 10**6)], strict=True):
        for size in sizes:
            each = microseconds(lambda call=call, size=size: call(size), size, 1)
            rows[f"{name}: {size:,}"] = [each, f"{peak() - before:.0f}" if "cdf" in name else ""]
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
