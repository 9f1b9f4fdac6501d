"""Section IV of Pfaff, Noack and Hanebeck: six measurements against one estimate.

A measurement is valid if its set of bounded errors touches the acceptance region of the estimate.
The second picture leaves the bounded errors out: the gate is then the intersection of the ellipses
of all the covariance bounds V(kappa), as in the paper's Figure 4.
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

x, y = el.Estimate([0, 0], [[4, 1.7], [1.7, 1]]), el.Estimate([0, 0], [[1, -1.2], [-1.2, 2]])
kappas = np.array([-0.35, -0.2, 0, 0.2, 0.35])
bounds = el.Ellipsoid([0, 0], el.covariance_bound(x, y, max_correlation=0.7, kappa=kappas))
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
plot.gate(x, y, max_correlation=0.7, threshold=1, facecolor="0.85", label="acceptance region")
for kappa, bound in zip(kappas, bounds, strict=True):
    plot.ellipse(bound, color=plt.cm.viridis(kappa + 0.45), label=f"V({kappa:g})")
ax.set(xlabel="first coordinate", ylabel="second coordinate", aspect="equal")
figure.legend(loc="outside right upper")
figure.savefig("covariance_bounds.png", dpi=90, bbox_inches="tight")
