"""Protection levels, against quadrature, sampling under hostile covariances and their own laws."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, stats
from skies import LEVEL, UP, exact_level, sky, with_constellations
from support import example

import ellipsa as el
from ellipsa import integrity, plot

DESIGN = {"risk": 1e-7, "false_alarm": 1e-5, "prior": 1e-5, "unmonitored": 0}
both = pytest.mark.parametrize("axes", [UP, LEVEL], ids=["up", "level"])


def protect(G, sigma, axes, y=None, **options):
    y = np.zeros(np.shape(G)[:-1]) if y is None else y
    return integrity.protect(G, y, sigma, axes, **DESIGN | options)


@pytest.mark.parametrize(
    ("least", "mean", "variance"),
    [(1, 2.273365, 1.414873), (0.25, 2.894956, 1.308997), (0, 0.5 * 45.076147**0.5, 1.25)],
)
def test_reference_numbers(least, mean, variance):
    """Twelve degrees of freedom, a unit variance, and one mode with a slope of a half."""
    G = np.sqrt(np.r_[0.2, np.full(12, 0.8 / 12)])[:, None]

    def excess(level):
        tails = stats.norm.sf([level - mean, level + mean], scale=variance**0.5)
        return 2 * stats.norm.sf(level) + 1e-5 * tails.sum() - 1e-7

    found = protect(G, 1, [[1]], prior=1e-5 * np.eye(13)[0], min_variance=least)
    assert found.threshold == pytest.approx(45.076147, abs=1e-6)
    assert -2e-6 < found.level - optimize.brentq(excess, 1, 20) < 3e-5  # the search's window


@both
@pytest.mark.parametrize(("counts", "whole"), [((9, 8), 0), ((7, 6), 1e-4), ((5, 2), 0)])
def test_the_level_is_just_above_the_exact_one(rng, axes, counts, whole):
    G, sigma = sky(rng, counts=counts)
    faults, priors = with_constellations(counts), np.r_[np.full(sum(counts), 1e-5), whole, whole]
    exact = exact_level(G, sigma, axes, faults[priors > 0], priors[priors > 0])
    levels = protect(G, sigma, axes, faults=faults, prior=priors, min_variance=[1, 0.25, 0]).level
    assert exact <= levels[0] < 1.035 * exact
    assert levels[0] < levels[1] < levels[2] < 1.35 * exact


@both
@pytest.mark.parametrize("least", [1, 0.25, 0])
@pytest.mark.parametrize("rows", [1, 3])
def test_hostile_covariances_spend_most_of_the_risk_and_no_more(rng, axes, least, rows):
    """The noise is wide where it moves the error without the mode, and narrow elsewhere."""
    G, sigma = sky(rng)
    mode = np.arange(17) < rows
    A = G / sigma[:, None]
    S, U, T = axes @ np.linalg.pinv(A), linalg.null_space(A.T), stats.chi2.isf(1e-5, 12)
    level = protect(G, sigma, axes, faults=[mode], prior=1e-2, min_variance=least).level
    moves, slopes, seen = np.linalg.svd(S[:, mode] @ np.linalg.pinv(U[mode].T, 1e-9))
    without = S - moves * slopes @ seen[: len(S)] @ U.T
    wide = linalg.orth(without.T)
    root = least**0.5 * np.eye(17) + (1 - least**0.5) * wide @ wide.T

    toward = moves[:, 0] @ without
    shift = max(level - slopes[0] * T**0.5, 0) * toward / (toward @ toward)
    draws = rng.normal(shift, 1, (100_000, 17))
    weights = 1e-2 / 1e-7 * np.exp(shift @ shift / 2 - draws @ shift)
    error, z = draws @ (root @ S.T), draws @ (root @ U)
    shares = [
        weights
        * (np.sum((z + b * seen[0]) ** 2, axis=1) <= T)
        * (np.linalg.norm(error + b * slopes[0] * moves[:, 0], axis=1) > level)
        for b in T**0.5 + np.arange(-3, 4, 0.25)
    ]
    worst = max(shares, key=np.mean)
    assert 0.25 < worst.mean() < 1 + 4 * stats.sem(worst)


def test_the_risk_holds_through_exclusion_in_a_simulation(rng):
    G, sigma = sky(rng, counts=(6, 3))
    design = {"risk": 0.02, "false_alarm": 0.05, "prior": 0.1, "exclude": 1}
    for size in 0, 4, 8, 16:
        y = rng.normal(size * np.eye(10, 9)[rng.integers(10, size=5000)], sigma)
        found = protect(G, sigma, UP, y, **design)
        assert np.mean(abs(found.estimate[:, 2]) > found.level) < 0.02


@both
def test_without_faults_it_is_a_quantile_however_far_out(rng, axes):
    G, sigma = sky(rng)
    risks = np.array([0.9, 0.5, 1e-3, 1e-12, 1e-100, 1e-300])
    level = protect(G, sigma, axes, prior=0, risk=risks).level
    S = axes @ np.linalg.pinv(G / sigma[:, None])
    spent = el.gchi2.logsf(level**2, np.linalg.eigvalsh(S @ S.T))
    assert np.all((spent <= np.log(risks) + 1e-11) & (spent > np.log(risks) - 1.01e-4))


@both
def test_the_reference_agrees(rng, axes):
    G, sigma = sky(rng, 20)
    for least in 1, 0.25, 0:
        expected = el.reference.protection_level(
            G, sigma, axes, risk=1e-7, false_alarm=1e-5, prior=1e-5, min_variance=least
        )
        assert_allclose(protect(G, sigma, axes, min_variance=least).level, expected, rtol=2e-5)


@both
def test_units_turns_padding_and_order_do_not_matter(rng, axes):
    G, sigma = sky(rng, 9)
    plain = protect(G, sigma, axes, unmonitored=None)
    for scale in 1e-150, 1e150:
        units = np.array([scale, 1, 1 / scale, 1, 1])
        assert_allclose(
            protect(G * units, sigma, axes * units, unmonitored=None).level, plain.level, 2e-5
        )
        assert_allclose(
            protect(G, scale * sigma, axes, unmonitored=None).level / scale, plain.level, 2e-5
        )
    turned = np.linalg.qr(rng.normal(size=(len(axes),) * 2))[0] @ axes
    assert_allclose(
        protect(G[:, ::-1], sigma[:, ::-1], turned, unmonitored=None).level, plain.level, 2e-5
    )
    G, sigma, y, prior = (
        np.insert(part, [0, 5], np.nan, axis=1) for part in (G, sigma, 0 * sigma, 1e-5 + 0 * sigma)
    )
    padded = protect(G, sigma, axes, y, prior=prior, unmonitored=None)
    assert_array_equal([padded.level, padded.unmonitored], [plain.level, plain.unmonitored])
    assert_allclose(plain.unmonitored, stats.binom.sf(1, 17, 1e-5), rtol=1e-12)


def test_the_greatest_variance_scales_the_level(rng):
    G, sigma = sky(rng)
    limits = {"min_variance": [0.5, 2], "max_variance": [1, 4]}
    narrow, wide = protect(G, sigma, LEVEL, **limits).level
    assert wide == pytest.approx(2 * narrow, rel=1e-9)


def test_differences_with_their_correlation_say_what_the_ranges_say(rng):
    G, sigma = sky(rng, counts=(9,))
    D = np.column_stack([-np.ones(8), np.eye(8)])
    cov = D * sigma**2 @ D.T
    sd = np.sqrt(np.diag(cov))
    found = protect(D @ G[:, :3], sd, np.eye(2, 3), correlation=cov / sd / sd[:, None])
    expected = protect(G, sigma, np.eye(2, 4), prior=1e-5 * (np.arange(9) > 0))
    assert found.level == pytest.approx(expected.level, rel=1e-9)


@pytest.mark.parametrize(("exclude", "candidates"), [(1, 17), (2, 153)])
def test_the_candidates_share_half_of_the_risk(rng, exclude, candidates):
    G, sigma = sky(rng)
    y = 500 * np.eye(18, 17)
    found = protect(G, sigma, LEVEL, y, exclude=exclude, unmonitored=2e-8)
    risks = 8e-8 * np.r_[np.full(17, 0.5 / candidates), 0.5]
    expected = protect(G, sigma, LEVEL, np.where(y, np.nan, 0), risk=risks)
    assert_allclose(found.level, expected.level, rtol=1e-9)


def test_where_nothing_can_be_promised_the_level_is_infinite(rng):
    G, sigma = sky(rng)
    y, modes = np.zeros((5, 17)), with_constellations()
    y[1, 0], y[2, 4:], y[3], y[4, 9:] = 500, np.nan, np.nan, np.nan
    found = protect(G, sigma, UP, y)
    assert_array_equal(found.level == np.inf, [0, 1, 1, 1, 0])  # an alert, and too few
    assert protect(G, sigma, np.eye(5)[4], y[4]).level == np.inf  # a clock out of view
    assert np.all(protect(G, sigma, UP, unmonitored=[1e-7, 1]).level == np.inf)
    assert protect(G, sigma, UP, prior=1e-3, unmonitored=None).level == np.inf
    # With one constellation left, its fault cannot be seen, and is taken from the risk.
    priors = np.array([[*[1e-5] * 17, whole, 1e-4] for whole in (4e-8, 1e-4)])
    levels = protect(G, sigma, UP, y[4], faults=modes, prior=priors).level
    assert_allclose(levels, [protect(G, sigma, UP, y[4], risk=6e-8).level, np.inf], rtol=1e-9)


def test_a_satellite_with_a_clock_of_its_own_changes_nothing(rng):
    G, sigma = sky(rng, 50, counts=(9, 1))
    found = protect(G, sigma, LEVEL, prior=np.r_[[1e-5] * 9, 1])
    assert_allclose(found.level, protect(G[:, :9], sigma[:, :9], LEVEL).level, rtol=1e-9)


@pytest.mark.parametrize("weak", [1e-3, 1e-7, 1e-11, 1e-15, 1e-200])
def test_a_measurement_that_is_barely_checked_gives_a_vast_level_or_none(weak):
    level = protect([[1], [weak], [weak]], 1, [[1]], prior=[1e-3, 0, 0]).level
    assert level > 4 / weak and (weak < 1e-100 or level < 9 / weak)


@both
def test_extreme_designs_converge(rng, axes):
    G, sigma = sky(rng, 3000, counts=(5, 3))
    design = {name: 10 ** -rng.exponential(6, 3000) for name in ("risk", "false_alarm")}
    design["min_variance"] = rng.choice([0, 1e-9, 1.1e-6, 1e-3, 0.5, 1], 3000)
    design["prior"] = 10 ** -rng.exponential(4, (3000, 8))
    level = protect(G, sigma * 10 ** rng.uniform(-2, 2, (3000, 8)), axes, **design).level
    assert np.all((level > 0) & (level < np.inf))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"axes": np.eye(3, 2)}, "axes must have shape (..., d, n) with d 1 or 2"),
        ({"axes": [[1, 0, 0]]}, "axes must have shape (..., D, 2) to match geometry"),
        ({"axes": [[1, 2], [2, 4]]}, "axes has rows that are zero or not independent"),
        ({"axes": [[[1, 0]], [[0, 0]]]}, "axes[1] has rows that are zero"),
        ({"risk": 0}, "risk is not positive"),
        ({"risk": 1}, "risk is not a probability below one"),
        ({"prior": [0, 0]}, "prior must have shape (..., 4), with an entry for each mode"),
        ({"prior": [0, 0, 2, 0]}, "prior holds what is not a probability"),
        ({"prior": np.nan}, "prior is not finite"),
        ({"unmonitored": -1}, "unmonitored is not a probability"),
        ({"exclude": "all"}, "exclude must be one whole number"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"G": np.vander([1, 2, 3, 4], 2), "sigma": 1, "axes": [[1, 0]], **change}
    with pytest.raises(ValueError, match=re.escape(message)):
        protect(**given)
    if "must" not in message:
        with el.options(invalid="nan"):
            found = protect(**given)
        assert np.isnan(np.ravel(found.level)[-1]) and not np.ravel(found.available)[-1]


@pytest.mark.parametrize("tight", [1e-3, 1e-6, 1e-8, 1e-10])
def test_one_tight_row_does_not_determine_the_other_unknowns(rng, tight):
    G, _ = sky(rng, 100, counts=(10,))
    G[:, 9], sigma = [0.6, 0, 0.8, 0], np.r_[np.ones(9), tight]  # aiding by a known height
    assert np.all(protect(G, sigma, [0, 1, 0, 0], faults=[np.arange(10) < 7]).level == np.inf)

    few = G[:, [7, 8, 7, 8, 7, 8, 9]]
    found = protect(few, sigma[3:], [0, 0, 0, 1], few @ [100, 200, 300, 400])
    assert np.isnan(found.estimate).all() and np.all(found.level == np.inf)


@pytest.mark.parametrize("tight", [1, 1e-4, 1e-8])
def test_a_redundant_clock_leaves_the_position_determined(rng, tight):
    G, _ = sky(rng, 300)
    G = np.dstack([G, np.ones((300, 17))])
    G[:, 0], sigma = [0.6, 0, 0.8, 0, 0, 0], np.r_[tight, np.ones(16)]
    for order in np.arange(6), np.arange(6)[::-1], np.array([3, 0, 5, 2, 4, 1]):
        found = protect(G[..., order], sigma, np.eye(6)[1, order], prior=1e-5 * (sigma == 1))
        assert np.isfinite(found.level).all()
        assert np.all(np.isnan(found.estimate) == (order >= 3))


def test_a_column_of_priors_draws_a_warning(rng):
    with pytest.warns(UserWarning, match=r"prior has shape \(17, 1\)"):
        protect(*sky(rng), UP, prior=np.full((17, 1), 1e-5))


def test_the_stanford_diagram_counts_every_epoch(ax):
    error, level = [1, -3, 6, 12, 12, 1, np.nan], [5, 2, 5, 5, 11, np.inf, 5]
    safe, misleading, none, *lines = plot.stanford(error, level, alert_limit=10, ax=ax)
    assert_array_equal(safe.get_offsets(), [[1, 5]])
    assert_array_equal(misleading.get_offsets(), [[3, 2], [6, 5], [12, 5], [12, 11]])
    assert none.get_offsets()[0, 1] == ax.get_ylim()[1] and len(lines) == 3
    labels = ["within the level: 1", "beyond it: 4, 1 hazardous", "no level: 1"]
    assert ax.get_legend_handles_labels()[1] == labels
    safe, misleading, *_ = plot.stanford(error, level, c=np.arange(7), ax=ax)
    assert_array_equal(misleading.get_array(), [1, 2, 3, 4])
    assert safe.get_clim() == misleading.get_clim() == (0, 6)
    with pytest.raises(ValueError, match="do not broadcast"):
        plot.stanford([1, 2], [1, 2, 3], ax=ax)
    with pytest.raises(ValueError, match="level must not be negative"):
        plot.stanford(1, -1, ax=ax)


@pytest.fixture(scope="module")
def log():
    return example("raim").simulate()[0].query("epoch < 10").reset_index(drop=True)


@pytest.mark.parametrize("fault", [500, 3e5, -2e7, 3e8, 1e30])
def test_the_example_alerts_on_a_gross_pseudorange_and_mends_it(run_example, log, fault):
    faulty = log["prn"] == log["prn"][0]
    found = run_example("raim", log.assign(pseudorange=log.pseudorange + fault * faulty).to_csv())
    assert "10 epochs, 10 can be tested, 10 alert" in found
    assert f"exclusion ends 10 alerts, most often without {log['prn'][0]}" in found


def test_the_example_gives_each_constellation_a_clock(run_example, log):
    expected = run_example("raim", log.to_csv())
    assert "10 can be tested, 0 alert" in expected
    parted = log.assign(system=log["prn"].str[0], prn=log["prn"].str[1:], remark="antenna #2")
    assert run_example("raim", parted.to_csv(sep=";", decimal=",")) == expected
    assert "0 can be tested" in run_example("raim", log.groupby("epoch").head(3).to_csv())
    with pytest.raises(SystemExit, match="repeats the epoch and the satellite"):
        run_example("raim", pd.concat([log, log[:1]]).to_csv())
