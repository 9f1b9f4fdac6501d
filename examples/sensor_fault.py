"""Detecting a sensor that begins to drift, with no false alarm, in a thousand scenarios at once.

A cart has an uncertain drag and a known thrust. Its position and speed are measured.
"""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

DT, RUNS, STEPS, ONSET, DRIFT = 0.1, 1000, 200, 120, 0.01
rng = np.random.default_rng(0)

A = el.Interval([[1, DT], [0, 0.97]], [[1, DT], [0, 0.98]])
B, push, noise_bound = np.array([[0], [DT]]), 0.002, np.array([0.05, 0.05])
model = el.QuasiLinearModel(A, B=B, noise=el.Interval([0, -push], [0, push]))
u = np.sin(DT * np.arange(STEPS))[:, None]

x, truth = rng.uniform(-1, 1, (RUNS, 2)), np.empty((RUNS, STEPS, 2))
for step in range(STEPS):
    drawn = rng.uniform(A.lower, A.upper, (RUNS, 2, 2))
    x = np.einsum("rij,rj->ri", drawn, x) + B @ u[step] + [0, push] * rng.uniform(-1, 1, (RUNS, 1))
    truth[:, step] = x
y = truth + noise_bound * rng.uniform(-1, 1, truth.shape)
y[:, ONSET:, 1] += DRIFT * np.arange(1, STEPS - ONSET + 1)

track = el.SetObserver(model, np.eye(2), noise_bound).run(el.Interval([-1, -1], [1, 1]), y, u)
alarms = ~track.consistent
delays = alarms[:, ONSET:].argmax(axis=1)[alarms[:, ONSET:].any(axis=1)] + 1
print(f"alarms in {RUNS * ONSET} healthy steps: {alarms[:, :ONSET].sum()}")
print(f"faults found: {len(delays)} of {RUNS}, after {np.median(delays):.0f} steps in the median")
print(f"and {delays.max()} at most, when the sensor is off by {DRIFT * delays.max():.2f}")

shown = np.arange(ONSET - 40, ONSET + 30)
speed, flagged = truth[0, shown, 1], alarms[0, shown]
figure, ax = plt.subplots(figsize=(7.5, 3.2), layout="constrained")
lower, upper, read = (part[0, shown, 1] - speed for part in (track.lower, track.upper, y))
ax.fill_between(shown, lower, upper, alpha=0.3, label="bounds")
ax.plot(shown[~flagged], read[~flagged], "k.", label="accepted")
ax.plot(shown[flagged], read[flagged], "C3x", label="contradicts the model")
ax.axvline(ONSET, color="0.5", linestyle=":", label="the drift begins")
ax.set(xlabel="step", ylabel="speed, less the true speed")
ax.legend()
figure.savefig("sensor_fault.png", dpi=85)
