"""The two ways in which the least tangent ellipsoid fits around the threshold of a monitor."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

cov = np.diag([2.0, 1.0])
threshold = el.Ellipsoid.ball([0, 0], 1)
cases = {"A second point of contact": np.array([0.6, 0.8]), "Equal curvature": np.array([1.0, 0.0])}

figure, axes = plt.subplots(1, 2, figsize=(8, 3.7), sharex=True, sharey=True, layout="constrained")
plt.setp(axes, xlabel="$z_1$")
axes[0].set_ylabel("$z_2$")
for ax, (title, contact) in zip(axes, cases.items(), strict=True):
    least = el.integrity.tangent_ellipsoid(contact, cov)
    smaller = el.Ellipsoid(contact + 0.7 * (least.center - contact), 0.7**2 * least.shape_matrix)
    print(f"{title}: center {least.center.round(4)}, semi-axes {least.axes().semi_axes.round(4)}")

    el.plot.ellipse(threshold, ax=ax, facecolor="0.88", edgecolor="0.4", label="no alert")
    el.plot.ellipse(least, ax=ax, color="C0", linewidth=2, label="least tangent ellipsoid")
    el.plot.ellipse(smaller, ax=ax, color="C3", linestyle="--", label="too small")
    # The mirror image of the contact along the minor axis touches too.
    ax.plot(*np.transpose([contact, contact * [1, -1]]), "ko", markersize=5)
    ax.set(title=title, aspect="equal")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig("tangent_ellipsoids.png", dpi=90)
