"""Reduce a batch that is larger than the memory of the workers, with Dask.

python streaming.py [millions of problems]
"""

import sys
import time

import dask.array as da
from distributed import Client, LocalCluster

import ellipsa as el

WORKERS, MEMORY = 2, 400e6  # bytes for each
CHUNK = 50_000


def main(count):
    rng = da.random.default_rng(0)
    centers = rng.normal(0, 3, (count, 6), chunks=(CHUNK, 6))
    semi_axes = rng.uniform(0.5, 4, (count, 6), chunks=(CHUNK, 6))
    ellipsoids = el.Ellipsoid.from_axes(centers, semi_axes)
    hits = ellipsoids.intersects(el.Ellipsoid.ball([0] * 6, 2)).sum()

    cluster = LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=MEMORY,
    )
    with cluster, Client(cluster):
        start = time.perf_counter()
        found = hits.compute()
        seconds = time.perf_counter() - start
    size = ellipsoids.shape_matrix.nbytes + ellipsoids.center.nbytes
    print(f"{found:,} of {count:,} ellipsoids meet the ball, found in {seconds:.1f} s.")
    print(
        f"They take {size / 1e9:.1f} GB; the workers had {WORKERS * MEMORY / 1e9:.1f} GB together."
    )


if __name__ == "__main__":
    main(int(float(sys.argv[1]) * 1e6) if len(sys.argv) > 1 else 4_000_000)
