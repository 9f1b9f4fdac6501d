"""The five gates, against planted answers, a conic solver and simulation."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import (
    DIMENSIONS,
    apply,
    covariances,
    directions,
    quadratic_form,
    rotations,
    transposed,
)

from ellipsa import Ellipsoid, Estimate, discrepancy, validate

TRACK = Estimate([0, 0], cov=[[0.2, 0.1], [0.1, 0.4]], bound=[[3, 1], [1, 5]])
SEEN = Estimate([4, 1], cov=np.diag([0.4, 0.2]), bound=np.eye(2))
HY = np.array([[1, 0], [0.1, 2]])


def gram(F):
    return F @ transposed(F)


def planted(rng, size, m, kind):
    """Estimates whose best separating direction, and so their distance, is chosen first."""
    normal = directions(rng, size, m)
    factors = rotations(rng, 4 * size, m).reshape(4, size, m, m)
    if kind == "ill conditioned":
        factors = (
            factors
            * 10 ** rng.uniform(-3, 0, (4, size, 1, m))
            * 10 ** rng.uniform(-1.5, 1.5, (4, size, 1, 1))
        )
    else:
        factors = factors * rng.uniform(0.3, 1, (4, size, 1, m))
    if kind == "flat":
        factors[[0, 1, 3]] *= rng.random((3, size, 1, m)) < 0.5
        factors[2, ..., 1:] *= rng.random((size, 1, m - 1)) < 0.5
    pulls = apply(transposed(factors), normal)
    reach = np.linalg.norm(pulls, axis=-1)
    pushes = apply(factors, pulls / np.maximum(reach, 1e-300)[..., None])
    r, (a, b) = rng.choice([0, 1, 0.3, 0.9], size), reach[2:]
    sigma, d = np.sqrt(a * a + b * b + 2 * r * a * b), 10 ** rng.uniform(-2, 2, size)
    gaussian = (a + r * b)[:, None] * pushes[2] + (b + r * a)[:, None] * pushes[3]
    z = pushes[0] + pushes[1] + (d / sigma)[:, None] * gaussian
    P, Q, A, B = gram(factors)
    return Estimate(z, A, P), Estimate(np.zeros(m), B, Q), r, d * d


@pytest.mark.parametrize("m", DIMENSIONS)
@pytest.mark.parametrize("kind", ["plain", "ill conditioned", "flat"])
def test_planted_distances_are_bracketed_and_decided(rng, m, kind):
    x, y, r, d2 = planted(rng, 400 if m < 10 else 30, m, kind)
    found, scale = discrepancy(x, y, max_correlation=r), np.maximum(d2, 1)
    # Forming the matrices moves the planted answer by rounding times their condition.
    tolerance = 2e-9 if kind == "plain" else 1e-7
    assert np.all(found.bracket.lower <= d2 + (tolerance - 1e-9) * scale)
    assert np.max(abs(np.array(found.bracket) - d2) / scale) <= tolerance
    for margin in (1e-6, 0.5):
        assert validate(x, y, max_correlation=r, threshold=d2 + margin * scale).all()
        assert not validate(
            x, y, max_correlation=r, threshold=np.maximum(d2 - margin * scale, 0)
        ).any()


def test_the_example_of_the_paper():
    r = [0, 0.7, 1]
    found = discrepancy(TRACK, SEEN, Hy=HY, max_correlation=r)
    assert_allclose(found.distance2, [3.1633741636, 1.8926257801, 1.6146699254], rtol=1e-9)
    assert_allclose(found.witness.x[1], [1.70220, 0.96673], atol=5e-5)
    assert_allclose(found.witness.y[1], [3.04555, 0.70161], atol=5e-5)
    assert_allclose(found.p_value, np.exp(-found.distance2 / 2), rtol=1e-12)
    gaussian = (Estimate(e.value, e.cov) for e in (TRACK, SEEN))
    expected = [28.5031303358, 17.0369438396, 14.5322049664]
    assert_allclose(discrepancy(*gaussian, Hy=HY, max_correlation=r).distance2, expected, rtol=1e-9)
    scales = 2.2515096973 * np.array([1 + 1e-9, 1 - 1e-9])[:, None, None]
    sets = [Estimate(e.value, bound=scales * e.bound) for e in (TRACK, SEEN)]
    assert_array_equal(validate(*sets, Hy=HY), [True, False])
    assert_array_equal(discrepancy(*sets, Hy=HY).distance2, [0, np.inf])


@pytest.mark.parametrize(
    ("z", "A", "B", "P", "Q", "r", "expected"),
    [
        ([10], [1], [4], [1], [4], 0.5, 7),
        ([3, 4], [1, 0], [0, 1], [0, 0], [0, 0], 1, 16),
        ([3, 4], [1, 0], [0, 1], [0, 0], [0, 0], 0.5, 52 / 3),
        ([2, 0.5], [1, 0], [0, 0], [0, 1], [0, 0], 0, 4),
        ([2, 1.5], [1, 0], [0, 0], [0, 1], [0, 0], 0, np.inf),
        ([0.5, 0.5, 2], [1, 1, 1], [0, 0, 0], [1, 1, 0], [1, 1, 0], 0, 4),
        ([2, 1e-6], [1, 0], [1, 0], [0, 0], [0, 0], 0, np.inf),
        ([0, 0], [0, 0], [0, 0], [0, 0], [0, 0], 1, 0),
        ([1.9, 0], [0, 0], [0, 0], [1, 1], [1, 4], 0, 0),
        ([2.1, 0], [0, 0], [0, 0], [1, 1], [1, 4], 0, np.inf),
        ([1e10, 0], [1, 1], [0, 0], [1, 1], [0, 0], 0, (1e10 - 1) ** 2),
    ],
)
@pytest.mark.parametrize("scale", [1e-150, 1, 1e140])
def test_closed_forms_on_and_off_the_axes(rng, z, A, B, P, Q, r, expected, scale):
    turns = scale * np.array([np.eye(len(z)), *rotations(rng, 8, len(z))])
    A, B, P, Q = (gram(turns * np.sqrt(diagonal)) for diagonal in (A, B, P, Q))
    x, y = Estimate(turns @ z, A, P), Estimate(np.zeros(len(z)), B, Q)
    found = discrepancy(x, y, max_correlation=r).distance2
    assert_allclose(found[0], expected, rtol=2e-9)
    # A turned singular covariance is rounded up, to a deviation of about 1e-7 across its plane.
    if np.isfinite(expected):
        assert_allclose(found, expected, rtol=1e-7 if r == 1 else 2e-9)
    else:
        assert found.min() > 1e14 * min(z[-1], 0.5) ** 2
    assert_array_equal(validate(x, y, max_correlation=r, threshold=10), expected <= 10)


def general(rng, size, m, a, b, rank=None):
    x, y = (
        Estimate(
            3 * rng.normal(size=(size, n)),
            covariances(rng, size, n),
            covariances(rng, size, n, rank),
        )
        for n in (a, b)
    )
    return x, y, {"Hx": rng.normal(size=(size, m, a)), "Hy": rng.normal(size=(size, m, b))}


def correlated(rng, x, y, r):
    """A cross-covariance whose canonical correlations are all r."""
    U, _, V = np.linalg.svd(rng.normal(size=(len(x), x.dim, y.dim)), full_matrices=False)
    return r * np.linalg.cholesky(x.cov) @ U @ V @ transposed(np.linalg.cholesky(y.cov))


def mahalanobis(x, y, Hx, Hy, values, cross_cov):
    cross = Hx @ cross_cov @ transposed(Hy)
    C = Hx @ x.cov @ transposed(Hx) + Hy @ y.cov @ transposed(Hy) - cross - transposed(cross)
    return quadratic_form(C, apply(Hx, values[0]) - apply(Hy, values[1]))


@pytest.mark.parametrize(("m", "a", "b"), [(1, 2, 1), (2, 4, 2), (3, 3, 5), (5, 5, 6), (2, 14, 3)])
@pytest.mark.parametrize("model", ["independent", "known", "bounded"])
@pytest.mark.parametrize("rank", [None, 1])
def test_the_witness_is_admissible_and_reproduces_the_distance(rng, m, a, b, model, rank):
    x, y, maps = general(rng, 40, m, a, b, rank)
    given = {
        "independent": {},
        "known": {"cross_cov": correlated(rng, x, y, 0.6)},
        "bounded": {"max_correlation": 0.6},
    }[model]
    found = discrepancy(x, y, **maps, **given)
    *values, cross_cov = found.witness
    assert_allclose(
        mahalanobis(x, y, *maps.values(), values, cross_cov), found.distance2, rtol=2e-9, atol=2e-9
    )
    for estimate, value in zip((x, y), values, strict=True):
        assert Ellipsoid(estimate.value, estimate.bound).distance(value).max() < 1e-10
    Lx, Ly = np.linalg.cholesky(x.cov), np.linalg.cholesky(y.cov)
    canonical = np.linalg.solve(Ly, transposed(np.linalg.solve(Lx, cross_cov)))
    assert np.linalg.norm(canonical, 2, axis=(1, 2)).max() <= (0.6 + 1e-9) * (
        model != "independent"
    )


@pytest.mark.parametrize("r", [0, 0.5, 1])
def test_the_distance_agrees_with_a_semidefinite_program(rng, r):
    cp = pytest.importorskip("cvxpy")
    xs, ys, maps = general(rng, 5, 2, 3, 2)
    for x, y, Hx, Hy in zip(xs, ys, *maps.values(), strict=True):
        u, v, K = cp.Variable(3), cp.Variable(2), cp.Variable((3, 2))
        X, Y, A, B = (
            H @ np.linalg.cholesky(M)
            for H, M in [(Hx, x.bound), (Hy, y.bound), (Hx, x.cov), (Hy, y.cov)]
        )
        C = gram(A) + gram(B) - r * (A @ K @ B.T + B @ K.T @ A.T)
        objective = cp.matrix_frac(Hx @ x.value - Hy @ y.value + X @ u + Y @ v, C)
        limits = [cp.norm(u) <= 1, cp.norm(v) <= 1, cp.sigma_max(K) <= 1]
        expected = cp.Problem(cp.Minimize(objective), limits).solve(solver="CLARABEL")
        found = discrepancy(x, y, Hx=Hx, Hy=Hy, max_correlation=r).distance2
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6)  # the solver's own accuracy


def test_the_distance_is_invariant_under_affine_maps_and_units(rng):
    x, y, maps = general(rng, 50, 3, 4, 3)
    expected = discrepancy(x, y, **maps, max_correlation=0.4).distance2
    common = np.array([[1e-60], [1], [1e60]]) * (np.eye(3) + 0.3 * rng.normal(size=(3, 3)))
    units, mixing = 10.0 ** np.array([-40, 0, 3, 40]), np.eye(4) + 0.2 * rng.normal(size=(4, 4))
    M, shift = units[:, None] * mixing, rng.normal(size=4)
    moved_x = Estimate((x.value + shift) @ M.T, M @ x.cov @ M.T, M @ x.bound @ M.T)
    moved_y = Estimate(
        y.value + apply(np.linalg.inv(maps["Hy"]), maps["Hx"] @ shift), y.cov, y.bound
    )
    Hx, Hy = common @ maps["Hx"] @ np.linalg.inv(mixing) / units, common @ maps["Hy"]
    found = discrepancy(moved_x, moved_y, Hx=Hx, Hy=Hy, max_correlation=0.4).distance2
    assert_allclose(found, expected, rtol=2e-9, atol=2e-9)


@pytest.mark.parametrize(
    ("gaussian", "sets", "known"),
    [(1, 0, 1), (0, 1, 1), (1, 0, 0), (1, 1, 1), (1, 1, 0)],
    ids=["Gaussian", "sets", "bounded correlation", "Gaussian and sets", "everything"],
)
def test_a_true_pair_is_rejected_at_most_alpha_of_the_time(rng, gaussian, sets, known):
    count, alpha = 40_000, 0.1
    cov, bound = covariances(rng, 2, 2), 0.01 * covariances(rng, 2, 2)
    roots = np.linalg.cholesky(cov)
    cross = -0.7 * roots[0] @ roots[1].T
    joint = np.block([[cov[0], cross], [cross.T, cov[1]]])
    errors = gaussian * rng.multivariate_normal(np.zeros(4), joint, count).reshape(count, 2, 2)
    # The bounded errors lie on their boundaries and pull the two apart.
    pulls = apply(transposed(np.linalg.cholesky(bound)), directions(rng, count, 1, 2) * [[1], [-1]])
    errors += sets * apply(
        np.linalg.cholesky(bound), pulls / np.linalg.norm(pulls, axis=-1, keepdims=True)
    )
    x, y = (
        Estimate(errors[:, i], cov[i] if gaussian else None, bound[i] if sets else None)
        for i in (0, 1)
    )
    model = ({"cross_cov": cross} if known else {"max_correlation": 0.7}) if gaussian else {}
    rejected = np.sum(~validate(x, y, alpha=alpha, **model))
    assert stats.binomtest(rejected, count, alpha, alternative="greater").pvalue > 1e-3
    assert (rejected > 100) if gaussian else (rejected == 0)


def test_perfect_correlation_leaves_no_room():
    x, y = Estimate([[0, 0], [1e-3, 0]], TRACK.cov), Estimate([0, 0], TRACK.cov)
    same, apart = discrepancy(x, y, cross_cov=TRACK.cov).distance2
    assert same == 0
    assert apart > 1e8  # the joint covariance may hide a deviation of 1e-7


def test_all_pairs_are_gated_without_copies(rng):
    tracks, detections = (
        Estimate(rng.normal(size=(500, 2)) * 9, covariances(rng, 500, 2)) for _ in "xy"
    )
    tracemalloc.start()
    valid = validate(tracks[:, None], detections[None, :])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < valid.nbytes + 20_000
    d2 = quadratic_form(
        tracks.cov[:, None] + detections.cov, tracks.value[:, None] - detections.value
    )
    assert_array_equal(valid, d2 <= stats.chi2.isf(0.05, 2))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"cross_cov": [np.zeros((2, 2)), np.eye(2)]}, r"cross_cov\[1\] is too large"),
        ({"cross_cov": np.zeros((2, 2)), "max_correlation": 0.1}, "not both"),
        ({"max_correlation": [0, 1.5]}, r"max_correlation\[1\] is not between 0 and 1"),
        ({"alpha": 0}, "alpha is not a probability"),
        ({"threshold": -1}, "threshold is negative"),
        ({"Hx": np.ones((1, 2))}, "to match Hx"),
    ],
)
def test_a_bad_model_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        validate(TRACK, SEEN, **model)


def test_a_witness_survives_an_image_that_underflows():
    x = Estimate([0, 0], 1e-317 * np.eye(2), 1e-300 * np.eye(2))
    witness = discrepancy(x, SEEN, Hx=1e-150 * np.eye(2), max_correlation=0.5).witness
    assert all(np.isfinite(part).all() for part in witness)
