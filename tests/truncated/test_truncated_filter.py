"""The filter for truncated Gaussians: published figures, exact posteriors and its bound."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import covariances, directions, quadratic_form

from ellipsa import Ellipsoid, TruncatedGaussian, TruncatedGaussianFilter, plot, reference

EYE = np.eye(2)
A, H = np.block([[EYE, EYE], [0 * EYE, EYE]]), np.eye(4)[:2]
NOISE = TruncatedGaussian.radial([0, 0], EYE, 1)
PRIOR = TruncatedGaussian.radial(np.zeros(4), np.diag([25, 25, 1, 1]) / 4, 4)
every_method = pytest.mark.parametrize("method", ["conditioning", "cozman"])


def vehicle(acc, **options):
    gain = acc * np.vstack([EYE / 2, EYE])
    return TruncatedGaussianFilter(A, H, NOISE, process_noise=NOISE, noise_gain=gain, **options)


def drive(acc, runs=20, steps=500):
    """Return the true states and the measurements of a vehicle under bounded accelerations."""
    U = np.stack([np.random.default_rng(run).random((steps, 4)) for run in range(runs)])
    radius, angle = (
        np.sqrt(-2 * np.log(1 - U[..., ::2] * (1 - np.exp(-0.5)))),
        2 * np.pi * U[..., 1::2],
    )
    w, v = np.moveaxis(radius[..., None] * np.stack([np.cos(angle), np.sin(angle)], -1), 2, 0)
    velocity = [0.5, 0.3] + acc * np.cumsum(w, 1)
    position = np.array([1, -2]) + np.cumsum(velocity - acc * w / 2, 1)
    return np.concatenate([position, velocity], -1), position + v


def rms(errors):
    """Of position and of velocity, once the prior has faded."""
    return np.sqrt(np.mean(errors[:, 20:] ** 2, (0, 1)).reshape(2, 2).sum(1))


def arrays(result):
    support = result.support
    return result.mean, result.cov, support.center, support.shape_matrix, result.consistent


def simulate(rng, estimator, prior, tracks, steps, u=None):
    x, states = prior.rvs(tracks, rng=rng), []
    for t in range(steps):
        x = x @ estimator.transition.T
        if u is not None:
            x += u[t] @ estimator.control.T
        if estimator.process_noise is not None:
            x += estimator.process_noise.rvs(tracks, rng=rng) @ estimator.noise_gain.T
        states.append(x)
    truth = np.stack(states, 1)
    return truth, truth @ estimator.observation.T + estimator.noise.rvs((tracks, steps), rng=rng)


@pytest.mark.parametrize(
    ("acc", "centre", "paper", "level", "reach"),
    [
        (0.1, (0.5016, 0.1875), (0.4594, 0.1484), 0.6701, 1.527),
        (0.01, (0.3610, 0.0461), (0.2787, 0.0274), 0.7532, 1.427),
        (0, (0.1433, 0.0054), (0.1139, 0.0040), 0.7915, 1.406),
    ],
)
def test_the_figures_of_an_independent_program(acc, centre, paper, level, reach):
    truth, z = drive(acc)
    track = vehicle(acc).run(PRIOR, z)
    # That program takes the paper's shortcut for a sum even where there is nothing to add.
    old = vehicle(max(acc, 1e-30), method="cozman").run(PRIOR, z)
    assert track.consistent.all()
    assert old.support.contains(truth).all()
    assert track.support.contains(track.mean).all()
    found = rms(track.support.center - truth), rms(old.mean - truth)
    assert_allclose(found, [centre, paper], rtol=0, atol=1e-4)
    # Distrusting gentle cuts makes the covariance up to twice too large, and never too small.
    assert 2 < quadratic_form(track.cov, track.mean - truth)[:, 20:].mean() < 4
    levels = quadratic_form(track.support.shape_matrix, track.support.center - truth)
    assert_allclose(levels.max(), level, atol=1e-4)
    assert_allclose(track.support[:, 20:].axes().semi_axes.max(), reach, atol=1e-3)
    if acc == 0.1:
        last = track.final.support.center[0]
        assert_allclose(last, [85.155648, 285.822567, 0.456350, 1.358805], atol=1e-6)


@pytest.mark.parametrize("acc", [0.1, 0.01])
def test_the_reference_agrees(acc):
    estimator, (_, z) = vehicle(acc), drive(acc, 5, 200)
    G = estimator.noise_gain
    prior = PRIOR.mean(), PRIOR.cov(), PRIOR.support.center, PRIOR.support.shape_matrix
    process = G @ NOISE.cov() @ G.T, G @ G.T
    expected = reference.truncated_filter(A, H, (EYE, EYE), process, prior, z)
    for found, wanted in zip(arrays(estimator.run(PRIOR, z)), expected, strict=False):
        assert_allclose(found, wanted, rtol=0, atol=1e-6)


def test_examples_2_and_3_by_the_method_of_the_paper():
    estimator = TruncatedGaussianFilter(EYE, [[4, 1], [2, 3]], NOISE, method="cozman")
    state = estimator.update(
        estimator.start(TruncatedGaussian.radial([0, 0], 2 * EYE, 0.25)), [2, 3]
    )
    D = np.array([[0.448812, -0.327210], [-0.327210, 0.755511]])
    G = [[0.091106, -0.086768], [-0.086768, 0.177874]]
    printed = TruncatedGaussian(
        [0.321041, 0.741866], G, Ellipsoid([0.363562, 0.546877], 0.257166 * D)
    )
    assert_allclose(state.support.center, printed.support.center, atol=1e-6)
    assert_allclose(state.support.shape_matrix, printed.support.shape_matrix, atol=1e-6)
    assert_allclose(state.mean, printed.mean(), atol=2e-6)
    prior, noise = (TruncatedGaussian.radial([0, 0], EYE, k) for k in (4, 9))
    assert (
        not TruncatedGaussianFilter(EYE, EYE, noise, method="cozman")
        .run(prior, [[3, 7]])
        .consistent
    )


SKEWED = TruncatedGaussian(
    [0.8, 0], [[1, 0.7], [0.7, 1]], Ellipsoid([0.1, 0], [[1, -0.3], [-0.3, 0.6]])
)


@pytest.mark.parametrize(
    "noise",
    [
        SKEWED,
        TruncatedGaussian.uniform(SKEWED.support),
        TruncatedGaussian.from_moments([0.1, 0], 0.4 * EYE, NOISE.support),
    ],
    ids=["skewed", "uniform", "u-shaped"],
)
@pytest.mark.parametrize(
    "rows", [[[1, 0.5], [-0.4, 1]], [[1, 2], [2, 4]]], ids=["full", "redundant"]
)
@pytest.mark.parametrize("z", [[0.9, 1.2], [0.9, np.nan]], ids=["whole", "partial"])
def test_conditioning_gives_the_moments_of_the_exact_posterior(rng, noise, rows, z):
    # The prior's own support is too far out to matter, so the Gaussian is all that is tested.
    prior, rows = (
        TruncatedGaussian.radial([0.2, -0.1], [[0.5, 0.2], [0.2, 0.3]], 400),
        np.array(rows),
    )
    estimator = TruncatedGaussianFilter(EYE, rows, noise)
    state = estimator.update(estimator.start(prior), z)
    x = prior.rvs(400_000, rng=rng)
    if np.isnan(z[1]):  # the marginal density, by Gauss's rule along each chord
        x, nodes_weights = x[:60_000], np.polynomial.legendre.leggauss(12)
        (c0, c1), ((a, b), (_, d)) = noise.support.center, noise.support.shape_matrix
        first = z[0] - x @ rows[0]
        half = np.sqrt((d - b * b / a) * np.maximum(1 - (first - c0) ** 2 / a, 0))
        second = (c1 + b / a * (first - c0))[:, None] + half[:, None] * nodes_weights[0]
        chords = np.stack(np.broadcast_arrays(first[:, None], second), -1)
        weights = half * (noise.pdf(chords) @ nodes_weights[1])
    else:
        weights = noise.pdf(z - x @ rows.T)
    error = 5 * np.sqrt(np.sum(weights**2)) / weights.sum()
    cov = np.cov(x.T, aweights=weights)
    sd, root = np.sqrt(np.diag(cov)), state._gaussian_root
    assert np.max(abs(state._gaussian_mean - np.average(x, 0, weights)) / sd) < error
    assert np.max(abs(root @ root.T - cov) / np.outer(sd, sd)) < 1.5 * error


@every_method
def test_run_equals_the_stepwise_calls_and_goes_on_from_final(rng, method):
    estimator = vehicle(0.1, control=rng.normal(size=(4, 3)), method=method)
    u = 0.1 * rng.normal(size=(30, 3))
    truth, z = simulate(rng, estimator, PRIOR, 5, 30, u)
    z[rng.random(z.shape) < 0.25] = np.nan
    z[2, 10] = 500
    track, state = estimator.run(PRIOR, z, u), estimator.start(PRIOR)
    assert track.support.contains(truth).all()
    for t in range(30):
        state = estimator.update(estimator.predict(state, u[t]), z[:, t])
        for found, wanted in zip(arrays(state), arrays(track), strict=True):
            assert_array_equal(found, wanted[:, t])
    middle = pickle.loads(pickle.dumps((estimator, estimator.run(PRIOR, z[:, :12], u[:12]).final)))
    for found, wanted in zip(
        arrays(middle[0].run(middle[1], z[:, 12:], u[12:])), arrays(track), strict=True
    ):
        assert_array_equal(found, wanted[:, 12:])
    assert_array_equal(estimator.run(PRIOR, z[3], u).mean, track.mean[3])


@every_method
def test_an_outlier_is_flagged_and_counts_as_missing(method):
    (truth,), (z,) = drive(0.1, 1, 80)
    spoiled, holed = z.copy(), z.copy()
    spoiled[[30, 31, 60]] += [[9, 0], [0, -1e200], [7, 7]]
    holed[[30, 31, 60]] = np.nan
    track, expected = (vehicle(0.1, method=method).run(PRIOR, data) for data in (spoiled, holed))
    assert_array_equal(np.flatnonzero(~track.consistent), [30, 31, 60])
    assert expected.consistent.all()
    assert_array_equal(track.mean, expected.mean)
    assert track.support.contains(truth).all()


@pytest.mark.parametrize("acc", [0.1, 0])
def test_a_hundred_thousand_steps(acc):
    (truth,), (z,) = drive(acc, 1, 100_000)
    if not acc:  # with no noise to hide it, the rounding of a running sum would leave the model
        exact = [1, -2] + np.arange(1, 100_001)[:, None] * np.array([0.5, 0.3])
        truth[:, :2], z = exact, z - truth[:, :2] + exact
    track = vehicle(acc).run(PRIOR, z)
    assert track.consistent.all()
    assert track.support.contains(truth).all()
    assert (np.linalg.eigvalsh(track.cov[::100]) > 0).all()
    assert np.sqrt(np.mean((track.mean - truth)[:, :2] ** 2) * 2) < (0.39 if acc else 0.02)


@every_method
@pytest.mark.parametrize(("n", "m", "q"), [(1, 1, 1), (3, 1, 2), (2, 4, 0), (5, 3, 5), (13, 2, 1)])
def test_the_support_holds_the_truth_in_any_model(rng, method, n, m, q):
    def law(dim):
        shape = covariances(rng, 1, dim)[0]
        return TruncatedGaussian(
            rng.normal(size=dim), shape, Ellipsoid(rng.normal(size=dim), shape)
        )

    model = {"process_noise": law(q), "noise_gain": rng.normal(size=(n, q))} if q else {}
    turn, prior = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0], law(n)
    estimator = TruncatedGaussianFilter(
        turn, rng.normal(size=(m, n)), law(m), method=method, **model
    )
    truth, z = simulate(rng, estimator, prior, 6, 40)
    z[rng.random(z.shape) < 0.2] = np.nan
    track = estimator.run(prior, z)
    assert track.consistent.all()
    assert track.support.contains(truth).all()
    assert track.support.contains(track.mean).all()


@every_method
@pytest.mark.parametrize(
    "case", ["known velocity", "exact sensor", "nilpotent", "fading", "vague", "tiny", "huge"]
)
def test_degenerate_models(rng, method, case):
    transition, noise, prior, steps = A, NOISE, PRIOR, 60
    if case == "known velocity":
        prior = TruncatedGaussian.radial([0, 0, 0.5, 0.25], np.diag([4, 4, 0, 0]), 4)
    elif case == "exact sensor":
        noise = TruncatedGaussian.radial([0, 0], np.diag([1, 0]), 1)
    elif case == "nilpotent":
        transition = np.eye(4, k=1)
    elif case == "fading":
        transition, steps = 0.25 * A, 700
    elif case == "vague":
        prior = TruncatedGaussian.radial(np.zeros(4), 1e12 * np.eye(4), 9)
    else:
        scale = 1e-140 if case == "tiny" else 1e140
        noise, prior = noise.transform(scale * EYE), prior.transform(scale * np.eye(4))
    estimator = TruncatedGaussianFilter(transition, H, noise, method=method)
    truth, z = simulate(rng, estimator, prior, 8, steps)
    track = estimator.run(prior, z)
    assert track.consistent.all()
    assert track.support.contains(truth).all()
    assert np.max(abs(track.mean - truth)[:, -1]) < 0.6 * np.sqrt(noise.support.shape_matrix[0, 0])


def test_noise_at_its_bound_misleads_the_covariance_but_not_the_support(rng):
    t = np.arange(1, 301)[:, None]
    truth = np.hstack([0.05 * t**2, 0 * t, 0.1 * t, 0 * t])
    track = vehicle(0.1).run(PRIOR, truth[:, :2] + NOISE.rvs((10, 300), rng=rng))
    assert track.support.contains(truth).all()
    assert quadratic_form(track.cov, track.mean - truth)[:, 20:].mean() > 50
    assert rms(track.support.center - truth)[0] < rms(track.mean - truth)[0]


def test_the_estimate_stays_in_a_support_that_shrinks_to_rounding(rng):
    z = np.array([0.5, 0.25]) + (1 - 1e-15) * directions(rng, 8, 3000, 2)
    noise = TruncatedGaussian.radial([0, 0], 1e-8 * EYE, 1e8)
    track = TruncatedGaussianFilter(EYE, EYE, noise).run(NOISE, z)
    assert track.support.contains([0.5, 0.25]).all()
    assert track.support.contains(track.mean).all()


def test_no_steps_and_a_progress_bar(capsys):
    empty = vehicle(0.1).run(PRIOR, np.empty((3, 0, 2)))
    assert (empty.mean.shape, empty.final.batch_shape) == ((3, 0, 4), (3,))
    assert_allclose(empty.final.cov[0], PRIOR.cov())
    assert empty.ellipsoid is empty.support
    assert empty.final.ellipsoid is empty.final.support
    vehicle(0.1).run(PRIOR, drive(0.1, 2, 50)[1], progress=True)
    assert "100/100" in capsys.readouterr().err


def test_a_batch_of_filters_is_a_value():
    batch = TruncatedGaussianFilter(A, H, TruncatedGaussian.radial([0, 0], EYE, [1, 2, 3]))
    z = drive(0, 1, 10)[1][0]
    assert_array_equal(batch[1].run(PRIOR, z).mean, batch.run(PRIOR, z).mean[1])
    assert repr(batch[0]).startswith("TruncatedGaussianFilter(transition=")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TruncatedGaussianFilter(H, H, NOISE), "transition must have shape"),
        (
            lambda: TruncatedGaussianFilter(A, A, NOISE),
            r"observation must have shape \(..., 2, 4\)",
        ),
        (lambda: TruncatedGaussianFilter(A, H, NOISE, process_noise=NOISE), "needs a noise_gain"),
        (lambda: TruncatedGaussianFilter(A, H, NOISE, noise_gain=H.T), "needs a process_noise"),
        (lambda: vehicle(1).run(PRIOR, [[0, 0]], [[1]]), "needs a filter with a control"),
        (lambda: vehicle(1).run(PRIOR, [[[0, 0]], [[np.inf, 0]]]), r"z\[1, 0, 0\] is inf"),
        (lambda: vehicle(1).run(PRIOR, [0, 0]), "z must have shape"),
        (lambda: vehicle(1).run(PRIOR, 0), "z must have shape"),
        (lambda: vehicle(1).run(NOISE, [[0, 0]]), "prior has dimension 2"),
        (lambda: vehicle(1).update(vehicle(1).start(PRIOR), [0]), r"z must have shape \(..., 2\)"),
        (
            lambda: vehicle(1, method="cozman").start(TruncatedGaussian.uniform(PRIOR.support)),
            "prior has no parent",
        ),
        (
            lambda: TruncatedGaussianFilter(9 * A, H, NOISE).run(PRIOR, np.full((400, 2), np.nan)),
            "leaves the range",
        ),
    ],
)
def test_refusals_say_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_picture_of_a_density(ax):
    (curve,) = plot.density(TruncatedGaussian([0], [[1]], Ellipsoid.ball([1000.5], 0.5)), ax=ax)
    x, y = curve.get_data()
    assert_allclose(np.sum(np.diff(x) * (y[1:] + y[:-1]) / 2), 1, rtol=1e-3)
    (filled,) = plot.density(PRIOR, dims=(0, 2), ax=ax)
    outline = np.concatenate([path.vertices for path in filled.get_paths()])
    assert_allclose(abs(outline).max(0), [5, 1], rtol=1e-3)
    with pytest.raises(ValueError, match="single"):
        plot.density(PRIOR[None])
    with pytest.raises(ValueError, match="dims"):
        plot.density(PRIOR, dims=(0, -4))


def test_the_picture_of_bounds(ax):
    (truth,), (z,) = drive(0.1, 1, 20)
    track = vehicle(0.1).run(PRIOR, z)
    band, line = plot.bounds(track, dims=1, relative_to=truth, ax=ax, label="y")
    lower, upper = track.support.bounds()
    heights = band.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (
        (lower - truth)[:, 1].min(),
        (upper - truth)[:, 1].max(),
    )
    assert_array_equal(line.get_ydata(), (track.mean - truth)[:, 1])
    assert len(plot.bounds(track.support.bounds(), ax=ax)) == 2
    with pytest.raises(ValueError, match="single"):
        plot.bounds(track[None])
    with pytest.raises(TypeError, match="track must have"):
        plot.bounds(z)


def test_an_exact_sensor_does_not_shrink_the_gaussian_into_underflow():
    def ball(n, radius):
        return TruncatedGaussian.uniform(Ellipsoid.ball(np.zeros(n), radius))

    estimator = TruncatedGaussianFilter([[1, 1, 0], [0, 1, 0], [1, 0, 0]], [[0, 1, 0]], ball(1, 0))
    track = estimator.run(ball(3, 1), np.zeros((300, 1)))
    assert track.consistent.all()
    assert track.support.contains([0.99, 0, 0.99]).all()
    assert_allclose(track.mean, 0, atol=1e-6)


def test_a_state_keeps_its_guarantee_between_the_methods():
    law = TruncatedGaussian.radial([0, 0], EYE, 1)
    default, cozman = (
        TruncatedGaussianFilter(EYE, EYE, law, process_noise=law, method=method)
        for method in ("conditioning", "cozman")
    )
    state = default.start(law)
    for estimator in [default, *[cozman] * 20, default]:
        state = estimator.predict(state)
    assert_allclose(state.support.bounds().upper, 23)  # a sum of so many unit discs
