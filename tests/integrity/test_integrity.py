"""The probabilities of a missed detection, the tangent ellipsoid, and their inverses."""

import re
from itertools import pairwise

import numpy as np
import oracles
import pytest
from integrity_oracles import log_miss, log_tangent_bound_3d
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support import DIMENSIONS, apply, covariances, directions, quadratic_form, rotations

import ellipsa as el
from ellipsa.integrity import (
    alert_threshold,
    detectable_bias,
    directional_bound,
    missed_detection,
    missed_detection_bound,
    tangent_ellipsoid,
    worst_missed_detection,
)

every_dimension = pytest.mark.parametrize("n", DIMENSIONS)
both_methods = pytest.mark.parametrize("method", ["tangent", "envelope"])


def monitors(rng, size, n, decades=3):
    """Magnitudes on both sides of the threshold radius, eigenvalues, and thresholds."""
    eigenvalues = 10 ** (rng.uniform(0, decades, (size, 1)) * rng.random((size, n)))
    T = eigenvalues.max(1) * 10 ** rng.uniform(-1.5, 2, size)
    return np.sqrt(T) * rng.uniform(0, 2, size), eigenvalues, T


def turned(rng, eigenvalues):
    turn = rotations(rng, *eigenvalues.shape)
    return turn, turn * eigenvalues[:, None] @ turn.swapaxes(1, 2)


def diagonal(variances):
    return variances[..., None] * np.eye(variances.shape[-1])


def assert_ordered(*logs):
    """Up to the rounding of a covariance with a condition of 1e3, as a logarithm magnifies it."""
    for lower, upper in pairwise(logs):
        assert np.all(lower <= upper + 1e-11 * (1 + abs(upper)))


@every_dimension
def test_the_tangent_ellipsoid_holds_the_ball_and_a_smaller_one_does_not(rng, n):
    contact, cov = 3 * rng.normal(size=(40, n)), covariances(rng, 40, n)
    R = np.linalg.norm(contact, axis=1, keepdims=True)
    tight = tangent_ellipsoid(contact, cov)
    surface = R * directions(rng, 500, 40, n)
    for E in tight, tangent_ellipsoid(contact, cov, any_contact=True):
        assert quadratic_form(E.shape_matrix, surface - E.center).max() <= 1 + 1e-12
        assert_allclose(quadratic_form(E.shape_matrix, contact - E.center), 1, rtol=1e-12)
        assert_allclose(E.shape_matrix, cov * E.shape_matrix[:, :1, :1] / cov[:, :1, :1])
    # Shrunk about the contact, it stays tangent, and loses the mirror image of that point.
    minor = np.linalg.eigh(cov)[1][..., 0]
    mirrored = contact - 2 * np.sum(contact * minor, 1, keepdims=True) * minor
    center = contact + 0.999 * (tight.center - contact)
    assert np.all(quadratic_form(0.999**2 * tight.shape_matrix, mirrored - center) > 1)


def test_one_size_serves_any_contact():
    angle = np.linspace(0, np.pi / 2, 9)
    contacts, cov = 5 * np.column_stack([np.cos(angle), np.sin(angle)]), np.diag([2.0, 8.0])
    sizes = tangent_ellipsoid(contacts, cov).shape_matrix[:, 0, 0]
    shared = tangent_ellipsoid(contacts, cov, any_contact=True).shape_matrix[:, 0, 0]
    assert_allclose([*shared, sizes.max()], 2 * 25 * 8 / 2**2, rtol=1e-14)
    assert not tangent_ellipsoid([0, 0], cov).shape_matrix.any()


@every_dimension
def test_the_exact_probability_and_the_directional_bound_match_a_series(rng, n):
    eigenvalues, T = rng.uniform(1, 3, (6, n)), rng.uniform(1, 40, 6)
    b = np.sqrt(T) * [0.1, 0.8, 1.1, 2, 5, 40]
    u, (turn, cov) = directions(rng, 6, n), turned(rng, eigenvalues)
    problem = apply(turn, b[:, None] * u), cov, T
    expected = list(map(log_miss, b[:, None] * u, eigenvalues, T))
    assert_allclose(missed_detection(*problem, log=True), expected, rtol=1e-12, atol=1e-15)
    assert_allclose(missed_detection(*problem), np.exp(expected), rtol=1e-11)

    R, ratio = np.sqrt(T)[:, None], eigenvalues / eigenvalues.min(1, keepdims=True)
    means = u * (b[:, None] - R + R * ratio) / np.sqrt(eigenvalues)
    levels = T * np.sum(u**2 * ratio**2 / eigenvalues, 1)
    expected = list(map(log_miss, means, np.ones((6, n)), levels))
    assert_allclose(directional_bound(*problem, log=True), expected, rtol=1e-12, atol=1e-15)
    touching = tangent_ellipsoid(R * apply(turn, u), cov)
    assert_allclose(directional_bound(*problem), touching.gaussian_mass(*problem[:2]), rtol=1e-10)


@every_dimension
def test_each_bound_lies_above_the_last(rng, n):
    b, eigenvalues, T = monitors(rng, 1000, n)
    cov, bias = turned(rng, eigenvalues)[1], b[:, None] * directions(rng, 1000, n)
    monitor = b, T, n, eigenvalues.min(1), eigenvalues.max(1)
    exact = missed_detection(bias, cov, T, log=True)
    tangent = missed_detection_bound(*monitor, log=True)
    envelope = missed_detection_bound(*monitor, method="envelope", log=True)
    assert_ordered(exact, worst_missed_detection(b, eigenvalues, T, log=True), envelope, tangent)
    assert_ordered(exact, directional_bound(bias, cov, T, log=True), tangent)


@pytest.mark.parametrize("n", [2, 3, 5])
def test_no_direction_beats_the_worst_and_one_attains_it(rng, n):
    b, eigenvalues, T = monitors(rng, 150, n, decades=5)
    eigenvalues.sort()
    angle = np.linspace(0, np.pi / 2, 401)[:, None, None]
    in_plane = np.cos(angle) * np.eye(n)[0] + np.sin(angle) * np.eye(n)[-1]
    others = np.concatenate([np.eye(n), directions(rng, 100, n)])[:, None]
    tried = b[:, None] * np.concatenate([in_plane, others])
    best = missed_detection(tried, diagonal(eigenvalues), T, log=True).max(0)
    worst = worst_missed_detection(b, rng.permuted(eigenvalues, axis=1), T, log=True)
    assert_ordered(best, worst, best + 1e-4)  # what a step of 0.004 can miss of a peak


def test_a_narrow_peak_beside_the_minor_axis_is_found():
    eigenvalues, T = np.array([1e-12, 1]), 1e8 + 10

    def loss(along):
        return -missed_detection([np.sqrt(1e8 - along**2), along], np.diag(eigenvalues), T)

    # The bias turns by 1e-4 only. Squares of 1e8 round the room of 10 by 1e-8.
    peak = optimize.minimize_scalar(loss, bounds=(0, 3), method="bounded")
    assert_allclose(worst_missed_detection(1e4, eigenvalues, T), -peak.fun, rtol=1e-8)


@pytest.mark.parametrize("n", [1, 2, 6])
def test_no_covariance_beats_the_envelope_and_one_attains_it(rng, n):
    b, limits, T = monitors(rng, 200, 2, decades=5)
    least, most = limits.min(1), limits.max(1)
    weights = np.broadcast_to(least[:, None], (400, 200, n)).copy()
    weights[..., 0] = np.geomspace(least, most, 400)
    best = el.gchi2.logcdf(T, weights, 1, np.eye(n)[0] * b[:, None] ** 2 / weights).max(0)
    envelope = missed_detection_bound(b, T, n, least, most, method="envelope", log=True)
    assert_ordered(best, envelope, best + 1e-4)  # what a step of 0.03 can miss of a peak


def test_reference_numbers():
    bias, cov = np.full(3, 10 / np.sqrt(3)), np.diag([1, 2, 4])
    T = alert_threshold(1e-5, 4, 2)
    for found, expected in [
        (worst_missed_detection(10, [1, 2, 4], 25), 4.280322647739e-3),
        (missed_detection_bound(10, 25, 3, 1, 4, method="envelope"), 4.778753688973e-3),
        (missed_detection_bound(10, 25, 3, 1, 4), 4.807401286291e-3),
        (directional_bound(bias, cov, 25), 1.872497345574e-4),
        (worst_missed_detection(3, [1, 4], 16), 0.676848088100),
        (missed_detection_bound(3, 16, 2, 1, 4), 0.824599601681),
        (missed_detection_bound(3, 9, 2, 1, 25, method="envelope"), 0.4623304150),
        (T, 56.9465108480),
        (detectable_bias([1e-3, 0.9], T, 4, 1, 2), [11.7409257462, 6.1135703014]),
    ]:
        assert_allclose(found, expected, rtol=1.1e-10)  # ten digits were printed, or more
    assert_allclose(missed_detection(bias, cov, 25), 8.20601e-5, rtol=1e-6)


def test_the_published_bound_is_optimistic_inside_the_threshold_and_ours_is_not():
    published = stats.ncx2.cdf(25 * 4, 2, (3 + 3 * 5) ** 2 / 4)
    found = published, worst_missed_detection(3, [1, 4], 25), missed_detection_bound(3, 25, 2, 1, 4)
    assert_allclose(found, [0.828237, 0.901139, 0.974058], atol=5e-7)


@both_methods
@pytest.mark.parametrize(("T", "n", "b"), [(1, 2, 18), (4, 4, 20), (30, 7, 200), (1e-250, 3, 1)])
def test_with_equal_variances_a_bound_is_exact_and_never_underflows_early(method, T, n, b):
    expected = log_miss(b * np.eye(n)[0], np.ones(n), T)
    monitor = b, T, n, 1, 1
    assert_allclose(missed_detection_bound(*monitor, method=method, log=True), expected, rtol=1e-14)
    assert_allclose(missed_detection_bound(*monitor, method=method), np.exp(expected), rtol=1e-12)


@pytest.mark.parametrize("least", [1, 0.1, 0.02, 1e-3, 1e-6, 1e-10, 1e-15, 1e-20, 1e-60])
def test_the_tangent_bound_keeps_its_digits_for_any_ratio_of_variances(least):
    sizes = [0.5, 4.99, 5 - 3 * np.sqrt(least), 5, 5.001, 7, 30, 1e4, 1e9, 1e17, 1e40]
    expected = [log_tangent_bound_3d(b, 25, least, 1) for b in sizes]
    found = missed_detection_bound(sizes, 25, 3, least, 1, log=True)
    assert_allclose(found, expected, rtol=2e-13, atol=1e-15)


@both_methods
def test_a_least_variance_of_zero(method):
    b = np.array([0, 2, 3, 4.5, 9, 30])
    mass = stats.norm.cdf(3 - b) - (method == "envelope") * stats.norm.cdf(-3 - b)
    found = missed_detection_bound(b, 9, 4, 0, 1, method=method)
    assert_allclose(found, np.where(b <= 3, 1, mass), rtol=1e-12)
    assert_allclose(detectable_bias(0.9, 9, 4, 0, 1, method=method), 3, rtol=1e-14)


@pytest.mark.parametrize("least", [1e-6, 1e-20, 1e-40, 1e-300])
def test_the_envelope_in_one_dimension_at_the_edge_of_the_threshold(least):
    b = 5 + np.sqrt(least) * np.array([-30, -2, -0.5, 0])
    found = missed_detection_bound(b, 25, 1, least, 1, method="envelope")
    assert_allclose(found, stats.norm.cdf((5 - b) / np.sqrt(least)), rtol=1e-13)
    assert_allclose(worst_missed_detection(np.sqrt(200), [least, 1], 200), 0.5, rtol=1e-7)


def test_a_singular_covariance_gives_the_limit(rng):
    bias = 3 * rng.normal(size=(50, 3))
    b = np.linalg.norm(bias, axis=1)
    flat, thin = np.array([0, 1, 4.0]), np.array([1e-20, 1, 4])
    for f in missed_detection, directional_bound:
        assert_allclose(f(bias, np.diag(flat), 16), f(bias, np.diag(thin), 16), rtol=1e-9)
        assert_array_equal(f(bias, np.zeros((3, 3)), 16), b <= 4)
    found = [worst_missed_detection(b, eigenvalues, 16) for eigenvalues in (flat, thin)]
    assert_allclose(*found, rtol=1e-9)
    assert_array_equal(worst_missed_detection(b, [0, 0], 16), b <= 4)


def test_with_no_bias():
    exact = missed_detection([0, 0], np.diag([1, 4]), 9)
    assert_allclose(worst_missed_detection(0, [1, 4], 9), exact, rtol=1e-14)
    assert_allclose(directional_bound([0, 0], np.diag([1, 4]), 9), stats.chi2.cdf(9, 2), rtol=1e-14)


@pytest.mark.parametrize("scale", [2.0**-498, 2.0**498])
def test_units_do_not_matter(rng, scale):
    b, eigenvalues, T = monitors(rng, 100, 3, decades=1)
    cov, u = turned(rng, eigenvalues)[1], directions(rng, 100, 3)

    def results(s):
        monitor = s * s * T, 3, s * s * eigenvalues.min(1), s * s * eigenvalues.max(1)
        for f in missed_detection, directional_bound:
            yield f(s * b[:, None] * u, s * s * cov, s * s * T)
        yield worst_missed_detection(s * b, s * s * eigenvalues, s * s * T)
        for method in "tangent", "envelope":
            yield missed_detection_bound(s * b, *monitor, method=method)
            yield detectable_bias(1e-4, *monitor, method=method) / s
        yield from tangent_ellipsoid(s * u, s * s * cov).center.T / s

    assert_allclose([*results(scale)], [*results(1.0)], rtol=1e-11)


def test_arguments_of_wildly_different_sizes_keep_the_order(rng):
    b, R, *deviations = 10 ** (rng.choice([3, 20, 150], 3000) * rng.uniform(-1, 1, (4, 3000)))
    eigenvalues = np.sort(np.column_stack(deviations) ** 2)
    monitor = R**2, 2, *eigenvalues.T
    logs = [
        worst_missed_detection(b, eigenvalues, R**2, log=True),
        missed_detection_bound(b, *monitor, method="envelope", log=True),
        missed_detection_bound(b, *monitor, log=True),
    ]
    assert_ordered(*np.maximum(logs, -1e300), 0)
    bias = b[:, None] * directions(rng, 3000, 2)
    along = directional_bound(bias, diagonal(eigenvalues), R**2, log=True)
    assert_ordered(*np.maximum([along, logs[-1]], -1e300))
    for method in "tangent", "envelope":
        least = detectable_bias(0.01, *monitor, method=method)
        assert np.all(missed_detection_bound(least, *monitor, method=method) <= 0.01)


def test_the_threshold_keeps_false_alarms_for_every_covariance(rng):
    p, dof = 10 ** rng.uniform(-200, 0, 100), rng.integers(1, 60, 100)
    assert_allclose(alert_threshold(p, dof, 3), 3 * stats.chi2.isf(p, dof), rtol=1e-13)
    assert el.gchi2.sf(alert_threshold(1e-5, 4, 2), rng.uniform(1, 2, (100, 4))).max() < 1e-5
    assert_array_equal(alert_threshold([0, 1], 4), [np.inf, 0])


@both_methods
def test_the_detectable_bias_inverts_the_bound_and_is_never_too_small(rng, method):
    _, limits, T = monitors(rng, 2000, 2)
    monitor = T, rng.integers(1, 30, 2000), limits.min(1), limits.max(1)
    p = np.concatenate([10 ** -(300 * rng.random(1000) ** 3), 1 - 10 ** rng.uniform(-12, 0, 1000)])
    b = detectable_bias(p, *monitor, method=method)
    reached = missed_detection_bound(b, *monitor, method=method)
    assert np.all(reached <= p)
    assert_allclose(reached[b > 0], p[b > 0], rtol=3e-10)  # 1e-13 z^2, for up to z = 37
    assert min(np.sum(b == 0), np.sum((b > 0) & (b * b < T)), np.sum(b * b > T)) > 100
    assert_array_equal(detectable_bias([0, 1], 9, 2, 1, 2, method=method), [np.inf, 0])


def test_the_reference_agrees(rng):
    b, limits, T = monitors(rng, 100, 2, decades=1)
    monitor = T, 4, limits.min(1), limits.max(1)
    found = el.reference.missed_detection_bound(b, *monitor)
    assert_allclose(found, missed_detection_bound(b, *monitor), rtol=1e-11)
    found = el.reference.detectable_bias(1e-6, *monitor)
    assert_allclose(found, detectable_bias(1e-6, *monitor), rtol=1e-11)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (missed_detection_bound, ([1, -1], 9, 2, 1, 2), "magnitude[1] is negative"),
        (missed_detection_bound, (1, 0, 2, 1, 2), "threshold is not positive"),
        (missed_detection_bound, (1, 9, 2.5, 1, 2), "dof is not a whole number"),
        (missed_detection_bound, (1, 9, 0, 1, 2), "dof is not positive"),
        (missed_detection_bound, (1, 9, 2, [1, 3], 2), "min_variance[1] exceeds max_variance"),
        (missed_detection_bound, (1, 9, 2, -1, 2), "min_variance is negative"),
        (missed_detection_bound, (1, 9, 2, 0, 0), "max_variance is not positive"),
        (worst_missed_detection, (1, [1, -2], 9), "eigenvalues has a negative entry"),
        (worst_missed_detection, (1, [], 9), "eigenvalues must have shape"),
        (missed_detection, ([1, 1], [[1, 2], [2, 1]], 9), "cov is not positive semidefinite"),
        (directional_bound, ([1, 1], np.eye(2), -9), "threshold is not positive"),
        (tangent_ellipsoid, ([1, 1], np.ones((2, 2))), "cov is singular"),
        (tangent_ellipsoid, ([1e200, 1], np.eye(2)), "leaves the range of float64"),
        (alert_threshold, (1.5, 2), "false_alarm is not a probability"),
        (alert_threshold, (1e-5, 2, 1e308), "leaves the range of float64"),
        (detectable_bias, (-0.1, 9, 2, 1, 2), "probability is not a probability"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        function(*arguments)


@pytest.mark.parametrize("function", [missed_detection_bound, detectable_bias])
def test_an_unknown_method_is_refused(function):
    with pytest.raises(ValueError, match="method must be one of 'tangent', 'envelope'"):
        function(0.5, 9, 2, 1, 2, method="exact")


def test_the_plot_draws_what_the_functions_return(ax):
    b = np.linspace(0, 12, 25)
    worst, envelope, tangent = el.plot.missed_detection(b, [4, 1, 2], 25, ax=ax, c="red", ls="-.")
    assert_array_equal(worst.get_ydata(), worst_missed_detection(b, [4, 1, 2], 25))
    for line, method in (envelope, "envelope"), (tangent, "tangent"):
        assert_array_equal(line.get_ydata(), missed_detection_bound(b, 25, 3, 1, 4, method=method))
    assert (ax.get_yscale(), worst.get_color(), worst.get_linestyle()) == ("log", "red", "-.")
    assert len(el.plot.missed_detection(b, [1, 2], 25, curves="tangent")) == 1
    for change in {"curves": ["exact"]}, {"threshold": b}, {"eigenvalues": np.eye(2)}:
        with pytest.raises(ValueError, match=next(iter(change))):
            el.plot.missed_detection(b, **{"eigenvalues": [1, 2], "threshold": 25, **change})


def test_eigenvalues_may_be_negative_by_rounding():
    expected = worst_missed_detection(3, [0, 0, 3], 4)
    assert worst_missed_detection(3, [-6e-16, 0, 3], 4) == expected


@pytest.mark.parametrize("dof", [1, 2, 5, 12, 39, 40, 41])
def test_with_a_known_variance_the_bound_is_a_noncentral_chi_square(dof):
    for threshold in 1e-4, 3e-4, 2, 60, 900:
        for bias in 0, 1e-3, 1, 7, 19, 35, 36:
            found = missed_detection_bound(bias, threshold, dof, 1, 1, log=True)
            expected = oracles.ruben(threshold, [1], dof, bias**2)[0]
            assert found == pytest.approx(expected, rel=1e-12, abs=0) or expected > -1e-15
            assert oracles.log_error(found, expected) < 1e-12
