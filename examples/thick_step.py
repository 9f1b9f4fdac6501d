"""One step of both observers on the nonlinear system (82) of Rauh, Bourgois and Jaulin."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

A = np.array([[1, 0.05], [0, 0.95]])
terms = np.zeros((2, 2, 2))
terms[0, 1, 0] = -0.01  # x1 * x1 enters the second state
model = el.QuasiLinearModel(A, state_terms=terms)
prior = el.Ellipsoid([1, 1], [[1, 0.9], [0.9, 1]])
y, bound = 1.2, 0.5  # a measurement of x1

x = prior.sample(1500, rng=0)
moved = x @ A.T + np.einsum("si,ijk,sk->sj", x, terms, x)
possible = moved[abs(moved[:, 0] - y) <= bound]

figure, axes = plt.subplots(
    1, 2, figsize=(7.5, 4.2), sharex=True, sharey=True, layout="constrained"
)
for ax, kind in zip(axes, (el.ThickObserver, el.SetObserver), strict=True):
    observer = kind(model, [[1, 0]], bound)
    predicted = observer.predict(observer.start(prior))
    state = observer.update(predicted, [y])
    held = state.ellipsoid.contains(possible).sum()
    print(
        f"{kind.__name__}: area {predicted.ellipsoid.volume():.3f} predicted and "
        f"{state.ellipsoid.volume():.3f} corrected; holds {held} of {len(possible)} possible states"
    )
    ax.axvspan(y - bound, y + bound, color="0.92", label="measurement")
    el.plot.ellipse(predicted.ellipsoid, ax=ax, color="C1", label="predicted")
    if kind is el.ThickObserver:
        el.plot.thick(state.thick, ax=ax, label="corrected")
    else:
        el.plot.ellipse(state.ellipsoid, ax=ax, facecolor="C0", alpha=0.3)
        box = plt.Rectangle(state.lower, *(state.upper - state.lower), fill=False, ec="C0")
        ax.add_patch(box)
    ax.plot(*possible.T, "k.", markersize=1, label="possible states")
    ax.set(title=kind.__name__, xlabel="$x_1$", ylabel="$x_2$")
handles, labels = axes[0].get_legend_handles_labels()
figure.legend([*handles, box], [*labels, "box"], loc="outside lower center", ncols=5)
figure.savefig("thick_step.png", dpi=85)
