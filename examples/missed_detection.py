"""Bounds on a missed detection beside the exact curve, and where the published bound fails."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import integrity

figure, (tail, inside) = plt.subplots(1, 2, figsize=(9, 4.1), layout="constrained")

eigenvalues = np.linspace(1, 4, 6)
threshold = integrity.alert_threshold(0.01, dof=6, max_variance=4)
el.plot.missed_detection(np.linspace(0, 20, 200), eigenvalues, threshold, ax=tail)
for method in ("tangent", "envelope"):
    bias = integrity.detectable_bias(1e-7, threshold, 6, 1, 4, method=method)
    print(f"{method}: a bias of {bias:.4f} is missed at most once in 1e7")
tail.set_title(f"Six variances from 1 to 4, threshold {threshold:.1f}")

# The published form, for variances 1 and 4 and a threshold of 25.
sizes = np.linspace(0, 7, 141)
published = el.gchi2.cdf(100, [1], 2, (sizes[:, None] + 15) ** 2 / 4)
shortfall = integrity.worst_missed_detection(sizes, [1, 4], 25) - published
print(f"the published bound is up to {shortfall.max():.3f} below the truth")
el.plot.missed_detection(sizes, [1, 4], 25, ax=inside)
inside.plot(sizes, published, "C3-.", label="tangent bound as published")
inside.axvline(5, color="0.7", linewidth=1, label="root of the threshold")
inside.set(yscale="linear", ylabel="", title="Variances 1 and 4, threshold 25")
figure.legend(*inside.get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig("missed_detection.png", dpi=90)
