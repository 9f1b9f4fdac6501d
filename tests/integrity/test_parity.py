"""Least-squares RAIM."""

import re

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from support import apply

import ellipsa as el
from ellipsa import integrity

RISKS = {"false_alarm": 1e-5, "missed_detection": 1e-3}


def parity_test(*equations, **changes):
    return integrity.parity_test(*equations, **{**RISKS, **changes})


def epochs(rng, size, m, n):
    sigma = rng.uniform(1, 10, (size, m))
    return rng.normal(size=(size, m, n)), sigma * rng.normal(size=(size, m)), sigma


@pytest.mark.parametrize(("m", "n"), [(2, 1), (5, 4), (11, 4), (90, 7), (20, 14)])
def test_unequal_epochs_match_an_explicit_parity_basis(rng, m, n):
    G, y, sigma = epochs(rng, 30, m, n)
    absent = rng.permuted(np.arange(m) > rng.integers(n, m, (30, 1)), axis=1)
    G[absent], y[absent], sigma[absent] = np.nan, np.nan, 0
    most = rng.choice([1, 2], 30)
    batch = parity_test(G, y, sigma, min_variance=0.25, max_variance=most)
    assert batch.available.all()
    assert_array_equal(np.isnan(batch.detectable_fault), absent)
    for i, (result, here) in enumerate(zip(batch, ~absent, strict=True)):
        s = sigma[i, here]
        U = linalg.null_space((G[i, here] / s[:, None]).T)
        T = most[i] * stats.chi2.isf(1e-5, U.shape[1])
        bias = integrity.detectable_bias(1e-3, T, U.shape[1], 0.25, most[i])
        z = U.T @ (y[i, here] / s)
        assert_allclose([result.statistic, result.threshold, result.dof], [z @ z, T, len(z)], 1e-10)
        # The allowance for rounding is 1e-13 or so, on sensitivities down to 1e-4.
        assert_allclose(result.detectable_fault[here], bias * s / np.linalg.norm(U, axis=1), 1e-8)


def test_the_risks_are_met_in_a_simulation(rng):
    G, _, sigma = (part[0] for part in epochs(rng, 1, 8, 4))
    noise = sigma * rng.normal(size=(100_000, 8)) + G @ [1e5, -2e5, 3e5, 1e6]
    risks = {"false_alarm": 0.02, "missed_detection": 0.1}
    clean = parity_test(G, noise, sigma, **risks)
    faults = clean.detectable_fault * np.eye(8)[rng.integers(8, size=100_000)]
    faulty = parity_test(G, noise + faults, sigma, **risks)
    # Four standard errors.
    assert abs(clean.alert.mean() - 0.02) < 0.0018
    assert abs((~faulty.alert).mean() - 0.1) < 0.0038


def test_the_detectable_fault_holds_for_every_allowed_noise(rng):
    G, y, sigma = (part[0] for part in epochs(rng, 1, 9, 4))
    result = parity_test(G, y, sigma, min_variance=0.25, max_variance=2)
    U = linalg.null_space((G / sigma[:, None]).T)
    cov = U.T * rng.choice([0.25, 2], (200, 1, 1, 9)) @ U
    bias = (result.detectable_fault / sigma)[:, None] * U
    assert 3e-4 < integrity.missed_detection(bias, cov, result.threshold).max() <= 1e-3


@pytest.mark.parametrize("n", [4, 13])
def test_an_epoch_that_cannot_be_tested_is_never_called_safe(rng, n):
    G, y, sigma = epochs(rng, 7, n + 4, n)
    y *= 1e3
    y[0, n:] = y[1, 2:] = y[2] = np.nan
    # Too near a dependence to tell the parity space, and too far from it to be rounding.
    G[3:6, :, -1] = G[3:6, :, 0] + 1e-12 * G[3:6, :, -1]
    result = parity_test(G, y, sigma)
    assert_array_equal([result.available, result.alert], 2 * [np.arange(7) == 6])
    assert_array_equal(result.dof, [0, 0, 0, 4, 4, 4, 4])
    assert np.all(result.detectable_fault[:6] == np.inf)
    assert np.all(result.threshold[:6] == np.inf)
    assert np.isfinite(result.statistic).all()
    assert not parity_test(np.zeros((0, n)), [], 1).available


def test_a_measurement_that_no_other_checks_has_no_detectable_fault(rng):
    G, y, sigma = epochs(rng, 500, 9, 5)
    G[:, 1:, -1] = 0  # one satellite of a second constellation, with its own clock
    result = parity_test(G @ rng.normal(size=(500, 5, 5)), y, sigma)
    assert result.available.all()
    assert np.all(result.detectable_fault[:, 0] == np.inf)
    assert np.isfinite(result.detectable_fault[:, 1:]).all()


@pytest.mark.parametrize("small", [1e-2, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("trouble", ["weak check", "near singular", "stiff weight"])
def test_rounding_errs_on_the_safe_side(rng, small, trouble):
    G, y, sigma = (part[0] for part in epochs(rng, 1, 8, 3))
    if trouble == "weak check":
        G[1:, -1] *= small
    elif trouble == "near singular":
        G[:, -1] = G[:, 0] + small * G[:, -1]
    else:
        sigma[3] *= small
    with mp.workdps(60):
        A = mp.diag([1 / mp.mpf(s) for s in sigma]) * mp.matrix(G)
        hat = A * (A.T * A) ** -1 * A.T
        sensitivity = np.array([float(mp.sqrt(1 - hat[i, i])) for i in range(8)])
    bias = integrity.detectable_bias(1e-3, integrity.alert_threshold(1e-5, 5), 5, 1, 1)
    claimed = bias * sigma / parity_test(G, y, sigma).detectable_fault
    assert np.all(claimed <= sensitivity)
    assert np.all(claimed >= sensitivity - 1e-13 / small)  # and by no more than the condition asks


@pytest.mark.parametrize("scale", [2.0**-498, 2.0**498])
def test_units_do_not_matter(rng, scale):
    G, y, sigma = epochs(rng, 20, 8, 4)
    plain = parity_test(G, y, sigma)
    scaled = parity_test(G * [scale, 1, 1 / scale, 1], scale * y, scale * sigma)
    assert_allclose(scaled.statistic, plain.statistic, rtol=1e-14)
    assert_allclose(scaled.detectable_fault, scale * plain.detectable_fault, rtol=1e-14)


def test_residuals_may_be_taken_before_the_fit(rng):
    G, y, sigma = epochs(rng, 20, 8, 4)
    before = parity_test(G, y + apply(G, 1e6 * rng.normal(size=(20, 4))), sigma)
    assert_allclose(before.statistic, parity_test(G, y, sigma).statistic, rtol=1e-8)


def test_the_reference_agrees(rng):
    G, y, sigma = epochs(rng, 50, 10, 4)
    y[::2, 3] = y[::3, 7] = np.nan
    result = parity_test(G, y, sigma, min_variance=0.5)
    expected = el.reference.parity_test(G, y, sigma, **RISKS, min_variance=0.5)
    for name, part in zip(["statistic", "threshold", "detectable_fault"], expected, strict=True):
        assert_allclose(getattr(result, name), part, rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": [[1, 1, 1], [1, 0, 1]]}, "sigma[1] is not positive"),
        ({"sigma": np.inf}, "sigma is not finite"),
        ({"residuals": [1, np.inf, 1]}, "residuals holds an infinity"),
        ({"residuals": [1, 2]}, "residuals must have shape (..., 3) to match geometry"),
        ({"residuals": [1e300, 0, 0], "sigma": 1e-300}, "leaves the range of float64"),
        ({"false_alarm": 0}, "false_alarm is not positive"),
        ({"missed_detection": 1}, "missed_detection is not a probability below one"),
        ({"max_variance": 0.5}, "min_variance exceeds max_variance"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"geometry": np.ones((3, 1)), "residuals": [1, 2, 3], "sigma": 1, **change}
    with pytest.raises(ValueError, match=re.escape(message)):
        parity_test(**arguments)
    if "shape" not in message:
        with el.options(invalid="nan"):
            assert not np.ravel(parity_test(**arguments).available)[-1]
