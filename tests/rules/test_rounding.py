"""Matrices as programs compute and print them are accepted, and wrong ones are not."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import covariances, rotations, transposed

import ellipsa as el
from ellipsa import Ellipsoid, Estimate, TruncatedGaussian, gchi2, integrity
from ellipsa.conjunction import Encounter

SIZE = 60
ZERO, BALL = np.zeros(3), Ellipsoid.ball([0, 0, 0], 3)
STATES = [7e6, 0, 0, 0, 7e3, 0], [7e6 + 1, 0, 0, 0, 0, 7e3]
#: Each gives a smooth function of a 3 x 3 matrix.
READERS = {
    "Ellipsoid": lambda Q: Ellipsoid(ZERO, Q).shape_matrix,
    "from_gaussian": lambda Q: Ellipsoid.from_gaussian(ZERO, Q, 0).center,
    "gaussian_mass": lambda Q: BALL.gaussian_mass(ZERO, Q),
    "gaussian_mass_gradient": lambda Q: BALL.gaussian_mass_gradient(ZERO, Q).value,
    "TruncatedGaussian": lambda Q: TruncatedGaussian(ZERO, Q, BALL).cov(),
    "Estimate": lambda Q: Estimate(ZERO, Q, Q).cov,
    "from_quadratic_form": lambda Q: gchi2.from_quadratic_form(ZERO, Q, np.eye(3)).weights.sum(-1),
    "missed_detection": lambda Q: integrity.missed_detection(ZERO, Q, 9),
    "Encounter": lambda Q: Encounter(STATES[0], Q, STATES[1], np.eye(3), 1, cov_frame="rtn").cov,
}
every_reader = pytest.mark.parametrize("read", READERS.values(), ids=READERS)


def there_and_back(rng, variances):
    R = rotations(rng, SIZE, 3)
    return transposed(R) @ (R @ np.diag(variances) @ transposed(R)) @ R


def exactly_measured(rng):
    P = covariances(rng, SIZE, 3)
    gain = P[:, :, :1] / P[:, :1, :1]
    return P - gain @ transposed(gain) * P[:, :1, :1]


def filtered(rng):
    """The textbook update, from a wide prior."""
    P, H = 1e7 * covariances(rng, SIZE, 3), rng.normal(size=(SIZE, 3, 3)) + 3 * np.eye(3)
    S = H @ P @ transposed(H) + np.eye(3)
    K = P @ transposed(H) @ np.linalg.inv(S)
    return P - K @ S @ transposed(K)


FAMILIES = {
    "turned": lambda rng: there_and_back(rng, [1e3, 1, 1e-3]),
    "planar": lambda rng: there_and_back(rng, [4, 1, 0]),
    "measured": exactly_measured,
    "from float32": lambda rng: covariances(rng, SIZE, 3, 2).astype(np.float32).astype(float),
    "printed": lambda rng: np.char.mod("%.6e", covariances(rng, SIZE, 3, 2)).astype(float),
    "projected": lambda rng: covariances(rng, SIZE, 3) * (1 + 1e-9 * rng.normal(size=(SIZE, 3, 3))),
}


@every_reader
@pytest.mark.parametrize("family", FAMILIES)
def test_a_rounded_matrix_stands_for_the_nearest_valid_one(rng, read, family):
    Q = FAMILIES[family](rng)
    values, axes = np.linalg.eigh((Q + transposed(Q)) / 2)
    root = axes * np.sqrt(np.maximum(values, 0))[:, None]
    # The rule allows a change of 3e-5 at unit diagonal.
    assert_allclose(read(Q), read(root @ transposed(root)), rtol=3e-5, atol=3e-5)


def test_the_covariance_of_a_textbook_filter_is_its_symmetric_part(rng):
    P = filtered(rng)
    assert np.abs(P - transposed(P)).max() > 1e-10
    assert_allclose(Estimate(ZERO, P).cov, (P + transposed(P)) / 2, rtol=1e-14)


@every_reader
@pytest.mark.parametrize("units", [1, [1e3, 1e-3, 1]])
@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ([[1, 0.501], [0.5, 1]], r"not symmetric: \[0, 1\]"),
        ([[1, 1.1], [1.1, 1]], "not positive semidefinite"),
        ([[1, 0.5], [0.5 + 1e-16, -1]], "not positive semidefinite"),
    ],
)
def test_a_wrong_matrix_is_refused_in_any_units(read, units, block, cause):
    Q = np.eye(3)
    Q[:2, :2] = block
    with pytest.raises(ValueError, match=cause):
        read(Q * np.outer(units, units))


def test_the_asymmetry_that_is_named_is_not_that_of_a_rounded_zero():
    with pytest.raises(ValueError, match=r"\[0, 1\] is 0.501"):
        Ellipsoid(ZERO, [[1, 0.501, 1e-17], [0.5, 1, 0], [-1e-17, 0, 1e-33]])


def test_a_small_variance_survives_beside_a_rounded_zero(rng):
    Q = np.zeros((SIZE, 4, 4))
    Q[:, :3, :3], Q[:, 3, 3] = there_and_back(rng, [4, 1, 0]), 1e-18
    assert_allclose(Estimate(np.zeros(4), Q).cov[:, 3, 3], 1e-18, rtol=1e-14)
    assert_allclose(Ellipsoid([0, 0], np.diag([1e12, 1e-12])).volume(), np.pi)


@pytest.mark.parametrize("Q", [np.diag([1e12, -1e-12]), [[1, 1e-20], [1e-20, 0]]])
def test_a_fault_below_the_rounding_of_the_largest_variance_is_a_zero(Q):
    E = Ellipsoid([0, 0], Q)
    assert E.volume() == 0 and 0 <= E.shape_matrix[1, 1] < 1e-39


@pytest.mark.parametrize("n", [14, 200])
def test_a_large_singular_matrix_may_be_printed(rng, n):
    Q = np.char.mod("%.5e", covariances(rng, 1, n, n // 2)[0]).astype(float)
    assert_allclose(Ellipsoid(np.zeros(n), Q).shape_matrix, Q, atol=1e-4)


def test_a_rounded_cross_covariance_of_full_correlation_is_accepted(rng):
    root = rng.normal(size=(SIZE, 4, 2))
    joint = np.char.mod("%.8e", root @ transposed(root)).astype(float)
    joint[:, [0, 1, 2, 3], [0, 1, 2, 3]] += 1e-9
    x, y = Estimate([0, 0], joint[:, :2, :2]), Estimate([0, 0], joint[:, 2:, 2:])
    assert np.all(el.discrepancy(x, y, cross_cov=joint[:, :2, 2:]).distance2 == 0)


def test_a_printed_rotation_is_accepted_and_a_shear_is_not(rng):
    R = rotations(rng, SIZE, 3)
    for given in R.round(6), R.astype(np.float32).astype(float), R.round(4).astype(np.float32):
        found = Ellipsoid.from_axes(ZERO, [1, 2, 3], given).shape_matrix
        assert_allclose(found, given * [1, 4, 9] @ transposed(given), atol=1e-14)
    with pytest.raises(ValueError, match="rotation is not orthogonal"):
        Ellipsoid.from_axes([0, 0], [1, 2], [[1, 1e-3], [0, 1]])


@mp.workdps(40)
def cap(r, mean, cov, power):
    """The integral of (1 - y)^power over the top of the ellipse of [[1, r], [r, 1]]."""
    (mx, my), ((a, b), (_, d)), r = mp.matrix(mean), mp.matrix(cov).tolist(), mp.mpf(r)

    def chord(s):
        y = 1 - s * s
        half, middle = mp.sqrt((1 - r * r) * (1 - y * y)), r * y - mx - b / d * (y - my)
        ends = [mp.ncdf(middle + side * half, 0, mp.sqrt(a - b * b / d)) for side in (-1, 1)]
        return 2 * s ** (2 * power + 1) * mp.npdf(y, my, mp.sqrt(d)) * (ends[1] - ends[0])

    return float(mp.quad(chord, mp.linspace(0, 0.004, 9)))


@pytest.mark.parametrize("n", [2, 3, 5, 14])
def test_a_wide_coordinate_does_not_drown_a_narrow_one(rng, n):
    r, mean, cov, shape = 0.6, np.zeros(n), np.zeros((n, n)), np.eye(n)
    mean[:2], cov[:2, :2] = [1e6, 1.000003], [[1e12, r], [r, 1e-12]]
    shape[0, 1] = shape[1, 0] = r
    mass, depth = (cap(r, mean[:2].tolist(), cov[:2, :2].tolist(), power) for power in (0, 1))
    for order in np.arange(n), np.arange(n)[::-1], rng.permutation(n):
        both = np.ix_(order, order)
        E, gaussian = Ellipsoid(np.zeros(n), shape[both]), (mean[order], cov[both])
        law = TruncatedGaussian(*gaussian, E)
        # One unit in the last place of the input moves these by 1e-9.
        assert_allclose(E.gaussian_mass(*gaussian), mass, rtol=1e-8)
        assert_allclose(E.gaussian_mass_gradient(*gaussian).value, mass, rtol=1e-8)
        assert_allclose(np.exp(law.log_mass()), mass, rtol=1e-8)
        assert_allclose(1 - law.mean()[order == 1], depth / mass, rtol=1e-8)
