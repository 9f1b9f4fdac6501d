"""The smoothest path past three obstacles whose total risk of a collision is at most 1e-3.

The vehicle's error grows along the way. The risk of being in an obstacle at some waypoint is at
most the sum of the Gaussian masses; the legs between waypoints are not checked. The logarithm of
that sum and its gradient keep their digits far from an obstacle too, so the optimizer always knows
which way is safer. Needs SciPy.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special

import ellipsa as el
from ellipsa import plot

LIMIT, STEPS = 1e-3, 40
START, GOAL = np.array([0.0, 0.0]), np.array([12.0, 1.0])
OBSTACLES = el.Ellipsoid(
    [[3, 0.7], [6.5, -0.1], [9.5, 1.6]],
    [[[0.7, 0.2], [0.2, 0.4]], [[0.4, -0.1], [-0.1, 0.6]], [[0.5, 0], [0, 0.3]]],
)
COV = np.linspace(0.06, 0.24, STEPS)[:, None, None] ** 2 * np.array([[1, 0.2], [0.2, 0.6]])


def whole_path(waypoints):
    return np.vstack([START, waypoints.reshape(STEPS, 2), GOAL])


def roughness(waypoints):
    """Return the sum of the squared legs, and its gradient."""
    legs = np.diff(whole_path(waypoints), axis=0)
    return np.sum(legs**2), -2 * np.diff(legs, axis=0).ravel()


def log_risk(waypoints):
    """Return the logarithm of the summed risk, and its gradient."""
    each = OBSTACLES[:, None].gaussian_mass_gradient(waypoints.reshape(STEPS, 2), COV, log=True)
    shares = special.softmax(each.value)[..., None]
    return special.logsumexp(each.value), np.sum(shares * each.mean, axis=0).ravel()


def main():
    straight = np.linspace(START, GOAL, STEPS + 2)[1:-1].ravel()
    safe = optimize.NonlinearConstraint(
        lambda x: log_risk(x)[0], -np.inf, np.log(LIMIT), jac=lambda x: log_risk(x)[1]
    )
    found = optimize.minimize(
        roughness, straight, jac=True, method="SLSQP", constraints=safe, options={"maxiter": 1000}
    )
    if not found.success:
        raise SystemExit(found.message)
    for name, waypoints in ("straight", straight), ("planned", found.x):
        length = np.linalg.norm(np.diff(whole_path(waypoints), axis=0), axis=1).sum()
        print(f"{name:9} length {length:.2f}, summed risk {np.exp(log_risk(waypoints)[0]):.2e}")

    figure, ax = plt.subplots(figsize=(10, 3.3), layout="constrained")
    plot.ellipse(OBSTACLES, ax=ax, facecolor="C3", label="obstacles")
    errors = el.Ellipsoid.from_gaussian(found.x.reshape(STEPS, 2), COV, 0.99)
    plot.ellipse(errors, ax=ax, color="C0", alpha=0.5, label="99% of the position")
    ax.plot(*whole_path(straight).T, ":", color="gray", label="straight")
    ax.plot(*whole_path(found.x).T, ".-", color="C0", label=f"planned, at a risk of {LIMIT:g}")
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig("planner.png", dpi=90)
    print("Saved planner.png")


if __name__ == "__main__":
    main()
