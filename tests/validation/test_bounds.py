"""Bounded errors given as ellipsoids, and the covariances that bound any correlation."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import DIMENSIONS, apply, covariances, directions, rotations, transposed

import ellipsa as el
from ellipsa import Ellipsoid, Estimate, covariance_bound, discrepancy


def test_a_bound_may_be_an_ellipsoid_about_zero_or_about_the_value(rng):
    values, shapes = rng.normal(size=(5, 3)), covariances(rng, 5, 3)
    for center in (np.zeros(3), values):
        assert Estimate(values, bound=Ellipsoid(center, shapes)) == Estimate(values, bound=shapes)
    near = Estimate([[1.9, 0], [2.1, 0]], bound=Ellipsoid.ball([0, 0], 2))
    assert el.validate(Estimate([0, 0]), near).tolist() == [True, False]


def test_a_bound_with_another_center_or_dimension_is_refused():
    balls = Ellipsoid.ball([[0, 0], [3, 4], [0, 1]], 1)
    with pytest.raises(
        ValueError, match=r"bound\[2\] is centered neither at zero nor at the value"
    ):
        Estimate([3, 4], bound=balls)
    with el.options(invalid="nan"):
        assert np.isnan(Estimate([3, 4], bound=balls).bound[:, 0, 0]).tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match="bound has dimension 2, but value has"):
        Estimate([3, 4, 5], bound=balls)


@pytest.mark.parametrize(
    ("bound", "error", "advice"),
    [
        (2, ValueError, "Ellipsoid.ball"),
        ([2, 2], ValueError, r"r\*\*2"),
        ([Ellipsoid.ball([0, 0], 1)] * 2, TypeError, "not list: np.stack"),
        (el.Interval([0, 0], [1, 1]), TypeError, "one Ellipsoid .* not Interval"),
    ],
)
def test_another_form_of_bound_is_told_the_right_one(bound, error, advice):
    with pytest.raises(error, match=f"bound must .*{advice}"):
        Estimate([3, 4], bound=bound)


@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize("thickness", [1e-8, 5e-8, 1e-7, 1e-6, 1e-5])
def test_a_thin_bound_reaches_as_far_as_it_was_meant_to(n, thickness, rng):
    turns = rotations(rng, 20_000, n)
    x = Estimate(np.zeros(n), bound=turns * [*[1] * (n - 1), thickness**2] @ transposed(turns))
    # An axis near a coordinate is not rounded up, and is known to nine digits or more.
    across, edge = transposed(turns)[:, -1:], thickness * (1 - 1e-8)
    assert el.validate(x, Estimate([edge]), Hx=across).all()
    assert el.validate(x, Estimate([edge], [[1e-30]]), Hx=across).all()
    assert el.validate(x, Estimate(edge * across[:, 0])).all()
    assert not el.validate(x, Estimate([thickness + 2e-5]), Hx=across).any()


@pytest.mark.parametrize("variance", [1e-24, 1e-16, 1])
def test_a_flat_bound_keeps_its_thickness_where_its_image_is_exactly_zero(variance):
    segment, across = Estimate([0, 0], bound=np.ones((2, 2))), [[1, -1]]
    seen = Estimate([[1e-8], [1e-5 + 3 * variance**0.5]], [[variance]])
    assert el.validate(segment, seen, Hx=across).tolist() == [True, False]
    assert el.validate(seen, segment, Hy=across).tolist() == [True, False]
    found = el.discrepancy(segment, seen[1], Hx=across)
    assert_allclose(
        found.distance2, seen.value[1, 0] ** 2 / variance, rtol=0.1
    )  # less its thickness


@pytest.mark.parametrize("r", [1e-9, 0.3, 0.7, 1 - 1e-12])
@pytest.mark.parametrize("kappa", [-0.5 + 1e-13, -0.2, 0, 1e-9, 0.4, 0.5 - 1e-13])
def test_the_covariance_bound_is_that_of_the_paper(r, kappa):
    x, y = Estimate([0, 0], np.diag([1, 0])), Estimate([0, 0], np.diag([0, 1]))
    found = covariance_bound(x, y, max_correlation=r, kappa=kappa)
    with mp.workdps(80):
        rest = 1 - mp.mpf(r) ** 2
        eta = (1 - mp.sqrt(mp.mpf(r) ** 2 + (kappa * rest) ** 2)) / rest
        assert_allclose(found, np.diag([float(1 / (eta + k)) for k in (-kappa, kappa)]), 2e-15)


@pytest.mark.parametrize("n", DIMENSIONS)
def test_a_covariance_bound_holds_for_every_admissible_correlation(n, rng):
    A, B = covariances(rng, 200, n), covariances(rng, 200, n)
    Hx, Hy = rng.normal(size=(2, 200, 2, n))
    r, kappa = rng.choice([0, 0.5, 0.9, 1], 200), rng.uniform(-0.5, 0.5, 200)
    x, y = Estimate(np.zeros(n), A), Estimate(np.zeros(n), B)
    V = covariance_bound(x, y, Hx=Hx, Hy=Hy, max_correlation=r, kappa=kappa)
    F, G = Hx @ np.linalg.cholesky(A), Hy @ np.linalg.cholesky(B)
    cross = r[:, None, None] * F @ rotations(rng, 200, n) @ transposed(G)
    C = F @ transposed(F) + G @ transposed(G) - cross - transposed(cross)
    assert np.all(np.linalg.eigvalsh(V - C) >= -1e-14 * np.linalg.eigvalsh(V)[:, -1:])


@pytest.mark.parametrize("r", [0, 0.4, 1])
def test_the_tightest_covariance_bound_gives_the_distance_of_the_gate(r, rng):
    x, y = (Estimate(5 * rng.normal(size=3), covariances(rng, 1, 3)[0]) for _ in "xy")
    z = x.value - y.value
    best = optimize.minimize_scalar(
        lambda k: -z @ np.linalg.solve(covariance_bound(x, y, max_correlation=r, kappa=k), z),
        bounds=(-0.5, 0.5),
        options={"xatol": 1e-10},
    )
    assert_allclose(-best.fun, el.discrepancy(x, y, max_correlation=r).distance2, rtol=1e-8)


def test_a_covariance_bound_needs_a_correlation_and_a_kappa_in_range():
    x = Estimate([0], [[1]])
    with pytest.raises(ValueError, match=r"kappa\[1\] is not strictly between -0.5 and 0.5"):
        covariance_bound(x, x, max_correlation=0.5, kappa=[0, -0.5])
    with pytest.raises(TypeError, match="max_correlation"):
        covariance_bound(x, x, max_correlation=None)


@pytest.mark.parametrize(("size", "refused"), [(1e8, False), (1e9, True)])
def test_the_limits_at_the_edge_of_a_vast_bound(rng, size, refused):
    F = size * rotations(rng, 500, 2) * [1, 0.5]
    edge = apply(F, directions(rng, 500, 2))
    x = Estimate(edge * (1 + 3 / size), np.eye(2), F @ transposed(F))
    with el.options(invalid="nan"):
        found = discrepancy(x, Estimate([0, 0])).distance2
    assert np.isnan(found).any() == refused
    # No further than along the ray, and no nearer than the tangent to the bound's edge.
    assert np.nanmin(found) > 1.5**2 - 1e-3
    assert np.nanmax(found) < 3**2 + 1e-3
