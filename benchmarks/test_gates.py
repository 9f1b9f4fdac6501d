"""The example of Pfaff, Noack and Hanebeck. An error is the share of verdicts unlike ellipsa's."""

import numpy as np
import pytest
from scipy import optimize
from support import covariances

import ellipsa as el
from ellipsa import reference

VALIDATE, DISCREPANCY = "validate, everything unknown, m = 2", "discrepancy, the same"
X = el.Estimate([0, 0], cov=[[0.2, 0.1], [0.1, 0.4]], bound=[[3, 1], [1, 5]])
H, R, NOISE = np.array([[1, 0], [0.1, 2]]), 0.7, np.diag([0.4, 0.2])
B = H @ NOISE @ H.T


def measurements(rng, size):
    return el.Estimate(
        rng.uniform([-6, -3.5], [6, 3.5], (size, 2)), NOISE, covariances(rng, size, 2) / 2
    )


def verdicts(y):
    return el.validate(X, y, Hy=H, max_correlation=R, threshold=1)


def compare(measure, who, decide, y):
    measure(
        VALIDATE,
        who,
        lambda: [decide(item) for item in y],
        len(y),
        lambda found: np.mean(found != verdicts(y)),
        rounds=1,
    )


@pytest.mark.ours
def test_ellipsa(ours, rng):
    y = measurements(rng, 100_000)
    ours(VALIDATE, lambda: verdicts(y), len(y))


@pytest.mark.ours
def test_discrepancy(ours, rng):
    y = measurements(rng, 100_000)
    ours(DISCREPANCY, lambda: el.discrepancy(X, y, Hy=H, max_correlation=R), len(y))


@pytest.mark.ours
def test_all_pairs(ours, rng):
    tracks, detections = (
        el.Estimate(rng.uniform(0, 300, (1000, 2)), *covariances(rng, 2000, 2).reshape(2, -1, 2, 2))
        for _ in "xy"
    )
    ours(
        "validate, 1000 x 1000 pairs, m = 2",
        lambda: el.validate(tracks[:, None], detections, max_correlation=R),
        10**6,
    )


@pytest.mark.parametrize(("problem", "threshold"), [(VALIDATE, 1), (DISCREPANCY, None)])
def test_numpy(measure, rng, problem, threshold):
    y = measurements(rng, 10_000)

    def call():
        return reference.gate_bracket(
            -y.value @ H.T, X.cov, B, X.bound, H @ y.bound @ H.T, R, threshold
        )

    measure(problem, "NumPy", call, len(y))


@pytest.mark.parametrize("problem", [VALIDATE, DISCREPANCY])
def test_numpy_sweep(measure, rng, problem):
    """In the plane one would try some directions. A distance is judged by its median error."""
    y = measurements(rng, 20_000)
    angles = np.linspace(0, np.pi, 32, endpoint=False)
    normals = np.array([np.cos(angles), np.sin(angles)])
    mapped = H.T @ normals
    products = (mapped[:, None] * mapped).reshape(4, -1)
    p, a, b = (np.sqrt(np.sum(normals * (M @ normals), 0)) for M in (X.bound, X.cov, B))
    sigma = np.sqrt(a**2 + b**2 + 2 * R * a * b)

    def block(value, bound):
        excess = abs(value @ mapped) - p - np.sqrt(bound.reshape(-1, 4) @ products)
        return np.max(excess / sigma, axis=1, initial=0) ** 2

    def error(found):
        if problem == VALIDATE:
            return np.mean((found <= 1) != verdicts(y))
        exact = el.discrepancy(X, y, Hy=H, max_correlation=R).distance2
        return np.median(abs(found[exact > 0] / exact[exact > 0] - 1))

    blocks = np.split(y.value, 40), np.split(y.bound, 40)
    who = "NumPy, 64 directions"
    measure(problem, who, lambda: np.concatenate([*map(block, *blocks)]), len(y), error)


def test_cvxpy(measure, rng):
    cp = pytest.importorskip("cvxpy")
    z, F, direction = cp.Parameter(2), cp.Parameter((2, 2)), cp.Variable(2)
    P, A, N = (np.linalg.cholesky(M).T @ direction for M in (X.bound, X.cov, B))
    variance = (1 - R) * (cp.sum_squares(A) + cp.sum_squares(N)) + R * cp.square(
        cp.norm(A) + cp.norm(N)
    )
    problem = cp.Problem(
        cp.Maximize(2 * (z @ direction - cp.norm(P) - cp.norm(F @ direction)) - variance)
    )

    def decide(y):
        z.value, F.value = -H @ y.value, np.linalg.cholesky(H @ y.bound @ H.T).T
        return problem.solve(solver="CLARABEL") <= 1

    decide(measurements(rng, 1)[0])  # compiles the problem, once
    compare(measure, "cvxpy, looped", decide, measurements(rng, 200))


def test_algorithm_1(measure, rng):
    def distance(v):
        z = v[:2] - H @ v[2:]

        def negated(w):
            return -z @ np.linalg.solve((1 - R + R / w) * X.cov + (1 - R + R / (1 - w)) * B, z)

        return -optimize.minimize_scalar(negated, bounds=(0, 1)).fun

    def decide(y):
        def room(v):
            offsets = zip((v[:2] - X.value, v[2:] - y.value), (X.bound, y.bound), strict=True)
            return [1 - e @ np.linalg.solve(shape, e) for e, shape in offsets]

        start = np.r_[X.value, y.value]
        return (
            optimize.minimize(
                distance, start, method="SLSQP", constraints={"type": "ineq", "fun": room}
            ).fun
            <= 1
        )

    compare(measure, "the paper's Algorithm 1, looped", decide, measurements(rng, 40))
