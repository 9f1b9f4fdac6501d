"""An ellipse under an uncertain matrix: section 3.1.3 of Rauh, Bourgois and Jaulin."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

ellipse = el.Ellipsoid([0, 0], np.diag([1, 2]))
start = el.ThickEllipsoid.from_ellipsoid(ellipse)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
plt.setp(axes, xlabel="$x_1$")
axes[0].set_ylabel("$x_2$")
for ax, (low, high) in zip(axes, [(-1, 2), (-0.25, 0.5), (-0.1, 0.2)], strict=True):
    matrix = el.Interval([[0.5, low], [low, 0.6]], [[0.5, high], [high, 0.6]])
    title = f"$p_1, p_2$ in [{low}, {high}]"
    print(f"off-diagonal entries in [{low}, {high}]")
    for method in ("exact", "norm", "eigenvalue", "gershgorin"):
        with el.options(invalid="nan"):
            image = start.transform(matrix, method=method)
        radii = f"{image.inner_radius:.4f} to {image.outer_radius:.4f}"
        print(f"  {method:11}", "no bound" if np.isnan(image.outer_radius) else radii)

    # Where the midpoint is nearly singular, the old shape is the better base.
    bounds = [start.transform(matrix, method="exact", base=base) for base in (None, start)]
    best = min(bounds, key=lambda image: image.outer.volume())
    grid = np.linspace(low, high, 6)
    images = ellipse.transform([[[0.5, p], [q, 0.6]] for p in grid for q in grid])
    el.plot.thick(best, ax=ax, label="outer and inner set")
    el.plot.ellipse(images, ax=ax, color="0.25", linewidth=0.4, label="images")
    ax.set_title(title)
    ax.set_aspect("equal", adjustable="datalim")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure.savefig("thick_images.png", dpi=85)
