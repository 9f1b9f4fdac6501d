"""A vehicle with a bounded position sensor, tracked by this filter and by a Kalman filter."""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import TruncatedGaussian, TruncatedGaussianFilter

RUNS, STEPS, SETTLED = 40, 300, 20
EYE = np.eye(2)
A, H = np.block([[EYE, EYE], [0 * EYE, EYE]]), np.eye(4)[:2]
PRIOR = TruncatedGaussian.radial(np.zeros(4), np.diag([25, 25, 1, 1]) / 4, 4)
PUSH = TruncatedGaussian.radial([0, 0], EYE, 1)


def kalman(z, process_cov, noise_cov):
    """With the true covariances, this is the best linear filter."""
    x, cov, means = np.zeros((len(z), 4)), PRIOR.cov(), []
    for measured in z.swapaxes(0, 1):
        x, cov = x @ A.T, A @ cov @ A.T + process_cov
        gain = np.linalg.solve(H @ cov @ H.T + noise_cov, H @ cov).T
        x, cov = x + (measured - x @ H.T) @ gain.T, cov - gain @ H @ cov
        means.append(x)
    return np.stack(means, 1)


def compare(acceleration, deviations, steady=False):
    """Track with a sensor whose error is at most one, which is so many deviations of its parent."""
    rng = np.random.default_rng(0)
    noise = TruncatedGaussian.radial([0, 0], EYE / deviations**2, deviations**2)
    G = acceleration * np.vstack([EYE / 2, EYE])
    x, truth = PRIOR.rvs(RUNS, rng=rng), np.empty((RUNS, STEPS, 4))
    for t in range(STEPS):
        x = truth[:, t] = x @ A.T + ([1, 0] if steady else PUSH.rvs(RUNS, rng=rng)) @ G.T
    z = truth @ H.T + noise.rvs((RUNS, STEPS), rng=rng)
    model = {"process_noise": PUSH, "noise_gain": G}
    track = TruncatedGaussianFilter(A, H, noise, **model).run(PRIOR, z)
    estimates = {
        "this filter": track.mean,
        "Kalman": kalman(z, G @ PUSH.cov() @ G.T, noise.cov()),
        "cozman": TruncatedGaussianFilter(A, H, noise, **model, method="cozman").run(PRIOR, z).mean,
        "center of the set": track.support.center,
    }
    errors = {name: np.sum((x - truth)[..., :2] ** 2, -1) for name, x in estimates.items()}
    miss = (track.mean - truth)[:, SETTLED:, :, None]
    honesty = np.mean(np.sum(miss * np.linalg.solve(track.cov[:, SETTLED:], miss), (2, 3)))
    print(
        f"{'steady' if steady else 'random'} push {acceleration}, bound at {deviations} sd:",
        *(f"{name} {np.sqrt(error[:, SETTLED:].mean()):.3f}," for name, error in errors.items()),
        f"normalized error {honesty:.1f}, escapes {np.sum(~track.support.contains(truth))}",
    )
    return truth, track, estimates["Kalman"], errors


print("Root mean square errors of position. An honest covariance has a normalized error of 4.")
compare(0.1, 1)
truth, track, linear, errors = compare(0.01, 1)
compare(0, 1)
compare(0.1, 3)
compare(0.1, 1, steady=True)

figure, (one, many) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
el.plot.bounds(track[0], dims=0, relative_to=truth[0], ax=one, label="support and estimate")
one.plot((linear - truth)[0, :, 0], "C1", linewidth=1, label="Kalman")
one.axhline(0, color="k", linewidth=0.8)
one.set(xlabel="step", ylabel="error in x", title="One run: the band always holds zero")
below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2}
one.legend(**below)
for name, error in errors.items():
    many.plot(np.sqrt(error.mean(0)), linewidth=1, label=name)
many.set(xlabel="step", ylabel="RMS error of position", ylim=(0, 0.7), title=f"{RUNS} runs")
many.legend(**below)
figure.savefig("truncated_filter.png", dpi=85)
