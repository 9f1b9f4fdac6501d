"""Formulas of Pfaff, Noack and Hanebeck as printed, each beside the right value."""

import numpy as np
from numpy.testing import assert_allclose

from ellipsa import Estimate, covariance_bound, discrepancy

EXACT = Estimate([0, 0])


def test_remark_2_whitens_with_the_wrong_factor():
    L, z = np.array([[2, 1], [0, 1]]), [1, 0]
    assert_allclose(np.sum(np.linalg.solve(L, z) ** 2), 0.25)
    assert_allclose(discrepancy(Estimate(z, L.T @ L), EXACT).distance2, 0.5)


def test_full_correlation_has_a_bound_although_eta_has_no_value():
    x, y = Estimate([3, 4], np.diag([1, 0])), Estimate([0, 0], np.diag([0, 1]))
    # The limit of eta is 1/2.
    found = covariance_bound(x, y, max_correlation=1, kappa=0.25)
    assert_allclose(found, np.diag([1 / (0.5 - 0.25), 1 / (0.5 + 0.25)]))
    assert_allclose(discrepancy(x, y, max_correlation=1).distance2, 4**2)


def test_a_shape_needs_no_inverse():
    x = Estimate([3, 4], np.eye(2), bound=np.diag([1, 0]))
    assert_allclose(discrepancy(x, EXACT).distance2, (3 - 1) ** 2 + 4**2)
