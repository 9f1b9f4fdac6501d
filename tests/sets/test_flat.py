"""What a thin or flat matrix stands for: in a set that is tested, in a gate and in a region."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import apply, directions, quadratic_form, rotations, transposed

import ellipsa as el
from ellipsa import Ellipsoid, Estimate, gchi2

ORIGIN = np.zeros(3)


class Planes:
    """Integer maps of the plane into space, so that whatever is lifted is exactly coplanar."""

    def __init__(self, rng):
        maps = rng.integers(-3, 4, (300, 3, 2)).astype(float)
        self.maps = maps[np.linalg.matrix_rank(maps) == 2]
        long = rng.integers(-300, 301, (len(self.maps), 2, 1))
        self.thin = long @ transposed(long) + np.eye(2)
        self.normal = np.cross(self.maps[..., 0], self.maps[..., 1])

    def shape(self, matrix):
        return self.maps @ matrix @ transposed(self.maps)

    def point(self, vector):
        return apply(self.maps, vector)

    def within(self, rng, scale):
        """Whole-numbered points at about this gauge of the thin shapes."""
        return np.round(
            apply(np.linalg.cholesky(self.thin), scale * directions(rng, len(self.maps), 2))
        )


@pytest.fixture
def planes(rng):
    return Planes(rng)


def test_a_gaussian_in_the_plane_of_a_flat_set_has_the_mass_that_it_has_there(planes):
    disc, cov = Ellipsoid(ORIGIN, planes.shape(100 * np.eye(2))), planes.shape(planes.thin)
    expected = gchi2.cdf(100, np.linalg.eigvalsh(planes.thin))
    assert_allclose(disc.gaussian_mass(ORIGIN, cov), expected, rtol=1e-6)
    assert_allclose(el.TruncatedGaussian(ORIGIN, cov, disc).log_mass(), np.log(expected), atol=1e-6)
    assert not disc.gaussian_mass(1e-3 * planes.normal, cov).any()


def test_coplanar_sets_meet_and_nest_as_they_do_in_their_plane(rng, planes):
    offsets = planes.within(rng, rng.uniform(0, 30, (len(planes.maps), 1)))
    pairs = [(0 * offsets, 256 * planes.thin), (offsets, 16 * planes.thin + np.diag([3, 1]))]
    a, b = (Ellipsoid(center, shape) for center, shape in pairs)
    A, B = (Ellipsoid(planes.point(center), planes.shape(shape)) for center, shape in pairs)
    for found, expected in [
        (A.intersects(B), a.intersects(b)),
        (A.encloses(B), a.encloses(b)),
        (A.contains(B.center), a.contains(b.center)),
        (el.outer_intersection(A, B).consistent, a.intersects(b)),
        (
            el.validate(
                Estimate(A.center, bound=A.shape_matrix), Estimate(B.center, bound=B.shape_matrix)
            ),
            a.intersects(b),
        ),
    ]:
        assert 0.1 < expected.mean() < 0.9
        assert_array_equal(found, expected)
    lifted = B.transform(np.eye(3), 0.1 * planes.normal)
    assert not (A.intersects(lifted) | el.outer_intersection(A, lifted).consistent).any()
    assert_allclose(
        el.outer_sum(A, B).shape_matrix,
        planes.shape(el.outer_sum(a, b).shape_matrix),
        rtol=1e-4,
        atol=1e-3,
    )


@pytest.mark.parametrize("bounded", [False, True])
def test_a_coplanar_gate_measures_within_the_plane(rng, planes, bounded):
    other, z = 2 * planes.thin + np.diag([1, 3]), planes.within(rng, 5)
    bound = planes.thin + np.eye(2)
    x = Estimate(
        planes.point(z), planes.shape(planes.thin), planes.shape(bound) if bounded else None
    )
    expected = quadratic_form(planes.thin + other, z)
    if bounded:
        expected = el.discrepancy(
            Estimate(z, planes.thin, bound), Estimate([0, 0], other)
        ).distance2
    found = el.discrepancy(x, Estimate(ORIGIN, planes.shape(other))).distance2
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("axes", "dtype", "place"),
    [
        ([2, 1, 0], np.float32, 0),
        ([1, 1e-4, 1e-4], np.float32, 0),
        ([1, 0.5, 1e-8], float, 0),
        ([1, 2e-8, 2e-8], float, 0),
        ([2, 1, 0], float, 1e10),
    ],
)
def test_gates_and_regions_keep_their_promise_when_rounding_hides_an_axis(rng, axes, dtype, place):
    turns = rotations(rng, 3000, 3)
    cov = (turns * np.square(axes) @ transposed(turns)).astype(dtype)
    truth = place + apply(turns * axes, rng.normal(size=(3000, 3)))
    x = Estimate(ORIGIN + place, cov)
    region = Ellipsoid.from_gaussian(x.value, cov, 0.95)
    for accepts in (lambda point: el.validate(x, Estimate(point), alpha=0.05), region.contains):
        missed = np.sum(~accepts(truth))
        assert stats.binomtest(missed, 3000, 0.05, alternative="greater").pvalue > 1e-3
        assert not accepts(place + 0.05 * turns[..., 2]).any()
    assert_allclose(x.cov, cov, rtol=0, atol=1e-6)


def test_a_row_of_zeros_stays_exact_in_every_role():
    shape, off = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0.0]]), [0, 0, 1e-30]
    segment = Ellipsoid(ORIGIN, shape)
    assert not segment.contains(off)
    assert not segment.intersects(Ellipsoid(off, shape))
    assert el.discrepancy(Estimate(ORIGIN, shape), Estimate(off)).distance2 == np.inf
    for bound in (
        segment.cut([1, 0, 0], 0),
        el.outer_intersection(segment, Ellipsoid.ball([1, 1, 0], 1)),
    ):
        assert not bound.ellipsoid.shape_matrix[2].any()


def test_a_regular_float32_covariance_beside_a_zero_is_not_rounded_up():
    cov = np.float32([[2, 1, 0], [1, 3, 0], [0, 0, 0]])
    assert Estimate(ORIGIN, cov) == Estimate(ORIGIN, cov.astype(float))


def test_a_map_across_a_flat_bound_sees_what_it_may_hide(rng):
    turns = rotations(rng, 200, 3)
    x = Estimate(ORIGIN, bound=turns * [1, 1, 1e-16] @ transposed(turns))
    for cov in (None, [[1e-24]]):
        found = el.validate(x, Estimate([[[0.9e-8]], [[1e-4]]], cov), Hx=transposed(turns)[:, 2:])
        assert_array_equal(found, np.broadcast_to([[True], [False]], found.shape))


def test_a_narrow_gaussian_error_counts_across_a_flat_bound(rng):
    turns = rotations(rng, 200, 2)
    x = Estimate([0, 0], 1e-14 * np.eye(2), turns[..., :1] @ transposed(turns[..., :1]))
    assert el.validate(x, Estimate(8e-7 * turns[..., 1]), threshold=70).all()


def test_a_distance_off_the_plane_is_vast_and_never_refused(rng):
    cov, bound, other = (
        10 ** rng.uniform(-4, 2, (4000, 1, 1)) * F @ transposed(F)
        for F in rng.normal(size=(3, 4000, 3, 1))
    )
    found = el.discrepancy(
        Estimate(rng.normal(size=(4000, 3)), cov, bound), Estimate(ORIGIN, bound=other)
    )
    assert np.median(found.distance2) > 1e12


def test_a_long_flat_error_does_not_swallow_a_regular_covariance():
    across, line = np.multiply.outer([0.1, 0.3, 1], [1, -1]), np.ones((2, 2))
    exact = np.sum(across**2, axis=1) / 1e-4
    mapped = el.discrepancy(
        Estimate([0], [[1e12]]), Estimate(across, 1e-4 * np.eye(2)), Hx=[[1], [1]]
    )
    assert_allclose(mapped.distance2, exact, rtol=1e-6)
    found = el.discrepancy(Estimate(across, 1e-4 * np.eye(2), 1e10 * line), Estimate([0, 0]))
    thickness = 8 * np.sqrt(2 * 2.0**-52) * 1e5
    assert_allclose(np.sqrt(found.distance2), np.sqrt(exact) - thickness / 1e-2, rtol=1e-3)


def test_a_singular_gaussian_that_only_touches_the_boundary_has_no_mass(rng):
    points = directions(rng, 200, 3)
    tangent = 0.01 * (np.eye(3) - points[..., None] * points[:, None])
    assert Ellipsoid.ball(ORIGIN, 1).gaussian_mass(points, tangent).max() < 1e-6


@pytest.mark.parametrize(("radius", "thickest"), [(2, 1e-3), (2e3, 0.03)])
def test_a_section_by_a_large_turned_disc_stays_thin(radius, thickest):
    disc = Ellipsoid(ORIGIN, radius**2 * (np.eye(3) - 1 / 3))
    for pair in itertools.permutations([disc, Ellipsoid.ball(ORIGIN, 1)]):
        *within, across = el.outer_intersection(*pair).ellipsoid.axes().semi_axes
        assert_allclose(within, 1, rtol=thickest**2)
        assert across < thickest
