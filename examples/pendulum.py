"""The speed of a pendulum from its angle. The sine enters as an interval matrix at each step.

sin(angle) = sinc(angle) * angle, and the bounds on the angle give bounds on sinc.
"""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el

DT, STEPS, DAMPING, NOISE = 0.02, 400, 0.3, 0.02
STIFFNESS = 9.7, 9.9  # gravity over length is known only to lie in this range


def step_matrix(pull):
    """Return the semi-implicit Euler step for an acceleration of -pull * angle."""
    speed = np.array([-DT * pull, 1 - DT * DAMPING])
    return np.array([[1, 0] + DT * speed, speed])


def interval_matrix(lower, upper):
    """Return an interval that holds the step matrix of every angle between the bounds."""
    nearest, farthest = abs(np.clip(0, lower, upper)), max(abs(lower), abs(upper))
    # sinc falls until its least value, -0.2172, which it takes beyond pi.
    least = np.sinc(farthest / np.pi) if farthest < np.pi else -0.22
    most = np.sinc(nearest / np.pi) if nearest < np.pi else 0.13
    pulls = np.outer(STIFFNESS, [least, most])
    rounding = 1e-14  # the guarantee starts from this interval, so it must allow for our own
    return el.Interval(step_matrix(pulls.max()) - rounding, step_matrix(pulls.min()) + rounding)


rng = np.random.default_rng(0)
observer = el.SetObserver(el.QuasiLinearModel(np.eye(2)), [[1, 0]], NOISE)
state, x = observer.start(el.Interval([1.5, -2], [2.5, 2])), np.array([2.0, 0.5])
history = []
for _ in range(STEPS):
    x = step_matrix(9.81 * np.sinc(x[0] / np.pi)) @ x
    state = observer.predict(state, A=interval_matrix(state.lower[0], state.upper[0]))
    state = observer.update(state, [x[0] + rng.uniform(-NOISE, NOISE)])
    history.append((state.lower, x, state.upper))

lower, truth, upper = np.stack(history, axis=1)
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
