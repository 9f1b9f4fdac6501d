"""Intersections and unions of thick ellipsoids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DIMENSIONS, apply, covariances, directions, quadratic_form

import ellipsa as el
from ellipsa import Ellipsoid, Strip, ThickEllipsoid

#: (56) and (57) of Rauh, Bourgois and Jaulin.
FIRST = ThickEllipsoid.from_ellipsoid(Ellipsoid([0, 0], [[1, 0], [0, 8]]))
SECOND = ThickEllipsoid.from_ellipsoid(Ellipsoid([1, 2], [[16, -20], [-20, 32]]))


def entries(ellipsoid):
    return ellipsoid.shape_matrix[np.triu_indices(2)]


def segment(low, high, inner=1.0):
    return ThickEllipsoid([(low + high) / 2], [[(high - low) / 2]], inner)


def operands(rng, n, count=3):
    return [
        ThickEllipsoid(
            0.03 * directions(rng, 7, n), np.linalg.cholesky(covariances(rng, 7, n)), 0.9, 1.2
        )
        for _ in range(count)
    ]


def boundary(rng, T, radius):
    return T.center + radius[:, None] * apply(T.factor, directions(rng, 300, 7, T.dim))


def test_the_published_intersection():
    outer, inner = (FIRST.intersection(SECOND, keep=keep) for keep in ("outer", "inner"))
    for T in (outer, inner):
        assert_allclose(T.center, [0.285714, 1.542857], atol=1e-6)
        assert_allclose(T.outer_radius / T.inner_radius, 5.888498, atol=1e-6)
    assert outer.outer_radius == inner.inner_radius == 1
    assert_allclose(entries(inner.inner), [0.130586, -0.072518, 0.696603], atol=1e-6)
    assert_allclose(entries(outer.outer), [4.434268, -3.087127, 20.655934], atol=1e-6)
    assert_allclose(outer.outer.volume() / np.pi, 9.0589, atol=1e-4)
    tight = el.outer_intersection(FIRST.outer, SECOND.outer).ellipsoid
    assert_allclose(tight.volume() / np.pi, 2.21546, atol=1e-5)


def test_the_published_intersection_with_a_strip():
    outer, inner = (SECOND.intersection(Strip([1, 0], 0, 1), keep=k) for k in ("outer", "inner"))
    assert_allclose(outer.center, [0.058824, 3.176471], atol=1e-6)
    assert_allclose(inner.outer_radius, 2.284499, atol=1e-6)
    assert_allclose(entries(inner.inner), [0.809202, -1.011503, 5.357804], atol=1e-6)
    assert_allclose(entries(outer.outer), [2.143776, -2.679720, 24.712972], atol=1e-6)


@pytest.mark.parametrize(
    ("base", "radii"), [("inner", [1, 17.91969]), ("mean", [0.16765, 3.004242])]
)
def test_the_published_unions(base, radii):
    T = FIRST.union(SECOND, base=base)
    assert_allclose([T.inner_radius, T.outer_radius], radii, atol=1e-6)


@pytest.mark.parametrize("n", DIMENSIONS)
def test_the_intersection_equals_the_reference(rng, n):
    sets, rows = operands(rng, n), directions(rng, 7, 2, n)
    values = rng.uniform(-0.02, 0.02, (7, 2))
    centers = [T.center for T in sets] + [rows[:, k] * values[:, k, None] for k in range(2)]
    forms = [np.linalg.inv(T.outer.shape_matrix) for T in sets]
    forms += [rows[:, k, :, None] * rows[:, k, None] / 0.25 for k in range(2)]
    center, outer, inner = el.reference.dikin_intersection(centers, forms, [0.75] * 3 + [1, 1])
    others = (
        Strip(rows[:, :1], values[:, :1], 0.5),
        *sets[1:],
        Strip(rows[:, 1:], values[:, 1:], 0.5),
    )
    found = sets[0].intersection(*others)
    assert_allclose(found.center, center, atol=1e-10)
    assert_allclose(found.factor, np.linalg.cholesky(outer), atol=1e-9)
    assert_allclose(
        sets[0].intersection(*others, keep="inner").inner.shape_matrix, inner, atol=1e-9
    )


@pytest.mark.parametrize("n", DIMENSIONS)
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("intersection", {"keep": "outer"}),
        ("intersection", {"keep": "inner"}),
        ("union", {"base": "mean"}),
        ("union", {"base": "inner"}),
    ],
)
def test_the_bounds_hold_by_sampling(rng, n, name, form):
    sets = operands(rng, n)
    result = getattr(sets[0], name)(*sets[1:], **form)
    assert result.has_inner.all()
    inside = boundary(rng, result, result.inner_radius)
    assert all(T.inner.contains(inside).all() for T in sets)
    if name == "union":
        assert all(result.outer.contains(boundary(rng, T, T.outer_radius)).all() for T in sets)
    else:  # just beyond the outer set, some operand must have ended
        beyond = boundary(rng, result, result.outer_radius * (1 + 1e-9))
        levels = [quadratic_form(T.outer.shape_matrix, beyond - T.center) for T in sets]
        assert np.all(np.max(levels, axis=0) > 1)


@pytest.mark.parametrize("name", ["intersection", "union"])
@pytest.mark.parametrize("units", [[1e-150] * 3, [1e150] * 3, [1e-70, 1, 1e70]])
def test_the_result_does_not_depend_on_units(rng, name, units):
    sets, units = operands(rng, 3), np.array(units)
    scaled = [ThickEllipsoid(T.center * units, T.factor * units[:, None], 0.9, 1.2) for T in sets]
    found, expected = (getattr(group[0], name)(*group[1:]) for group in (scaled, sets))
    assert_allclose(found.factor / units[:, None], expected.factor, atol=1e-12)
    assert_allclose(found.inner_radius, expected.inner_radius, rtol=1e-11)


def test_one_operand_comes_back_as_it_was():
    T = ThickEllipsoid([1, 2], [[0, 2], [1, 1]], 0.5, 2)
    for result in (T.intersection(), T.union()):
        assert_allclose(result.outer.shape_matrix, T.outer.shape_matrix, rtol=1e-12)
        assert_allclose(result.inner.shape_matrix, T.inner.shape_matrix, rtol=1e-12)


def test_a_strip_too_thin_for_a_shape_matrix_keeps_its_width():
    T = ThickEllipsoid([0, 0], np.eye(2)).intersection(Strip([0.6, 0.8], 0, 1e-10))
    assert_allclose(np.linalg.norm([0.6, 0.8] @ T.factor), 2**0.5 * 1e-10, rtol=1e-3)


def test_paper_47_finds_an_inner_set_where_there_is_none():
    # As printed, 1 - 1.5 is squared, which gives 1.5 +- 0.354 for two disjoint sets.
    assert not segment(-1, 1).intersection(segment(2, 4)).has_inner
    meeting = segment(-1, 1).intersection(segment(0.9, 4.9))
    assert meeting.center < 0.9
    assert not meeting.has_inner
    assert meeting.outer.contains([[0.9], [1]]).all()


def test_paper_80_must_measure_in_the_inner_set():
    # Measured in the outer set, the result would be 0.4 +- 0.268, which passes 0.5.
    T = segment(-1, 1, inner=0.5).intersection(segment(-0.2, 1.8))
    assert_allclose(T.inner.bounds(), [[0.4 - 0.0986], [0.4 + 0.0986]], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda T: T.intersection(segment(2, 4), keep="inner"), ValueError, "keep='outer'"),
        (lambda T: T.union(segment(2, 4), base="inner"), ValueError, "base='mean'"),
        (lambda T: T.union(Strip([1], 0, 1)), TypeError, r"others\[0\] must be of type"),
        (lambda T: T.intersection(T, FIRST), ValueError, r"others\[1\] must have dimension 1"),
        (lambda T: T.union(Ellipsoid.ball([0], [1, 0])), ValueError, r"others\[1\] is flat"),
        (lambda T: Strip([1], 0, 0), ValueError, "bounds is not positive"),
        (lambda T: FIRST.intersection(Strip([1, 1], 0, 1e-18)), ValueError, "too thin"),
    ],
)
def test_bad_input_is_named(call, kind, message):
    with pytest.raises(kind, match=message):
        call(segment(-1, 1))
