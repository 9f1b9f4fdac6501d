"""Intersections and unions of ellipses: Figures 3 to 5 of Rauh, Bourgois and Jaulin."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

tall, slanted = el.Ellipsoid([0, 0], np.diag([1, 8])), np.array([[4, -5], [-5, 8]])
strip = el.Strip([1, 0], 0, 1)
others = [
    el.Ellipsoid([0, 0], slanted),
    el.Ellipsoid([1, 2], slanted),
    el.Ellipsoid([1, 2], 4 * slanted),
    el.Ellipsoid([1, 2], 4 * slanted),
]
keeps, bases = ["outer", "outer", "inner", "outer"], ["mean", "mean", "inner", "mean"]
figure, axes = plt.subplots(3, 4, figsize=(10, 8.5), layout="constrained")


def show(ax, label, first, second, operation, **choice):
    result = getattr(el.ThickEllipsoid.from_ellipsoid(second), operation)(first, **choice)
    ((keyword, chosen),) = choice.items()
    areas = f"inner area {result.inner.volume():6.2f}, outer {result.outer.volume():6.1f}"
    print(f"{label} {operation:12} {keyword}={chosen:5}  {areas}")
    el.plot.thick(result, ax=ax, label="outer and inner bound")
    el.plot.ellipse(second, ax=ax, color="0.2", label="operands")
    if first is strip:
        for side in (-1, 1):
            ax.axvline(side, color="0.2", linewidth=1)
    else:
        el.plot.ellipse(first, ax=ax, color="0.2")
    ax.set_title(f'{label}: {operation}, {keyword}="{chosen}"', fontsize=10)
    ax.set_aspect("equal", adjustable="datalim")


for ax, letter, other, keep in zip(axes[0], "abcd", others, keeps, strict=True):
    show(ax, f"3{letter}", tall, other, "intersection", keep=keep)
for ax, letter, case in zip(axes[1], "abc", (0, 2, 3), strict=False):
    show(ax, f"4{letter}", strip, others[case], "intersection", keep=keeps[case])
for ax, letter, other, base in zip(axes[2], "abcd", others, bases, strict=True):
    show(ax, f"5{letter}", tall, other, "union", base=base)

plt.setp(axes[2], xlabel="$x_1$")
plt.setp(axes[:, 0], ylabel="$x_2$")
axes[1, 3].axis("off")
axes[1, 3].legend(*axes[0, 0].get_legend_handles_labels(), loc="center")
figure.savefig("thick_operators.png", dpi=85)
