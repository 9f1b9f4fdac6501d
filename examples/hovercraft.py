"""Bounds on the unknown forces that act on a hovercraft: (89) of Rauh, Bourgois and Jaulin.

The states are the surge, sway and yaw velocities, which are measured, and a constant disturbance
of each, which is not.
"""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

DT, STEPS = 0.1, 1000
NAMES = "surge", "sway", "yaw rate", "surge force", "sway force", "torque"

rates, terms = np.zeros((6, 6)), np.zeros((6, 6, 6))
rates[0, [0, 1, 3]] = -0.102, -0.3, -0.2
rates[1, [1, 4]] = -0.002, -0.2
rates[2, [2, 5]] = -0.1375, 1.25
terms[2, 0, 1], terms[2, 1, 0] = DT, -DT  # the yaw rate turns sway into surge, and back
A = np.eye(6) + DT * rates
model, sensors = el.QuasiLinearModel(A, state_terms=terms), np.eye(6)[:3]
prior = el.Ellipsoid([2, 0.1, 0.01, 0, 0, 0], np.diag([1, 1, 0.1, 1, 1, 1]))

x, truth = np.array([2.3, -0.2, 0.1, -0.25, 0, 0.05]), np.empty((STEPS, 6))
for step in range(STEPS):
    x = truth[step] = (A + np.tensordot(x, terms, 1)) @ x

# The two noise levels are one batch.
levels = np.sqrt([[0.005], [0.0001]])
y = truth[:, :3] + levels[:, None] * np.random.default_rng(0).uniform(-1, 1, (STEPS, 3))
tracks = {
    "ThickObserver": el.ThickObserver(model, sensors, levels, constant_states=(3, 4, 5)),
    "SetObserver": el.SetObserver(model, sensors, levels),
}
tracks = {name: observer.run(prior, y) for name, observer in tracks.items()}

print(f"{'final widths':30}" + "".join(f"{name:>13}" for name in NAMES) + "   escapes")
for name, both in tracks.items():
    for level, track in zip(levels[:, 0], both, strict=True):
        widths = "".join(f"{width:13.3g}" for width in track.final.upper - track.final.lower)
        escapes = np.sum((truth < track.lower) | (truth > track.upper))
        print(f"{name:14} noise {level:<9.3g}{widths}{escapes:10}")

time = DT * np.arange(1, STEPS + 1)
figure, axes = plt.subplots(2, 3, figsize=(9, 4.8), sharex=True, sharey=True, layout="constrained")
for row, level in enumerate(levels[:, 0]):
    for ax, state in zip(axes[row], (3, 4, 5), strict=True):
        for (name, both), color in zip(tracks.items(), ("0.85", "C0"), strict=True):
            lower, upper = both.lower[row, :, state], both.upper[row, :, state]
            ax.fill_between(time, lower, upper, color=color, label=name)
        ax.plot(time, truth[:, state], "k", linewidth=0.8, label="truth")
        ax.set(title=f"{NAMES[state]}, noise {level:.2g}", xscale="log")
figure.supxlabel("time (s)", fontsize="medium")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("hovercraft.png", dpi=85)
