"""Intervals, thick ellipsoids and their images."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from exact import rational
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import DIMENSIONS, apply, covariances, directions, quadratic_form, transposed

import ellipsa as el
from ellipsa import Ellipsoid, Interval, ThickEllipsoid

Q = np.diag([1.0, 2.0])
START = ThickEllipsoid.from_ellipsoid(Ellipsoid([0, 0], Q))
#: Section 3.1.3 of Rauh, Bourgois and Jaulin.
CASES = [
    Interval([[0.5, low], [low, 0.6]], [[0.5, high], [high, 0.6]])
    for low, high in [(-1, 2), (-0.25, 0.5), (-0.1, 0.2)]
]


def area(ellipsoid):
    return ellipsoid.volume() / np.pi


def gauge(T, points):
    return np.linalg.norm(apply(np.linalg.inv(T.factor), points - T.center), axis=-1)


def problem(rng, size, n, width=0.02):
    factor = np.linalg.cholesky(covariances(rng, size, n))
    T = ThickEllipsoid(rng.normal(size=(size, n)) / n, factor, 0.8, 1.25)
    midpoint = np.eye(n) + 0.2 * rng.normal(size=(size, n, n)) / n
    return T, Interval.from_midpoint(midpoint, rng.uniform(0, width / n**2, (size, n, n)))


def test_a_small_interval_matrix_prints_its_ends():
    text = "Interval(lower=[[0., 1.], [2., 3.]], upper=[[4., 4.], [4., 4.]])"
    assert repr(Interval([[0, 1], [2, 3]], 4)) == text
    assert repr(Interval(np.zeros((5, 5)), 1)) == "<Interval with batch_shape=(5, 5), dim=1>"
    assert repr(Interval(np.zeros((0, 2)), 1)) == "<Interval with batch_shape=(0, 2), dim=1>"


def test_an_interval_is_rounded_outward_and_no_further(rng):
    a, b = np.sort(rng.normal(size=(2, 500)) * 10.0 ** rng.integers(-20, 20, (2, 500)), axis=0)
    made = Interval(a, b)
    assert np.all(rational(made.midpoint) - rational(made.radius) <= rational(a))
    assert np.all(rational(made.midpoint) + rational(made.radius) >= rational(b))
    made = Interval.from_midpoint(a, abs(b))
    for end, sign in ((made.lower, -1), (made.upper, 1)):
        exact = sign * rational(a) + rational(abs(b))
        assert np.all(rational(sign * end) >= exact)
        assert np.all(rational(np.nextafter(sign * end, -np.inf)) < exact)
    assert Interval(0.1, 0.1).radius == 0
    assert Interval(-1.7e308, 1.7e308).radius == 1.7e308
    assert Interval(5e-324, 5e-324).midpoint == Fraction(5e-324)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Interval([0, 2], 1), r"lower\[1\] is greater than upper"),
        (lambda: Interval.from_midpoint(0, [1, -1]), r"radius\[1\] is negative"),
        (lambda: Interval.from_midpoint(1e308, 1e308), "range of float64"),
        (lambda: ThickEllipsoid([0], [[1]], 2), "inner_radius is greater than outer_radius"),
        (lambda: ThickEllipsoid([0], [[1]], -1), "inner_radius is negative"),
        (lambda: ThickEllipsoid([0], [[1]], 0, 0), "outer_radius is not positive"),
        (lambda: START.transform(np.ones((2, 2))), "matrix has a midpoint .* give a regular base"),
        (lambda: START.transform(np.eye(2), base=np.ones((2, 2))), "base is singular"),
        (lambda: START.transform(np.eye(3)), r"matrix must have shape \(..., 2, 2\)"),
        (lambda: START.transform(np.eye(2), method="lmi"), "method must be one of"),
        (lambda: START.transform(1e200 * np.eye(2)), "range of float64"),
        (
            lambda: ThickEllipsoid(np.zeros(9), np.eye(9)).transform(np.eye(9), method="exact"),
            "up to 8, not 9",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_empty_inner_set_is_not_a_point():
    T = ThickEllipsoid([1, 2], [[0, 2], [1, 0]], [0, 0.5])
    assert T.has_inner.tolist() == [False, True]
    assert np.isnan(T.inner.center[0]).all()
    assert_allclose(T[T.has_inner].inner.shape_matrix, [np.diag([1, 0.25])])
    assert T.transform(np.eye(2)).has_inner.tolist() == [False, True]


def test_from_ellipsoid_takes_the_cholesky_factor(rng):
    shapes = covariances(rng, 9, 4)
    T = ThickEllipsoid.from_ellipsoid(Ellipsoid(np.zeros(4), shapes))
    assert_allclose(T.factor, np.linalg.cholesky(shapes), atol=1e-14)
    assert np.all((T.inner_radius == 1) & (T.outer_radius == 1))


def test_a_needle_lost_in_its_shape_matrix_has_no_inner_set():
    needle = Ellipsoid.from_axes([0, 0], [1, 1e-10], np.array([[3, -4], [4, 3]]) / 5)
    T = ThickEllipsoid.from_ellipsoid(needle)
    assert not T.has_inner
    assert T.outer.encloses(needle)
    assert T.outer.axes().semi_axes[1] < 1e-6


@pytest.mark.parametrize(
    ("case", "own", "kept", "inner"),
    [(0, 89.968, 12.879, 0), (1, 1.6123, 1.7437, 0.00436), (2, 0.7508, 0.8439, 0.1944)],
)
def test_the_exact_areas_of_the_published_example(case, own, kept, inner):
    image = START.transform(CASES[case], method="exact")
    assert_allclose(area(image.outer), own, rtol=1e-4)
    assert_allclose(area(image.inner) if image.has_inner else 0, inner, rtol=1e-3)
    assert_allclose(
        area(START.transform(CASES[case], method="exact", base=START).outer), kept, 1e-4
    )


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("own_base", [True, False])
def test_the_exact_method_equals_a_search_of_all_vertices(rng, n, own_base):
    T, A = problem(rng, 6, n, width=0.3)
    T = ThickEllipsoid(np.zeros(n), T.factor)
    image = T.transform(A, method="exact", base=None if own_base else rng.normal(size=(6, n, n)))
    signs = np.reshape(list(itertools.product([-1, 1], repeat=n * n)), (-1, 1, n, n))
    maps = np.linalg.solve(image.factor, (A.midpoint + signs * A.radius) @ T.factor)
    values = np.linalg.svd(maps, compute_uv=False)
    assert_allclose(image.outer_radius, values.max(axis=(0, 2)), rtol=1e-10)
    assert_allclose(image.inner_radius, values.min(axis=(0, 2)), rtol=1e-8)


def test_regular_vertices_around_a_singular_matrix_leave_no_inner_set():
    assert not ThickEllipsoid([0], [[1]]).transform(Interval([[-1]], 2), method="exact").has_inner


@pytest.mark.parametrize("n", DIMENSIONS)
@pytest.mark.parametrize("method", ["norm", "exact", "eigenvalue"])
@pytest.mark.parametrize("own_base", [True, False])
def test_the_outer_set_holds_every_image_and_the_inner_lies_in_each(rng, n, method, own_base):
    n = min(n, 6) if method == "exact" else n
    T, A = problem(rng, 5, n)
    image = T.transform(A, method=method, base=None if own_base else T)
    maps = A.midpoint + rng.choice([-1, 1], (400, 5, n, n)) * A.radius
    unit = directions(rng, 400, 5, n)
    forward = apply(maps, T.center + 1.25 * apply(T.factor, unit))
    assert np.all(gauge(image, forward) <= image.outer_radius)
    assert image.has_inner.all()
    inner = image.center + image.inner_radius[:, None] * apply(image.factor, unit)
    assert np.all(gauge(T, apply(np.linalg.inv(maps), inner)) <= 0.8)


@pytest.mark.parametrize("n", DIMENSIONS)
def test_the_norm_bound_equals_the_reference(rng, n):
    T, A = problem(rng, 11, n)
    image = T.transform(A)
    expected = el.reference.thick_transform(T.center, T.factor, 0.8, 1.25, A.midpoint, A.radius)
    found = image.center, image.factor, image.inner_radius, image.outer_radius
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("method", ["norm", "exact"])
@pytest.mark.parametrize("units", [[1e-150] * 3, [1e150] * 3, [1e-70, 1, 1e70]])
def test_the_radii_do_not_depend_on_units(rng, method, units):
    T, A = problem(rng, 7, 3)
    units = np.array(units)
    ratios = units[:, None] / units
    scaled = ThickEllipsoid(T.center * units, T.factor * units[:, None], 0.8, 1.25)
    image = scaled.transform(
        Interval.from_midpoint(A.midpoint * ratios, A.radius * ratios), method=method
    )
    expected = T.transform(A, method=method)
    assert_allclose(image.outer_radius, expected.outer_radius, rtol=1e-12)
    assert_allclose(image.inner_radius, expected.inner_radius, rtol=1e-12)


def test_a_flat_set_or_a_singular_matrix_maps_into_a_regular_base():
    segment = ThickEllipsoid([0, 0], [[3, 0], [4, 0]])
    image = segment.transform([[1, 0], [0, 1]], base=np.eye(2))
    assert_allclose([image.inner_radius, image.outer_radius], [0, 5])
    long, short = segment.outer.axes().semi_axes  # a shape matrix cannot hold it any thinner
    assert_allclose(long, 5, rtol=1e-12)
    assert 1e-8 < short < 1e-6


def outer_criterion(alpha, Q, R, F):
    """Return the left side of (22), from the matrices as they are printed."""
    eye, zero = np.eye(len(Q)), 0 * Q
    middle = np.block([[-np.linalg.inv(Q), eye], [eye, -(alpha**2) * R]])
    return (
        np.linalg.eigvalsh(middle)[-1] + np.linalg.eigvalsh(np.block([[zero, F.T], [F, zero]]))[-1]
    )


def inner_criterion(alpha, Q, R, F, sign=-1):
    """Return the left side of (32), with the hull of the inverses taken over all vertices."""
    signs = np.reshape(list(itertools.product([-1, 1], repeat=F.size)), (-1, *F.shape))
    inverses = np.linalg.inv(np.eye(len(Q)) + signs * F)
    low, high = inverses.min(axis=0), inverses.max(axis=0)
    middle = np.block([[np.linalg.inv(R) / alpha**2, (high + low).T / 2], [(high + low) / 2, Q]])
    return np.linalg.eigvalsh(middle)[0] + sign * np.linalg.norm((high - low) / 2, 2)


def circles(alpha, Q, R, F):
    """Return the right side of (24)."""
    size = np.eye(len(Q)) + F
    matrix = np.block([[-np.linalg.inv(Q), size.T], [size, -(alpha**2) * R]])
    return np.max(np.diag(matrix) + np.abs(matrix).sum(axis=1) - np.abs(np.diag(matrix)))


def criterion_terms(T, A, image):
    inverse = np.linalg.inv(A.midpoint)
    root = inverse @ image.factor
    return T.factor @ T.factor.T, root @ root.T, np.abs(inverse) @ A.radius


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("own_base", [True, False])
def test_the_eigenvalue_criteria_equal_the_line_searches(rng, n, own_base):
    for T, A in zip(*problem(rng, 4, n, width=0.1), strict=True):
        T = ThickEllipsoid(np.zeros(n), T.factor)
        image = T.transform(
            A, method="eigenvalue", base=None if own_base else rng.normal(size=(n, n))
        )
        terms = criterion_terms(T, A, image)
        assert_allclose(image.outer_radius, brentq(outer_criterion, 1e-3, 1e4, terms), rtol=1e-8)
        assert_allclose(image.inner_radius, brentq(inner_criterion, 1e-3, 1e4, terms), rtol=1e-8)


@pytest.mark.parametrize("base", [None, [[0.9, 0.1], [0, 1.2]]])
def test_gershgorin_equals_its_line_search(base):
    T = ThickEllipsoid([0, 0], [[0.5, 0], [0.1, 0.6]])
    A = Interval.from_midpoint([[1, 0.1], [-0.2, 0.9]], [[0.05, 0], [0.02, 0.01]])
    image = T.transform(A, method="gershgorin", base=base)
    assert_allclose(image.outer_radius, brentq(circles, 0.1, 100, criterion_terms(T, A, image)))
    assert image.outer_radius > T.transform(A, method="exact", base=base).outer_radius
    assert not image.has_inner


@pytest.mark.parametrize(
    ("method", "case"),
    [("eigenvalue", 0), ("eigenvalue", 1), *(("gershgorin", k) for k in range(3))],
)
@pytest.mark.parametrize("base", [None, START])
def test_a_criterion_without_a_bound_names_the_default(method, case, base):
    with pytest.raises(ValueError, match=r"matrix gets no bound .* method='norm'"):
        START.transform(CASES[case], method=method, base=base)


def test_paper_22_depends_on_units():
    scaled = ThickEllipsoid([0, 0], START.factor * np.array([1, 0.1, 10])[:, None, None])
    with el.options(invalid="nan"):
        image = scaled.transform(CASES[2], method="eigenvalue")
    assert_allclose(image.outer_radius, [1.6821875, 5.6832628, np.nan], rtol=1e-7)
    assert_allclose(area(image[0].outer), 1.1906, rtol=1e-4)


def test_paper_32_has_the_wrong_sign():
    image, exact = (START.transform(CASES[2], method=how) for how in ("eigenvalue", "exact"))
    printed = brentq(inner_criterion, 0.1, 10, (*criterion_terms(START, CASES[2], image), 1))
    assert_allclose(printed, 1.854, atol=1e-3)
    assert image.inner_radius < exact.inner_radius < exact.outer_radius < printed


def test_paper_34_has_its_factors_in_the_wrong_order():
    M, root = np.array([[1.0, 1], [0, 1]]), np.diag([1.0, 2])
    image = ThickEllipsoid([0, 0], root).transform(M)
    assert_allclose(image.outer.shape_matrix, [[5, 4], [4, 4]])
    printed, point = root @ M @ transposed(root @ M), M @ root @ [0, 1]
    assert image.outer.contains(point)
    assert quadratic_form(printed, point) > 1.9


def test_paper_3_1_3_transposes_the_matrix_that_keeps_the_shape():
    M, ball = np.array([[1.0, 1], [0, 1]]), ThickEllipsoid([0, 0], np.eye(2))
    inverse = np.linalg.inv(M)
    assert_allclose(M @ (inverse.T @ inverse) @ M.T, [[1, 1], [1, 2]])
    image = ball.transform(M, base=ball)
    assert_allclose(image.outer.shape_matrix, (3 + 5**0.5) / 2 * np.eye(2), atol=1e-12)


def test_paper_72_to_76_measure_the_offset_in_the_old_factor():
    image = ThickEllipsoid([10], [[1]]).transform(Interval([[0.05]], [[0.15]]))
    printed = 0.1 * 1.5 * (1 + 0.5 / 1.5)
    assert 1 + printed < 0.15 * 11
    assert_allclose(image.outer.bounds(), [[0.35], [0.15 * 11]])


def test_the_picture_leaves_out_an_empty_inner_set(ax):
    T = ThickEllipsoid([1, 2, 3], np.diag([1, 2, 3]), [0, 0.5], 2)
    patches = el.plot.thick(T, ax=ax, dims=(0, 2), color="C2", label="set")
    assert_allclose([patch.width for patch in patches], [12, 12, 3])
    assert ax.get_legend_handles_labels()[1] == ["set"]
