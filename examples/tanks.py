"""The levels of six tanks that drain into each other, of which three are measured.

This is a benchmark from Althoff, "Guaranteed State Estimation in CORA 2021". Each outflow goes with
the root of the level. The observer bounds all six online, and `refine` adds what only the whole log
shows.
"""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

STEPS, DT, INFLOW, NOISE, ERROR = 150, 0.5, 0.3, 0.001, 0.2
OUTLETS = np.sqrt(2 * 9.81) * np.array([0.015, 1, 0.015, 0.015, 0.015, 0.015])
MEASURED, HIDDEN = [1, 3, 4], [0, 2, 5]


def drain(levels):
    """One Euler step, for numbers and for the observer alike."""
    speeds = np.sqrt(levels)
    rates = [INFLOW - OUTLETS[0] * speeds[0], *(OUTLETS[1:] * (speeds[:-1] - speeds[1:]))]
    return levels + DT * np.array(rates)


rng = np.random.default_rng(0)
states = [rng.uniform(16, 24, 6)]
for _ in range(STEPS):
    states.append(drain(states[-1]) + rng.uniform(-NOISE, NOISE, 6))
truth = np.array(states[1:])
y = truth[:, MEASURED] + rng.uniform(-ERROR, ERROR, (STEPS, 3))

model = el.QuasiLinearModel(np.eye(6), noise=el.Interval.from_midpoint(np.zeros(6), NOISE))
observer = el.SetObserver(model, np.eye(6)[MEASURED], ERROR)
prior = el.Interval(np.full(6, 16), 24)
track = observer.run(prior, y, A=drain)
moments = np.arange(29, STEPS, 30)
refined = np.stack([observer.refine(prior, y[: t + 1], A=drain) for t in moments])

print(f"escapes in {STEPS} steps: {np.sum((truth < track.lower) | (truth > track.upper))}")
for name, bounds in [("online", track.final), ("refined", refined[-1])]:
    print(f"last widths, {name}:", *(f"{width:.3f}" for width in bounds.upper - bounds.lower))

figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
time = DT * np.arange(1, STEPS + 1)
for ax, tank in zip(panels, HIDDEN, strict=True):
    el.plot.bounds(track, ax=ax, dims=tank, time=time, relative_to=truth, label="online")
    ends = [end[:, tank] - truth[moments, tank] for end in (refined.lower, refined.upper)]
    ax.vlines(time[moments], *ends, "C1", linewidth=3, label="refined")
    ax.axhline(0, color="k", linewidth=0.8)
    reach = 1.6 * abs(np.array([track.lower, track.upper]) - truth)[:, 30:, tank].max()
    ax.set(title=f"tank {tank + 1}, not measured", xlabel="time (s)", ylim=(-reach, reach))
panels[0].set_ylabel("bounds less the true level")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
figure.savefig("tanks.png", dpi=90)
