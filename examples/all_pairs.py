"""Gate 1000 tracks against 1000 detections, whose sensor has an unknown but bounded bias."""

import time

import numpy as np

import ellipsa as el

rng = np.random.default_rng(0)
truth = np.hstack([rng.uniform(0, 3000, (1000, 2)), rng.normal(0, 10, (1000, 2))])
position = np.eye(4)[:2]
bias = np.array([6.0, -4.0])

tracks = el.Estimate(truth + rng.normal(0, 2, truth.shape), cov=4 * np.eye(4))
seen = truth[:, :2] + bias + rng.normal(0, 1, (1000, 2))

for name, bound in (("ignoring the bias", None), ("bias within 8 m", 64 * np.eye(2))):
    detections = el.Estimate(seen, cov=np.eye(2), bound=bound)
    start = time.perf_counter()
    valid = el.validate(tracks[:, None], detections[None, :], Hx=position, alpha=0.01)
    milliseconds = (time.perf_counter() - start) * 1e3
    kept = np.trace(valid)
    print(f"{name:18} {kept:4} true and {valid.sum() - kept:3} false pass in {milliseconds:.0f} ms")
