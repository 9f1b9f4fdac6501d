"""Both tails of a quadratic detector, far beyond what simulation or a normal curve can reach."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from ellipsa import gchi2

# The log likelihood ratio of a target against clutter, when the measurement is clutter.
clutter, target = np.diag([1.0, 2.0, 0.5]), np.array([[3, 1, 0], [1, 1, 0], [0, 0, 0.5]])
signal = np.array([1.0, 0.0, 1.0])
precision = np.linalg.inv(target)
ratio = gchi2.from_quadratic_form(
    mean=np.zeros(3),
    cov=clutter,
    quadratic=(np.linalg.inv(clutter) - precision) / 2,
    linear=precision @ signal,
    constant=(np.log(np.linalg.det(clutter @ precision)) - signal @ precision @ signal) / 2,
)._asdict()
print(f"weights {ratio['weights'].round(3)}, normal_sd {ratio['normal_sd']:.3f}")
for rate in (1e-3, 1e-9, 1e-30):
    print(f"a false-alarm rate of {rate:g} needs a threshold of {gchi2.isf(rate, **ratio):.4f}")

x = np.linspace(-110, 45, 600)
normal = stats.norm(gchi2.mean(**ratio), gchi2.var(**ratio) ** 0.5)
draws = np.sort(gchi2.rvs(**ratio, size=1_000_000, rng=0))
ranks = np.unique(np.geomspace(1, len(draws) / 2, 16).astype(int))

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.semilogy(x, gchi2.cdf(x, **ratio), label="gchi2.cdf")
ax.semilogy(x, gchi2.sf(x, **ratio), label="gchi2.sf")
ax.semilogy(x, np.minimum(normal.cdf(x), normal.sf(x)), "--", color="0.5", label="normal curve")
ax.semilogy(
    np.r_[draws[ranks - 1], draws[-ranks]],
    np.tile(ranks / len(draws), 2),
    "k.",
    markersize=4,
    label="a million draws",
)
ax.set(xlabel="log likelihood ratio", ylabel="tail probability", ylim=(1e-22, 5), xmargin=0)
ax.legend(loc="upper left", bbox_to_anchor=(0, 0.93))
figure.savefig("far_tails.png", dpi=90)
