"""The collision probabilities of a million simulated satellite encounters.

At closest approach the relative position is Gaussian. Seen along the relative velocity, the two
objects collide if it falls within a disc of their combined radius.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import plot

COUNT = 1_000_000


def simulate(rng):
    """Return miss vectors, covariances and combined radii in the encounter plane, in metres."""
    long, short = rng.lognormal(np.log(900), 0.7, COUNT), rng.lognormal(np.log(60), 0.6, COUNT)
    angle = rng.uniform(0, np.pi, COUNT)
    cos, sin = np.cos(angle), np.sin(angle)
    root = np.stack([cos * long, -sin * short, sin * long, cos * short], -1).reshape(-1, 2, 2)
    return rng.normal(0, 2500, (COUNT, 2)), root @ root.swapaxes(1, 2), rng.uniform(2, 20, COUNT)


def draw(miss, cov, radius, log10, worst):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    depth = np.sort(-log10)
    ranks = np.unique(np.geomspace(1, COUNT, 400).astype(int))
    left.loglog(depth[ranks - 1], ranks)
    left.axvline(308, color="gray", linestyle=":", label="where a float64 underflows")
    left.set(
        xlabel="d", ylabel="encounters with a probability above $10^{-d}$", title="All encounters"
    )
    left.legend(loc="lower right")

    regions = el.Ellipsoid.from_gaussian(miss[worst], cov[worst], [0.5, 0.9, 0.99])
    plot.ellipse(regions, ax=right, color="C0", label="50, 90 and 99% of the position")
    plot.ellipse(
        el.Ellipsoid.ball([0, 0], radius[worst]), ax=right, facecolor="C3", label="collision"
    )
    right.set(xlabel="m", ylabel="m", title=f"The riskiest: probability {10 ** log10[worst]:.3f}")
    right.set_aspect("equal", "datalim")
    right.legend()
    figure.savefig("conjunctions.png", dpi=90)


def main():
    miss, cov, radius = simulate(np.random.default_rng(0))

    start = time.perf_counter()
    log_probability = el.Ellipsoid.ball([0, 0], radius).gaussian_mass(miss, cov, log=True)
    seconds = time.perf_counter() - start

    log10 = log_probability / np.log(10)
    riskiest = np.argsort(-log10)[:5]
    el.show_config()
    print(
        f"\n{COUNT:,} encounters in {seconds:.2f} s: {COUNT / seconds / 1e6:.1f} million a second\n"
    )
    print("encounter   miss (m)   radius (m)   probability")
    for i in riskiest:
        print(f"{i:9} {np.hypot(*miss[i]):10.1f} {radius[i]:12.1f} {10 ** log10[i]:13.3e}")
    print(f"\n{np.sum(log10 > -4):,} exceed 1e-4. The least is 1e{log10.min():.0f}.")
    draw(miss, cov, radius, log10, riskiest[0])
    print("Saved conjunctions.png")


if __name__ == "__main__":
    main()
