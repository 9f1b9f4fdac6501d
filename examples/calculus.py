"""The four outer bounds: of a sum, an intersection, one slab and several slabs."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import plot

a = el.Ellipsoid([0, 0], [[4, 1], [1, 1]])
b = el.Ellipsoid([1, 0.3], [[0.6, -0.5], [-0.5, 2]])
in_a, in_b = a.sample(3000, rng=1), b.sample(3000, rng=2)
# Each slab is abs(row @ x - value) <= bound.
rows, values, bounds = np.array([[1, 0], [1, -2]]), np.array([1, 0.3]), np.array([0.5, 0.6])
in_slab = abs(in_a @ rows.T - values) <= bounds

panels = {  # the bound, its ellipsoids, its number of slabs, and points of the true set
    "outer_sum": (el.outer_sum(a, b), [a, b], 0, in_a + in_b),
    "outer_intersection": (el.outer_intersection(a, b)[0], [a, b], 0, in_a[b.contains(in_a)]),
    "cut": (a.cut(rows[0], 0.5, 1.5)[0], [a], 1, in_a[in_slab[:, 0]]),
    "fogel_huang": (el.fogel_huang(a, rows, values, bounds)[0], [a], 2, in_a[in_slab.all(axis=1)]),
}
figure, axes = plt.subplots(1, 4, figsize=(11, 3.2), sharey=True, layout="constrained")
for ax, (name, (bound, operands, slabs, points)) in zip(axes, panels.items(), strict=True):
    print(f"{name:18} area {bound.volume():6.2f}, holds all points: {bound.contains(points).all()}")
    plot.ellipse(np.stack(operands), ax=ax, zorder=3, label="given ellipsoids")
    for row, value, half in zip(rows[:slabs], values, bounds, strict=False):
        for edge in value - half, value + half:
            foot, along = edge * row / (row @ row), [-row[1], row[0]]
            ax.axline(foot, foot + along, color="C0", linestyle="--", label="edges of a slab")
    ax.plot(*points.T, ".", markersize=1.5, color="0.6", label="points of the true set")
    plot.ellipse(bound, ax=ax, color="C3", linewidth=2, zorder=4, label="returned bound")
    ax.set(title=name, xlabel="$x_1$", xlim=(-2.5, 4.3), ylim=(-2.6, 3.2), aspect="equal")
axes[0].set_ylabel("$x_2$")
handles, labels = axes[-1].get_legend_handles_labels()
once = dict(zip(labels, handles, strict=True))
figure.legend(once.values(), once.keys(), loc="outside lower center", ncols=4, markerscale=5)
figure.savefig("calculus.png", dpi=90)
