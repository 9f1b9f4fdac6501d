"""Outer sums and intersections. test_outward.py tests their rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from support import DIMENSIONS, apply, covariances, directions, rotations

from ellipsa import Ellipsoid, fogel_huang, outer_intersection, outer_sum

every_dimension = pytest.mark.parametrize("n", DIMENSIONS)
DISC = Ellipsoid.ball([0, 0], 1)


def ellipsoids(rng, size, n, rank=None, spread=0.3):
    return Ellipsoid(spread * rng.normal(size=(size, n)) / n**0.5, covariances(rng, size, n, rank))


def assert_is(E, center, shape, tolerance=1e-11):
    assert_allclose(E.center, center, rtol=0, atol=tolerance)
    assert_allclose(E.shape_matrix, shape, rtol=0, atol=tolerance)


def least(function):
    return minimize_scalar(function, bounds=(1e-12, 1 - 1e-12), options={"xatol": 1e-12}).fun


def test_sums_of_two_crossed_ellipses():
    a, b = Ellipsoid([1, 0], np.diag([4, 1])), Ellipsoid([0, 2], np.diag([1, 9]))
    assert_is(outer_sum(a, b), [1, 2], np.diag([10.4471453925, 19.0165519841]), 1e-10)
    by_trace = outer_sum(a, b, criterion="trace")
    assert_is(by_trace, [1, 2], np.diag([11.3639610307, 17.7781745931]), 1e-10)


@every_dimension
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("criterion", ["volume", "trace"])
def test_a_sum_is_the_least_of_its_family_and_reaches_past_both(rng, n, flat, criterion):
    a, b = ellipsoids(rng, 6, n), ellipsoids(rng, 6, n, 1 if flat else None)
    result, normals = outer_sum(a, b, criterion=criterion), directions(rng, 100, 1, n)
    assert np.all(result.support(normals) >= a.support(normals) + b.support(normals))
    size = np.trace if criterion == "trace" else lambda Q: np.linalg.slogdet(Q)[1]
    for A, B, Q in zip(a.shape_matrix, b.shape_matrix, result.shape_matrix, strict=True):
        assert_allclose(size(Q), least(lambda t, A=A, B=B: size(A / t + B / (1 - t))), atol=1e-8)


def test_sums_with_points_and_segments():
    point, segment = Ellipsoid.ball([1, 1], 0), Ellipsoid([0, 0], np.diag([1, 0]))
    assert_is(outer_sum(point, point), [2, 2], 0, 0)
    for pair in ((point, DISC), (DISC, point)):
        assert_is(outer_sum(*pair), [1, 1], np.eye(2))
    assert_is(outer_sum(segment, segment), [0, 0], np.diag([4, 0]))
    assert_is(outer_sum(segment, segment.transform([[0, 0], [1e-9, 0]])), [0, 0], np.diag([2, 0]))


def test_cuts_of_the_unit_disc():
    assert_is(DISC.cut([1, 0], 0, 5).ellipsoid, [1 / 3, 0], np.diag([4 / 9, 4 / 3]))
    assert_is(DISC.cut([-2, 0], upper=0).ellipsoid, [1 / 3, 0], np.diag([4 / 9, 4 / 3]))
    slab = DISC.cut([1, 0], 0.2, 0.6).ellipsoid
    assert_is(slab, [0.380566491858, 0], np.diag([0.0792446775226, 1.63109361303]))
    assert_is(DISC.cut([1, 0], 0.6, 0.6).ellipsoid, [0.6, 0], np.diag([0, 0.64]))
    assert_is(DISC.cut([1, 0], lower=1).ellipsoid, [1, 0], 0)
    loose = fogel_huang(DISC, [[1, 0]], [2.5], 2.5, tighten=False).ellipsoid
    assert_allclose(loose.volume() / np.pi, 0.990, atol=5e-4)


def test_cuts_of_flat_ellipsoids(rng):
    assert_is(Ellipsoid.ball([0], 2).cut([1], 1, 7).ellipsoid, [1.5], [[0.25]])
    plane = rotations(rng, 1, 3)[0]
    disc, segment = (Ellipsoid.from_axes([0, 0, 0], s, plane) for s in ([1, 1, 0], [2, 0, 0]))
    half = disc.cut(plane[:, 0] + 3 * plane[:, 2], lower=0).ellipsoid
    assert_is(half.transform(plane.T), [1 / 3, 0, 0], np.diag([4 / 9, 4 / 3, 0]))
    # A turned segment may be 1e-7 thick, and the corners of a piece of it must stay inside.
    piece = segment.cut(plane[:, 0], 1, 7).ellipsoid.transform(plane.T)
    assert_is(piece, [1.5, 0, 0], np.diag([0.25, 0, 0]), 1e-6)
    upright = Ellipsoid.from_axes([0, 0, 0], [2, 0, 0]).cut([1, 0, 0], 1, 7).ellipsoid
    assert_is(upright, [1.5, 0, 0], np.diag([0.25, 0, 0]))
    same, consistent = disc.cut(plane[:, 2], [0, 1e-5], [0, 1])
    assert_array_equal(consistent, [True, False])
    assert_array_equal(same.shape_matrix, [disc.shape_matrix] * 2)


def test_an_empty_or_idle_cut_returns_the_operand_bit_for_bit(rng):
    E = ellipsoids(rng, 1, 3)[0]
    normals = [[1, 0, 0], [1, 0, 0], [1, 0, 0], [0, 0, 0], [0, 0, 0]]
    result, consistent = E.cut(normals, [50, -50, 0.1, -1, 1], [60, 50, 0, 1, 2])
    assert_array_equal(consistent, [False, True, False, True, False])
    assert_is(result, [E.center] * 5, [E.shape_matrix] * 5, 0)


@pytest.mark.parametrize("n", [2, 3, 5])
def test_a_cut_is_the_least_ellipsoid_around_the_slab(rng, n):
    low, high = np.sort(rng.uniform(-0.3, 0.9, 2))
    rim = np.vstack([np.eye(n - 1), -np.eye(n - 1)])
    points = [[x, *np.sqrt(1 - x * x) * r] for x in (low, high) for r in rim]
    M, offset = rng.normal(size=(n, n)), rng.normal(size=n)
    expected = Ellipsoid.enclosing(points @ M.T + offset)
    normal = np.linalg.inv(M)[0]
    found = Ellipsoid(offset, M @ M.T).cut(normal, low + normal @ offset, high + normal @ offset)
    assert_is(found.ellipsoid, expected.center, expected.shape_matrix, 1e-8)


@every_dimension
@pytest.mark.parametrize("tighten", [False, True])
def test_strips_keep_every_feasible_point(rng, n, tighten):
    prior, rows = ellipsoids(rng, 8, n), directions(rng, 8, 3, n)
    values = apply(rows, prior.center) + rng.uniform(-0.05, 0.05, (8, 3))
    result, consistent = fogel_huang(prior, rows, values, 0.15, tighten=tighten)
    points = prior.sample(3000, rng=rng)
    feasible = np.all(abs(apply(rows, points) - values) <= 0.15, -1)
    assert consistent.all() and feasible.sum() > 100
    assert result.contains(points)[feasible].all()
    assert np.all(result.volume() < prior.volume())


def family(a, b, H, t):
    """The center and shape of the bound with weight t, from the inverse shape matrices."""
    P, R = (1 - t) * np.linalg.inv(a.shape_matrix), t * np.linalg.inv(b.shape_matrix)
    Q = np.linalg.inv(P + H.T @ R @ H)
    c = Q @ (P @ a.center + H.T @ R @ b.center)
    return c, Q * (
        1 - (c - a.center) @ P @ (c - a.center) - (H @ c - b.center) @ R @ (H @ c - b.center)
    )


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 2), (4, 2), (2, 3), (14, 3), (13, 13)])
def test_an_intersection_is_the_least_of_its_family_and_keeps_every_point(rng, n, m):
    a, b, H = (
        ellipsoids(rng, 8, n),
        ellipsoids(rng, 8, m, spread=0.1),
        rng.normal(size=(8, m, n)) / n**0.25,
    )
    result, consistent = outer_intersection(a, b, matrix=H)
    points = a.center + (a.sample(2000, rng=rng) - a.center) * rng.random((2000, 1, 1))
    feasible = b.contains(apply(H, points))
    assert feasible.sum() > 100 and result.contains(points)[feasible].all()
    assert_array_equal(consistent, a.transform(H).intersects(b))
    for i in np.flatnonzero(consistent):
        best = least(lambda t, i=i: np.linalg.slogdet(family(a[i], b[i], H[i], t)[1])[1])
        assert best - 1e-6 < np.linalg.slogdet(result[i].shape_matrix)[1] < best + 1e-8


def test_intersections_at_the_extremes():
    small = Ellipsoid([0.3, 0.1], 1e-6 * np.array([[2, 1], [1, 3]]))
    for pair in ((DISC, small), (small, DISC)):
        assert_is(outer_intersection(*pair).ellipsoid, small.center, small.shape_matrix, 1e-12)
    result, consistent = outer_intersection(DISC, Ellipsoid.ball([[2, 0], [2 + 1e-9, 0]], 1))
    assert_array_equal(consistent, [True, False])
    assert_is(result, [[1, 0], [0, 0]], [np.zeros((2, 2)), np.eye(2)], 1e-7)
    assert not outer_intersection(DISC, Ellipsoid.ball([0, 1e20], 1)).consistent
    line = Ellipsoid([0.6, 0], np.diag([0, 25]))
    for pair in ((DISC, line), (line, DISC)):
        assert_allclose(
            outer_intersection(*pair).ellipsoid.bounds(), [[0.6, -0.8], [0.6, 0.8]], atol=1e-6
        )
    crossing = outer_intersection(line, Ellipsoid([0, 0.5], np.diag([1, 0]))).ellipsoid
    assert_is(crossing, [0.6, 0.5], 0)


@pytest.mark.parametrize(
    "operation",
    [outer_sum, lambda a, b: outer_intersection(a, b).ellipsoid],
    ids=["sum", "intersection"],
)
def test_results_follow_affine_maps_and_changes_of_units(rng, operation):
    a, b = ellipsoids(rng, 20, 3), ellipsoids(rng, 20, 3)
    mixing, units = np.eye(3) + 0.3 * rng.normal(size=(3, 3)), np.array([[1e-100], [1], [1e100]])
    mapped = operation(a.transform(units * mixing), b.transform(units * mixing))
    expected = operation(a, b).transform(mixing)
    assert_is(mapped.transform(np.eye(3) / units), expected.center, expected.shape_matrix, 1e-9)


def test_bad_operands_are_named():
    with pytest.raises(TypeError, match="b must be of type Ellipsoid, not list"):
        outer_sum(DISC, [1, 2])
    with pytest.raises(ValueError, match="criterion must be one of"):
        outer_sum(DISC, DISC, criterion="area")
    with pytest.raises(ValueError, match="need a matrix"):
        outer_intersection(DISC, Ellipsoid.ball([0], 1))
    with pytest.raises(ValueError, match=r"bounds\[1\] is -1"):
        fogel_huang(DISC, np.eye(2), [0, 0], [1, -1])
    with pytest.raises(ValueError, match="lower, upper or both"):
        DISC.cut([1, 0])


def test_cozman_and_krotkov_example_2():
    # Their printed results belong to a prior about the origin.
    prior, H, z = Ellipsoid([0, 0], np.eye(2) / 2), [[4, 1], [2, 3]], [2, 3]
    theirs = fogel_huang(prior, H, z, 1, tighten=False).ellipsoid
    shape = 0.257166 * np.array([[0.448812, -0.327210], [-0.327210, 0.755511]])
    assert_is(theirs, [0.363562, 0.546877], shape, 1e-6)
    assert_allclose(fogel_huang(prior, H, z, 1).ellipsoid.volume() / np.pi, 0.087309, atol=1e-6)
    cylinder = outer_intersection(prior, Ellipsoid.ball(z, 1), matrix=H).ellipsoid
    shape = [[0.05223631, -0.03860974], [-0.03860974, 0.09084605]]
    assert_is(cylinder, [0.36370816, 0.54421980], shape, 1e-8)


def test_cozman_and_krotkov_example_3():
    prior = Ellipsoid.ball([0, 0], 2)
    assert fogel_huang(prior, [[1, 0]], [3], 3, tighten=False).consistent
    assert not fogel_huang(prior, np.eye(2), [3, 7], 3, tighten=False).consistent
    assert not outer_intersection(prior, Ellipsoid.ball([3, 7], 3)).consistent


def half_widths(E):
    return np.sqrt(np.diagonal(E.shape_matrix, axis1=-2, axis2=-1))


@pytest.mark.parametrize("n", [2, 3, 5, 14])
def test_one_reading_of_a_wide_prior_gives_the_least_width(n):
    cut, _ = Ellipsoid.ball(np.zeros(n), [1e2, 1e5, 3e7]).cut(np.eye(n)[1], 0.499, 0.501)
    assert_allclose(half_widths(cut)[:, 1], 1e-3 * n**0.5, rtol=0.1)


@pytest.mark.parametrize("radius", [1e4, 1e6, 1e9, 1e15])
def test_many_readings_forget_a_wide_prior(rng, radius):
    rows, truth = rng.normal(size=(40, 300, 4)), rng.normal(size=4)
    values = rows @ truth + rng.uniform(-0.1, 0.1, (40, 300))
    wide, modest = (
        fogel_huang(Ellipsoid.ball(np.zeros(4), r), rows, values, 0.1) for r in (radius, 10)
    )
    assert (wide.consistent & wide.ellipsoid.contains(truth)).all()
    assert np.median(half_widths(wide.ellipsoid) / half_widths(modest.ellipsoid)) < 1.5


def test_many_readings_do_not_thicken_a_flat_prior(rng):
    plane, rows = rotations(rng, 1, 3)[0], rng.normal(size=(20, 300, 3))
    values = rows @ plane[:, 0] / 2 + rng.uniform(-0.1, 0.1, (20, 300))
    found, _ = fogel_huang(Ellipsoid.from_axes([0, 0, 0], [1, 1, 0], plane), rows, values, 0.1)
    within, _ = fogel_huang(DISC, rows @ plane[:, :2], values, 0.1)
    assert_allclose(found.axes().semi_axes[:, :2], within.axes().semi_axes, rtol=1e-2)
    assert found.axes().semi_axes[:, 2].max() < 1e-3


@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-9])
def test_a_small_operand_inside_the_other_is_the_intersection(rng, size):
    b = Ellipsoid(0.3 * directions(rng, 50, 3), size**2 * covariances(rng, 50, 3))
    found, _ = outer_intersection(Ellipsoid.ball([0, 0, 0], 1), b)
    assert_allclose(found.axes().semi_axes, b.axes().semi_axes, rtol=max(1e-9, 1e-12 / size))


def test_exact_readings_that_repeat_each_other_must_agree():
    rows, readings = [[1, 1], [0.3, 0.3], [-2, -2]], [[1, 0.3, -2], [1, 0.3, -2 + 1e-9]]
    found, consistent = outer_intersection(DISC, Ellipsoid.ball(readings, 0), matrix=rows)
    assert_array_equal(consistent, [True, False])
    assert_is(found[0], [0.5, 0.5], [[0.25, -0.25], [-0.25, 0.25]])


def test_a_wide_prior_is_forgotten_when_it_is_flat_or_a_plane_makes_it_so(rng):
    rows, bounds = rng.normal(size=(300, 3)), np.full(300, 0.01)
    flat = Ellipsoid([0, 0, 0], 1e12 * (3 * np.eye(3) - 1)), bounds
    for prior, widths in (flat, (Ellipsoid.ball([0, 0, 0], 1e12), np.r_[0, bounds[1:]])):
        found, _ = fogel_huang(prior, rows, np.zeros(300), widths)
        assert found.axes().semi_axes[0] < 0.02


@pytest.mark.parametrize("n", [3, 14])
def test_as_many_planes_as_dimensions_leave_a_point(rng, n):
    rows, truth = rotations(rng, 1, n)[0], rng.normal(size=n)
    found, consistent = fogel_huang(Ellipsoid.ball(np.zeros(n), 1e3), rows, rows @ truth, 0)
    assert consistent
    assert_allclose(found.center, truth, atol=1e-9)
    assert found.axes().semi_axes[0] < 1e-6


def test_exact_readings_never_shrink_a_set_into_underflow():
    fused = start = Ellipsoid.ball([0.3], 1)
    for _ in range(40):
        fused, _ = outer_intersection(fused, Ellipsoid.ball([0], 0))
    cut, consistent = fogel_huang(start, np.ones((40, 1)), np.zeros(40), 0)
    assert consistent
    for E in (fused, cut):
        assert E.center[0] ** 2 < E.shape_matrix[0, 0] < 1e-280
