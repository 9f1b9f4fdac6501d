"""One object and one point, against quadrature, mpmath, Bayes' rule and laws of invariance."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from extended_scenes import I2, PRIOR, on_disc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import apply, covariances, quadratic_form

from ellipsa import Ellipsoid, ExtendedObject, reference

MODELS = [
    {},
    {"sources": "gaussian"},
    {"method": "baum"},
    {"method": "baum", "scaling": (0.5, 0.1)},
]
every_model = pytest.mark.parametrize("model", MODELS, ids=str)


def problems(rng, size, n=7, rank=None):
    mean = rng.normal(size=(size, n))
    mean[:, 2:4] = rng.uniform(0.6, 1.2, (size, 2))
    scales = np.r_[1, 1, 0.2, 0.2, 0.2, np.ones(n - 5)]
    cov = covariances(rng, size, n, rank) * np.outer(scales, scales)
    return mean, cov, mean[:, :2] + rng.normal(0, 1.5, (size, 2)), 0.3 * covariances(rng, size, 2)


def assert_moments(found, mean, cov, tolerance):
    """In units of the standard deviations."""
    sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    assert np.max(abs(found.mean - mean) / sd) <= tolerance
    assert np.max(abs(found.cov - cov) / sd[..., None] / sd[..., None, :]) <= tolerance


def gauge(states, z):
    mx, my, a, b, c = np.moveaxis(states[..., :5], -1, 0)
    x, y = z[..., 0] - mx, z[..., 1] - my
    return (a * x + c * y) ** 2 + (b * y) ** 2


def hermite(mean, cov):
    """Five nodes an axis are exact for the square of a quartic."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    picks = np.array(list(itertools.product(range(5), repeat=len(mean))))
    values, vectors = np.linalg.eigh(cov)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return mean + nodes[picks] @ root.T, np.prod(weights[picks] / weights.sum(), axis=1)


def pseudo_measurement(mean, cov, z, noise):
    """Return the mean and variance of h, and its covariance with the state."""
    states, w = hermite(mean, cov)
    g = gauge(states, z)
    points, v = hermite(z, noise)
    bias = v @ gauge(mean, points) - gauge(mean, z)
    variance = w @ (g - w @ g) ** 2 + v @ (gauge(mean, points) - 1) ** 2 - bias**2
    return w @ g - bias, variance, (w * (g - w @ g)) @ (states - mean)


def on_unit_interval(mu, variance):
    with mp.workdps(120):
        sd = mp.sqrt(variance)
        low, high = -mu / sd, (1 - mp.mpf(mu)) / sd
        mass = mp.ncdf(high) - mp.ncdf(low) if mu > 0.5 else mp.ncdf(-low) - mp.ncdf(-high)
        shift = (mp.npdf(low) - mp.npdf(high)) / mass
        lost = shift**2 - (low * mp.npdf(low) - high * mp.npdf(high)) / mass
        return float(shift / sd), float(lost / variance), float(mp.log(mass))


@pytest.mark.parametrize("scaling", [None, (0.5, 1 / 12), (1, 0)])
@pytest.mark.parametrize(("reach", "spread"), [(0, 1), (1, 1), (1, 1e-6), (30, 1), (1e4, 1)])
@pytest.mark.parametrize("rank", [None, 2])
def test_the_papers_update_matches_gauss_hermite(rng, scaling, reach, spread, rank):
    for mean, cov, z, noise in zip(*problems(rng, 3, 6, rank), strict=True):
        z, cov, noise = mean[:2] + reach * (z - mean[:2]), spread * cov / 4, spread * noise
        mu, variance, C = pseudo_measurement(mean, cov, z, noise)
        if scaling is None:
            step, shrink, log_likelihood = on_unit_interval(mu, variance)
        else:
            shrink = 1 / (variance + scaling[1])
            step = shrink * (scaling[0] - mu)
            log_likelihood = stats.norm.logpdf(scaling[0], mu, shrink**-0.5)
        prior, model = ExtendedObject(mean, cov), {"method": "baum", "scaling": scaling}
        found = prior.update(z, noise, **model)
        assert_moments(found, mean + step * C, cov - shrink * np.outer(C, C), 1e-11)
        assert prior.log_likelihood(z, noise, **model) == pytest.approx(log_likelihood, abs=1e-12)


@pytest.mark.parametrize("x", [0.999, 1, 1.001])
def test_the_papers_update_at_a_sharp_boundary(x):
    mean, cov, z = np.array([0.0, 0, 1, 1, 0]), 1e-7 * np.eye(5), np.array([x, 0])
    mu, variance, C = pseudo_measurement(mean, cov, z, 0 * I2)
    step, shrink, _ = on_unit_interval(mu, variance)
    found = ExtendedObject(mean, cov).update(z, 0 * I2, method="baum")
    assert_moments(found, mean + step * C, cov - shrink * np.outer(C, C), 1e-10)


@pytest.mark.parametrize("scaling", [None, (1, 0)])
def test_a_certain_pseudo_measurement_changes_nothing(scaling):
    known = ExtendedObject([0, 0, 1, 1, 0, 3], np.diag([0, 0, 0, 0, 0, 2]))
    found = known.update([1, 0], 0 * I2, method="baum", scaling=scaling)
    assert_array_equal(found.mean, known.mean)
    assert_array_equal(found.cov, known.cov)


@every_model
@pytest.mark.parametrize("n", [5, 6, 7, 14])
def test_the_kernels_match_the_numpy_references(rng, model, n):
    mean, cov, z, noise = problems(rng, 60, n)
    options = {key: value for key, value in model.items() if key != "method"}
    update = reference.baum_update if "method" in model else reference.mixture_update
    expected_mean, expected_cov, log_likelihood = update(mean, cov, z, noise, **options)
    prior = ExtendedObject(mean, cov)
    assert_moments(prior.update(z, noise, **model), expected_mean, expected_cov, 1e-11)
    assert_allclose(prior.log_likelihood(z, noise, **model), log_likelihood, atol=1e-12)


def test_the_mixture_update_is_near_bayes_rule(rng):
    z, draws = np.array([3, 1.5]), 1_000_000
    states = rng.multivariate_normal(PRIOR.mean, PRIOR.cov / 2, draws)
    (a, b, c), (y1, y2) = states[:, 2:].T, on_disc(rng, (draws,)).T
    sources = states[:, :2] + np.column_stack([(y1 - c * y2 / b) / a, y2 / b])
    weights = stats.multivariate_normal(z, I2).pdf(sources)
    prior = ExtendedObject(PRIOR.mean, PRIOR.cov / 2)
    mean, cov = np.average(states, 0, weights), np.cov(states.T, aweights=weights)
    # The transport widens the shape by a few percent; sampling adds a third of one.
    assert_moments(prior.update(z, I2), mean, cov, 0.05)
    assert prior.log_likelihood(z, I2) == pytest.approx(np.log(weights.mean()), abs=0.01)


@pytest.mark.parametrize("sources", ["uniform", "gaussian"])
def test_the_likelihood_integrates_to_one(sources):
    prior = ExtendedObject([1, -1, 0.6, 0.9, 0.3], np.diag([0.3, 0.2, 0.005, 0.01, 0.01]))
    axis = np.arange(-20, 20, 0.125)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    density = np.exp(prior.log_likelihood(grid, [[0.2, 0.1], [0.1, 0.3]], sources=sources))
    assert density.sum() / 64 == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("vagueness", [1, 1e8, 1e30])
def test_gaussian_sources_of_a_known_shape_give_the_kalman_filter(vagueness):
    P, R, z = vagueness * np.array([[2, 0.7], [0.7, 1]]), np.array([[1, 1], [1, 1]]), [3, -1]
    E = Ellipsoid([0, 0], [[5, 2], [2, 3]])
    prior = ExtendedObject.from_ellipsoid(E, center_cov=P, size_variance=0)
    found, spread = prior.update(z, R, sources="gaussian"), E.shape_matrix / 4 + R
    cov = np.linalg.inv(np.linalg.inv(P) + np.linalg.inv(spread))
    assert_allclose(found.cov[:2, :2], cov, rtol=1e-13)
    assert_allclose(found.mean[:2], cov @ np.linalg.solve(spread, z), rtol=1e-13)
    assert_array_equal(found.mean[2:], prior.mean[2:])
    expected = stats.multivariate_normal(cov=P + spread).logpdf(z)
    assert prior.log_likelihood(z, R, sources="gaussian") == pytest.approx(expected, rel=1e-13)


@every_model
@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1e9, 1e150])
def test_units_do_not_matter(rng, model, scale):
    mean, cov, z, noise = problems(rng, 20)
    units = scale ** np.array([1, 1, -1, -1, -1, 1, 1])
    prior = ExtendedObject(mean, cov)
    scaled = ExtendedObject(mean * units, cov * np.outer(units, units))
    point = scale * z, scale**2 * noise
    found = prior.update(z, noise, **model)
    expected = found.mean * units, found.cov * np.outer(units, units)
    assert_moments(scaled.update(*point, **model), *expected, 1e-11)
    per_area = 0 if "method" in model else 2 * np.log(scale)
    expected = prior.log_likelihood(z, noise, **model) - per_area
    assert_allclose(scaled.log_likelihood(*point, **model), expected, atol=1e-11)
    assert_array_equal(scaled.gate(*point, alpha=0.5), prior.gate(z, noise, alpha=0.5))
    assert_allclose(scaled.ellipsoid.shape_matrix / scale**2, prior.ellipsoid.shape_matrix, 1e-13)


@every_model
def test_a_far_origin_changes_no_bit_of_the_covariance(model):
    far = ExtendedObject(PRIOR.mean + np.r_[2.0**40, -(2.0**45), 0, 0, 0], PRIOR.cov)
    found = far.update(far.mean[:2] + np.array([1, -0.5]), I2, **model)
    assert_array_equal(found.cov, PRIOR.update([3, 1.5], I2, **model).cov)


@every_model
@pytest.mark.parametrize("signs", [(-1, 1, -1), (1, -1, 1), (-1, -1, -1)])
def test_the_signs_of_the_factor_do_not_matter(rng, model, signs):
    mean, cov, z, noise = problems(rng, 9)
    flip = np.r_[1, 1, signs, 1, 1]
    plain, flipped = (
        ExtendedObject(mean, cov),
        ExtendedObject(mean * flip, cov * np.outer(flip, flip)),
    )
    assert_array_equal(flipped.ellipsoid.shape_matrix, plain.ellipsoid.shape_matrix)
    assert_array_equal(flipped.update(z, noise, **model).cov, plain.update(z, noise, **model).cov)


@every_model
@pytest.mark.parametrize("rank", [1, 3, 5])
def test_a_singular_covariance_gives_a_valid_one(rng, model, rank):
    mean, cov, z, noise = problems(rng, 2000, 7, rank)
    found = ExtendedObject(mean, cov).update(z, noise, **model)
    assert_array_equal(found.cov, found.cov.swapaxes(1, 2))
    ExtendedObject(found.mean, found.cov)  # which refuses what is not semidefinite
    assert np.all(found.mean[:, 2:4] > 0)


@every_model
def test_an_overflow_is_reported(model):
    for call in (PRIOR.update, PRIOR.log_likelihood):
        with pytest.raises(ValueError, match=r"item\[1\] leaves the range"):
            call([[1e20, 0], [1e200, 0]], I2, **model)


def test_the_gate_is_a_chi_square_test(rng):
    mean, cov, z, noise = problems(rng, 200)
    prior = ExtendedObject(mean, cov)
    total = cov[:, :2, :2] + prior.ellipsoid.shape_matrix / 4 + noise
    p_value = stats.chi2.sf(quadratic_form(total, z - mean[:, :2]), 2)
    assert prior.gate(z, noise, alpha=p_value * (1 - 1e-9)).all()
    assert not prior.gate(z, noise, alpha=p_value * (1 + 1e-9)).any()
    assert prior.gate([1e200, 0], noise, alpha=0).all()


def test_an_ellipse_survives_the_round_trip(rng):
    E = Ellipsoid(rng.normal(size=(30, 2)), covariances(rng, 30, 2))
    found = ExtendedObject.from_ellipsoid(E, velocity_cov=3 * I2)
    a, b, c = found.mean[:, 2:5].T
    inverse = np.moveaxis([[a * a, a * c], [a * c, b * b + c * c]], -1, 0)
    assert_allclose(np.linalg.inv(inverse), E.shape_matrix, rtol=1e-12)
    assert_allclose(found.ellipsoid.shape_matrix, E.shape_matrix, rtol=1e-13)
    assert_allclose(found.cov[:, :2, :2], E.shape_matrix / 4, rtol=1e-14)
    assert_array_equal(found.cov[:, 5:, 5:], np.broadcast_to(3 * I2, (30, 2, 2)))


def test_size_variance_is_that_of_each_semi_axis(rng):
    E = Ellipsoid([0, 0], [[7, 3], [3, 4]])
    prior = ExtendedObject.from_ellipsoid(E, size_variance=1e-6)
    draws = ExtendedObject(rng.multivariate_normal(prior.mean, prior.cov, 20_000), prior.cov)
    relative = draws.ellipsoid.axes().semi_axes / E.axes().semi_axes
    assert_allclose(relative.var(axis=0), 1e-6, rtol=0.04)  # four standard errors


@pytest.mark.parametrize("count", [2, 3, 40])
@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_a_start_from_a_scan_matches_an_eigendecomposition(rng, count, scale):
    points, R, dof = rng.normal(size=(50, count, 2)), covariances(rng, 50, 2) / 2, count - 1
    offsets = points - points.mean(axis=1, keepdims=True)
    scatter = offsets.swapaxes(1, 2) @ offsets
    S = (scatter + np.einsum("...ii", scatter)[:, None, None] / dof * I2) / (dof + 2)
    values, axes = np.linalg.eigh(S - R)
    blur = np.einsum("...ji,...jk,...ki->...i", axes, R, axes)
    values = np.maximum(values, blur * np.sqrt(2 / dof))
    X = axes * values[:, None] @ axes.swapaxes(1, 2)
    expected = ExtendedObject.from_ellipsoid(
        Ellipsoid(scale * points.mean(axis=1), 4 * scale**2 * X),
        center_cov=scale**2 * (X + R) / count,
        size_variance=np.minimum(0.09, np.mean((1 + blur / values) ** 2, axis=1) / (2 * dof)),
    )
    padded = np.insert(scale * points, [0, 1], np.nan, axis=1)
    found = ExtendedObject.from_scan(padded, scale**2 * R)
    assert_moments(found, expected.mean, expected.cov, 1e-12)


def test_a_long_scan_shows_the_ellipse(rng):
    axes = np.array([[3, -1], [1.5, 2]])
    points = 1e9 + apply(axes, on_disc(rng, (100_000,))) + rng.normal(0, 0.5, (100_000, 2))
    found = ExtendedObject.from_scan(points, 0.25 * I2).ellipsoid
    assert_allclose(found.shape_matrix, axes @ axes.T, atol=0.15)


@pytest.mark.parametrize("points", [[[1, 2]], [[1, 2], [np.nan] * 2], [[1, 2]] * 3])
def test_a_scan_without_a_size_needs_a_radius(points):
    noise = np.ones((2, 2))
    with pytest.raises(ValueError, match=r"points cannot show a size.*radius"):
        ExtendedObject.from_scan(points, noise)
    found = ExtendedObject.from_scan(points, noise, radius=4)
    assert_array_equal(found.mean, [1, 2, 0.25, 0.25, 0])
    assert_allclose(found.cov[:2, :2], (4 * I2 + noise) / np.isfinite(points).all(axis=1).sum())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ExtendedObject([0, 0, 1, 1], np.eye(4)), r"mean must have shape .* n >= 5"),
        (lambda: ExtendedObject([PRIOR.mean, [0, 0, 1, 0, 0]], PRIOR.cov), r"mean\[1\] is an unb"),
        (lambda: ExtendedObject([0, 0, 1e-200, 1, 0], PRIOR.cov), "mean leaves the range"),
        (lambda: ExtendedObject(PRIOR.mean, -PRIOR.cov), "cov is not positive semidefinite"),
        (lambda: PRIOR.update([0, 0, 0], np.eye(3)), r"z must have shape \(..., 2\)"),
        (lambda: PRIOR.update([0, 0], 1), r"noise_cov must have shape \(..., 2, 2\)"),
        (lambda: PRIOR.update([0, 0], [I2, -I2]), r"noise_cov\[1\] is not positive semidefinite"),
        (lambda: PRIOR.update([0, 0], I2, method="ekf"), "method must be one of"),
        (lambda: PRIOR.update([0, 0], I2, scaling=(1, 0)), "scaling needs method='baum'"),
        (lambda: PRIOR.update([0, 0], I2, method="baum", sources="gaussian"), "needs method='mix"),
        (lambda: PRIOR.update([0, 0], I2, method="baum", scaling=1), "scaling must be None or"),
        (lambda: PRIOR.update([0, 0], I2, method="baum", scaling=(1, -1)), "variance is negative"),
        (lambda: PRIOR.gate([0, 0], I2, alpha=2), "alpha is not a probability"),
        (lambda: ExtendedObject.from_scan(np.empty((0, 2)), I2), "points holds no point"),
        (lambda: ExtendedObject.from_scan([[0, 0]], I2, radius=0), "radius is not positive"),
        (lambda: ExtendedObject.from_ellipsoid(Ellipsoid.ball([0, 0], 0)), "ellipsoid is flat"),
        (lambda: ExtendedObject.from_ellipsoid(Ellipsoid.ball([0], 1)), "must have dimension 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
