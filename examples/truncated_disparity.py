"""How much of an epipolar line a stereo matcher must search, and where first.

After section 5 of Cozman and Krotkov, "Truncated Gaussians as Tolerance Sets". The depth of a
feature is bounded by the camera's depth of field, so its disparity is bounded too.
"""

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import Ellipsoid, TruncatedGaussian

BASELINE_TIMES_FOCUS = 0.5 * 600  # metres times pixels

depth = TruncatedGaussian.radial([5], [[4]], 3)
(near,), (far,) = depth.support.bounds()
least, most = BASELINE_TIMES_FOCUS / far, BASELINE_TIMES_FOCUS / near
print(f"depth in [{near:.3f}, {far:.3f}] m, so disparity in [{least:.2f}, {most:.2f}] px")

# The exact law of the disparity, on the nodes of Gauss's rule.
nodes, weights = np.polynomial.legendre.leggauss(200)
x = (most + least) / 2 + (most - least) / 2 * nodes
exact = depth.pdf(BASELINE_TIMES_FOCUS / x[:, None]) * BASELINE_TIMES_FOCUS / x**2
weights *= exact * (most - least) / 2
mean = weights @ x
variance = weights @ (x - mean) ** 2

interval = Ellipsoid.ball([(most + least) / 2], (most - least) / 2)
matched = TruncatedGaussian.from_moments([mean], [[variance]], interval)
slope = BASELINE_TIMES_FOCUS / 5**2
linearized = TruncatedGaussian([60], slope**2 * depth.cov(), interval)
gated = TruncatedGaussian.radial([60], linearized.parent_cov, 4)

print(f"exact: mean {mean:.2f}, variance {variance:.1f}")
for name, law in {"matched": matched, "linearized": linearized}.items():
    print(f"{name}: mean {law.mean()[0]:.2f}, variance {law.cov()[0, 0]:.1f}")
missed = ~gated.support.contains(BASELINE_TIMES_FOCUS / depth.rvs(100_000, rng=0))
print(f"a gate at two deviations of the linearization misses {missed.mean():.1%} of the matches")

measured = matched + TruncatedGaussian.radial([0], [[1]], 10)
(low,), (high,) = measured.support.bounds()
print(f"with pixel noise: search [{low:.2f}, {high:.2f}] px")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=[1, 2], layout="tight")
el.plot.density(depth, ax=left, color="k")
left.set(xlabel="depth (m)", ylabel="density", title="What the camera can see")
right.fill_between(x, exact, color="0.85", label="exact")
el.plot.density(matched, ax=right, label="from_moments")
el.plot.density(linearized, ax=right, linestyle="--", label="linearized, on the true support")
el.plot.density(gated, ax=right, linestyle=":", label="linearized, gated at two deviations")
right.set(xlabel="disparity (px)", title="Where its match can be")
right.legend()
figure.savefig("truncated_disparity.png", dpi=90)
