"""Fits of any rank, correlated noise, and ending an alert by leaving measurements out."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from skies import sky, with_constellations
from support import covariances

import ellipsa as el
from ellipsa import integrity


def parity_test(*equations, **options):
    return integrity.parity_test(*equations, false_alarm=1e-5, missed_detection=1e-3, **options)


def correlations(rng, size, m):
    cov = covariances(rng, size, m)
    sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    return cov / sd[:, None] / sd[..., None]


def refit(G, y, sigma, kept, correlation=None):
    """Return the estimate, the statistic, the degrees of freedom and the sensitivities."""
    own = np.eye(kept.sum()) if correlation is None else correlation[np.ix_(kept, kept)]
    W = np.linalg.inv(np.linalg.cholesky(own)) / sigma[kept]
    A, inverse = W @ G[kept], np.linalg.pinv(W @ G[kept], 1e-10)
    rest, x = W - A @ inverse @ W, inverse @ W @ y[kept]
    x[abs(np.diag(inverse @ A) - 1) > 1e-9] = np.nan
    dof = kept.sum() - round(np.trace(inverse @ A))
    return x, np.sum((rest @ y[kept]) ** 2), dof, np.linalg.norm(rest, axis=0)


@pytest.mark.parametrize(
    ("counts", "correlated"), [((7, 4, 2), 0), ((7, 4, 2), 1), ((3,) * 10, 1), ((140, 2), 1)]
)
def test_a_constellation_out_of_view_costs_only_its_clock(rng, counts, correlated):
    G, sigma = sky(rng, 12, counts=counts)
    y = rng.normal(G @ rng.normal(0, 100, G.shape[-1]), sigma)
    y[::2, -counts[-1] :] = y[::3, counts[0] : counts[0] + counts[1]] = np.nan
    y[::4, 0] += 500
    C = correlations(rng, 12, sum(counts)) if correlated else [None] * 12
    given = np.where(np.isnan(y[:, None] + y[..., None]), np.nan, C) if correlated else None
    found = parity_test(G, y, sigma, correlation=given)
    assert found.available.all() and found.alert[::4].all()
    for i, result in enumerate(found):
        kept = ~np.isnan(y[i])
        x, statistic, dof, sensitivity = refit(G[i], y[i], sigma[i], kept, C[i])
        assert_allclose(
            [*result.estimate, result.statistic, result.dof], [*x, statistic, dof], 1e-7
        )
        bias = integrity.detectable_bias(1e-3, stats.chi2.isf(1e-5, dof), dof, 1, 1)
        assert_allclose(bias / result.detectable_fault[kept], sensitivity, atol=1e-9)


def test_dependent_columns_leave_only_their_own_unknowns_open(rng):
    G, sigma = sky(rng, 500)
    G = np.concatenate(
        [G, G[..., 3:] @ rng.normal(size=(500, 2, 1))], axis=-1
    ) * 10.0 ** rng.integers(-9, 9, 6)
    y = rng.normal(0, sigma)
    found, regular = parity_test(G, y, sigma), parity_test(G[..., :5], y, sigma)
    assert found.available.all() and np.isnan(found.estimate[:, 3:]).all()
    assert_allclose(found.estimate[:, :3], regular.estimate[:, :3], rtol=1e-7)
    assert_allclose([found.statistic, found.dof], [regular.statistic, regular.dof], rtol=1e-10)


def test_an_epoch_with_none_to_spare_still_has_its_estimate():
    found = parity_test([[1, 1], [1, -1]], [[3, 1], [3, np.nan]], 1)
    assert not found.available.any()
    assert_allclose(found.estimate, [[2, 1], [np.nan, np.nan]])


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("exclude", [1, 2, 3])
@pytest.mark.parametrize("modes", ["single", "constellations", "random"])
def test_exclusion_matches_refitting_every_union(rng, modes, exclude, correlated):
    size, counts = 10, (6, 4)
    G, sigma = sky(rng, size, counts=counts)
    y = rng.normal(0, sigma) + (rng.random((size, 10)) < 0.15) * rng.normal(0, 40, (size, 10))
    y[rng.random(y.shape) < 0.05] = np.nan
    faults = {
        "constellations": with_constellations(counts),
        "random": rng.random((7, 10)) < 0.2,
    }.get(modes)
    C = correlations(rng, 1, 10)[0] if correlated else None
    found = parity_test(G, y, sigma, faults=faults, exclude=exclude, correlation=C)
    listed = np.eye(10, dtype=bool) if faults is None else faults
    for i, result in enumerate(found):
        present, passed = ~np.isnan(y[i]), []
        for union in (c for j in range(exclude + 1) for c in itertools.combinations(listed, j)):
            kept = present & ~np.any(union, axis=0)
            _, statistic, dof, _ = refit(G[i], y[i], sigma[i], kept, C) if kept.any() else [0] * 4
            if dof and statistic <= stats.chi2.isf(1e-5, dof):
                passed.append((np.sum(present & ~kept), statistic / stats.chi2.isf(1e-5, dof)))
        assert result.alert == (not passed)
        assert result.excluded.sum() == min(passed, default=[0])[0]
        assert not passed or result.statistic / result.threshold == pytest.approx(min(passed)[1])
        without = parity_test(
            G[i], np.where(result.excluded, np.nan, y[i]), sigma[i], correlation=C
        )
        for name in ("estimate", "statistic", "dof", "detectable_fault"):
            assert_array_equal(getattr(result, name), getattr(without, name))
    assert found.excluded.any()


@pytest.mark.parametrize("fault", [1e3, 3e8, 1e300])
def test_a_gross_fault_leaves_no_trace(rng, fault):
    G, sigma = sky(rng)
    y = rng.normal(0, sigma)
    found = parity_test(G, y + fault * np.eye(17), sigma, exclude=1)
    assert_array_equal(found.excluded, np.eye(17))
    assert_array_equal(
        found.estimate, parity_test(G, np.where(np.eye(17), np.nan, y), sigma).estimate
    )


def test_results_of_different_sizes_still_join():
    both = np.stack([parity_test(np.eye(3, n) + 1, [1, 2, 3], 1) for n in (1, 2)])
    assert_array_equal(np.isnan(both.estimate), [[False, True], [False, False]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exclude": -1}, "exclude must be one whole number, not negative"),
        ({"exclude": 1.5}, "exclude must be one whole number"),
        ({"exclude": [1, 2]}, "exclude must be one whole number"),
        ({"exclude": 10**30, "faults": np.ones((200, 3))}, "1,000,000 candidates: use at most 2"),
        ({"faults": [[0, 1]]}, "faults must have shape (..., K, 3) to match geometry"),
        ({"faults": [[[0, 1, 0]], [[0, 1, 2]]]}, "faults[1] is not boolean"),
        ({"correlation": 4 * np.eye(3)}, "correlation has a diagonal entry that is not one"),
        ({"correlation": np.tri(3)}, "correlation is not symmetric"),
        ({"correlation": np.ones((3, 3))}, "correlation is not positive definite"),
        ({"correlation": np.diag([1, 1, np.nan])}, "correlation is not finite"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parity_test(np.ones((3, 1)), [1, 2, 3], 1, **change)
    if "exclude" not in change and "shape" not in message:
        with el.options(invalid="nan"):
            found = parity_test(np.ones((3, 1)), [1, 2, 3], 1, **change)
        assert not np.ravel(found.available)[-1] and np.isnan(found.estimate.ravel()[-1])


@pytest.mark.parametrize("exclude", [2.0, np.int8(2), 10**30])
def test_exclude_is_any_whole_number(exclude):
    found = parity_test(np.ones((4, 1)), [0, 0, 99, -99], 1, exclude=exclude)
    assert found.excluded.tolist() == [False, False, True, True]


@pytest.mark.parametrize("rows", [10, 5000])
def test_of_two_satellites_that_cannot_be_told_apart_the_first_goes(rng, rows):
    G, y = np.zeros((40, rows, 5)), np.full((40, rows), np.nan)
    G[:, :10], y[:, :10] = sky(rng, 40, counts=(8, 2))[0], rng.normal(size=(40, 10))
    y[:, 9] += np.geomspace(1e3, 3e5, 40)
    found = parity_test(G, y, 1, exclude=1)
    assert_array_equal(np.argwhere(found.excluded)[:, 1], [8] * 40)
