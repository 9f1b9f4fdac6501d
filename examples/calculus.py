"""The four outer bounds: of a sum, an intersection, a slab and a set of points."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import plot

a = el.Ellipsoid([0, 0], [[4, 1], [1, 1]])
b = el.Ellipsoid([1, 0.3], [[0.6, -0.5], [-0.5, 2]])
in_a, in_b = a.sample(3000, rng=1), b.sample(3000, rng=2)
cloud = np.random.default_rng(3).normal(size=(40, 2)) @ [[1, 0.4], [0, 0.6]]

panels = {
    "outer_sum": (el.outer_sum(a, b), [a, b], in_a + in_b),
    "outer_intersection": (el.outer_intersection(a, b).ellipsoid, [a, b], in_a[b.contains(in_a)]),
    "cut": (a.cut([1, 0], 0.5, 1.5).ellipsoid, [a], in_a[abs(in_a[:, 0] - 1) <= 0.5]),
    "enclosing": (el.Ellipsoid.enclosing(cloud), [], cloud),
}
figure, axes = plt.subplots(1, 4, figsize=(11, 3), layout="constrained")
for ax, (name, (bound, operands, points)) in zip(axes, panels.items(), strict=True):
    print(f"{name:18} area {bound.volume():6.2f}, holds all points: {bound.contains(points).all()}")
    ax.plot(*points.T, ".", markersize=1.5 if operands else 4, color="0.5")
    for operand in operands:
        plot.ellipse(operand, ax=ax)
    plot.ellipse(bound, ax=ax, color="C3", linewidth=2)
    ax.set(title=name, xlabel="$x_1$", ylabel="$x_2$")
    ax.set_aspect("equal", "datalim")
figure.savefig("calculus.png", dpi=90)
