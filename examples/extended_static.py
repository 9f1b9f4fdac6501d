"""The two static objects of Baum, Noack and Hanebeck: an ellipse and a cross, point by point."""

import matplotlib.pyplot as plt
import numpy as np

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker, plot

rng = np.random.default_rng(1)
center, rotation = np.ones(2), np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
prior = ExtendedObject([2, 2, 0.5, 0.5, 0], np.diag([5, 5, 0.02, 0.02, 0.04]))

box = rng.uniform([-3, -2], [3, 2], (2000, 2))
turn = np.linspace(0, 2 * np.pi, 100)
arm = np.array([[3, -0.5], [3, 0.5], [0.5, 0.5], [0.5, 2], [-0.5, 2], [-0.5, 0.5]])
outlines = {"ellipse": np.c_[3 * np.cos(turn), 1.5 * np.sin(turn)], "cross": np.r_[arm, -arm]}
objects = {  # sources, the semi-axes of the least ellipse around them, and the noise's variance
    "ellipse": (box[Ellipsoid.from_axes([0, 0], [3, 1.5]).contains(box)], [3, 1.5], 1.0),
    "cross": (box[abs(box).min(axis=1) <= 0.5], np.sqrt([115 / 12, 115 / 28]), 0.1),
}

figure, panels = plt.subplots(
    1, 2, figsize=(9, 4.3), sharex=True, sharey=True, layout="constrained"
)
plt.setp(panels, xlabel="x")
panels[0].set_ylabel("y")
for ax, (name, (sources, semi_axes, variance)) in zip(panels, objects.items(), strict=True):
    points = center + sources[:300] @ rotation.T + rng.normal(0, variance**0.5, (300, 2))
    truth = Ellipsoid.from_axes(center, semi_axes, rotation)
    ax.fill(*(center + outlines[name] @ rotation.T).T, color="0.85", zorder=0, label="object")
    ax.plot(*points.T, ".", color="0.4", markersize=2.5, label="points")
    plot.ellipse(
        truth, ax=ax, color="black", linestyle="--", zorder=3, label="least ellipse around it"
    )
    for method, color in [("mixture", "C0"), ("baum", "C1")]:
        tracker = ExtendedObjectTracker(variance * np.eye(2), method=method)
        found = tracker.update(prior, points).ellipsoid
        plot.ellipse(found, ax=ax, color=color, linewidth=2, zorder=2, label=method)
        print(f"{name}, {method}: {(found.volume() / truth.volume()) ** 0.5:.2f} of the true size")
    ax.set(title=f"{name}, 300 points, noise variance {variance:g}", aspect="equal")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig("extended_static.png", dpi=80)
