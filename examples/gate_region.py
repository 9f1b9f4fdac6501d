"""Section IV of Pfaff, Noack and Hanebeck: six measurements against one estimate.

A measurement is valid if its set of bounded errors touches the acceptance region of the estimate.
"""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import plot

estimate = el.Estimate([0, 0], cov=[[0.2, 0.1], [0.1, 0.4]], bound=[[3, 1], [1, 5]])
noise = np.diag([0.4, 0.2])
model = {"Hy": np.array([[1, 0], [0.1, 2]]), "max_correlation": 0.7}

values = [[3.4, 0.9], [-3.8, 0.9], [0, 1.7], [-2.4, -0.9], [0.5, -2.9], [3.9, -1.2]]
roots = np.random.default_rng(3).normal(size=(6, 2, 2))
measurements = el.Estimate(values, noise, roots @ roots.swapaxes(1, 2) / 8 + 0.05 * np.eye(2))

valid = el.validate(estimate, measurements, threshold=1, **model)
found = el.discrepancy(estimate, measurements, **model)
for value, verdict, distance2 in zip(values, valid, found.distance2, strict=True):
    print(f"{value!s:12} squared distance {distance2:6.3f}  {'valid' if verdict else 'invalid'}")

figure, ax = plt.subplots(figsize=(7, 4.8), layout="constrained")
plot.gate(
    estimate,
    el.Estimate([0, 0], noise),
    threshold=1,
    **model,
    facecolor="0.85",
    label="acceptance region",
)
plot.ellipse(el.Ellipsoid(estimate.value, estimate.bound), label="bounded error of the estimate")
sets = el.Ellipsoid(measurements.value, measurements.bound).transform(model["Hy"])
plot.ellipse(sets[valid], color="C0", linewidth=2, label="valid measurement")
plot.ellipse(sets[~valid], color="C3", linewidth=2, linestyle="--", label="invalid measurement")
ax.set(xlabel="first coordinate", ylabel="second coordinate", aspect="equal")
figure.legend(loc="outside right upper")
figure.savefig("gate_region.png", dpi=90, bbox_inches="tight")
