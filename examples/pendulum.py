"""The speed of a pendulum from its angle, with the model as a plain function."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

DT, STEPS, DAMPING, NOISE = 0.02, 400, 0.3, 0.02
STIFFNESS = el.Interval(9.7, 9.9)  # gravity over length is known only to lie in this range


def swing(x, *, stiffness=STIFFNESS):
    """One semi-implicit Euler step, for numbers and for the observer alike."""
    angle, speed = x
    speed = (1 - DT * DAMPING) * speed - DT * (stiffness * np.sin(angle))
    return [angle + DT * speed, speed]


states = [[2.0, 0.5]]
for _ in range(STEPS):
    states.append(swing(states[-1], stiffness=9.81))
truth = np.array(states[1:])
angles = truth[:, :1] + np.random.default_rng(0).uniform(-NOISE, NOISE, (STEPS, 1))

observer = el.SetObserver(el.QuasiLinearModel(np.eye(2)), [[1, 0]], NOISE)
track = observer.run(el.Interval([1.5, -2], [2.5, 2]), angles, A=swing)
lower, upper = track.lower, track.upper
print(f"escapes in {STEPS} steps: {np.sum((truth < lower) | (truth > upper))}")
print(f"median width of the speed: {np.median(upper[:, 1] - lower[:, 1]):.3f} rad/s")
print(f"a difference of two readings would give {4 * NOISE / DT:.0f} rad/s")

time = DT * np.arange(1, STEPS + 1)
figure, (top, bottom) = plt.subplots(2, figsize=(7.5, 4), sharex=True, layout="constrained")
top.plot(time, truth[:, 1], "k", linewidth=0.8)
for ax, origin in ((top, 0), (bottom, truth[:, 1])):
    ax.fill_between(time, lower[:, 1] - origin, upper[:, 1] - origin, alpha=0.4)
top.set(ylabel="speed (rad/s)")
bottom.set(xlabel="time (s)", ylabel="less the truth", ylim=(-0.6, 0.6), yticks=[-0.5, 0, 0.5])
figure.savefig("pendulum.png", dpi=85)
