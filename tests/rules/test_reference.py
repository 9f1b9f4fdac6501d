"""The NumPy references compute what the kernels do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import apply, covariances

import ellipsa as el
from ellipsa import gchi2, reference

SIZE = 300


def operands(rng, n=3):
    return rng.normal(size=(SIZE, n)), covariances(rng, SIZE, n)


@pytest.mark.parametrize("k", [1, 3, 40])
def test_gchi2(rng, k):
    terms = 10 ** rng.uniform(-4, 0, (SIZE, k)), rng.uniform(1, 3, (SIZE, k)), rng.random((SIZE, k))
    x = gchi2.mean(*terms) * 10 ** rng.uniform(-2, 1.5, SIZE)
    expected = [f(x, *terms) for f in (gchi2.logcdf, gchi2.logsf, gchi2.logpdf)]
    assert_allclose(reference.gchi2_logs(x, *terms), expected, rtol=1e-11, atol=1e-11)
    q = 10 ** rng.uniform(-30, -0.5, SIZE)
    assert_allclose(reference.gchi2_quantile(q, *terms), gchi2.ppf(q, *terms), rtol=1e-10)
    assert_allclose(
        reference.gchi2_quantile(q, *terms, upper=True), gchi2.isf(q, *terms), rtol=1e-10
    )


def test_gaussian_mass(rng):
    region, gaussian = operands(rng), operands(rng)
    expected = el.Ellipsoid(*region).gaussian_mass(*gaussian)
    assert_allclose(reference.gaussian_mass(*region, *gaussian), expected, rtol=1e-11)


def test_overlap_and_sum(rng):
    first, second = operands(rng), operands(rng)
    a, b = el.Ellipsoid(*first), el.Ellipsoid(*second)
    assert_array_equal(reference.intersects(*first, *second), a.intersects(b))
    assert_allclose(
        reference.outer_sum(first[1], second[1]), el.outer_sum(a, b).shape_matrix, atol=1e-9
    )


def test_fogel_huang(rng):
    prior, rows = operands(rng), rng.normal(size=(SIZE, 3, 3))
    strips = rows, apply(rows, prior[0]) + rng.uniform(-0.3, 0.3, (SIZE, 3)), np.full(3, 0.3)
    expected = el.fogel_huang(el.Ellipsoid(*prior), *strips).ellipsoid
    center, shape = reference.fogel_huang(*prior, *strips)
    assert_allclose(center, expected.center, atol=1e-10)
    assert_allclose(shape, expected.shape_matrix, atol=1e-10)


def test_gate(rng):
    z, (A, B, P, Q) = 4 * rng.normal(size=(SIZE, 2)), (covariances(rng, SIZE, 2) for _ in range(4))
    found = el.discrepancy(el.Estimate(z, A, P), el.Estimate([0, 0], B, Q), max_correlation=0.7)
    assert_allclose(reference.gate_bracket(z, A, B, P, Q, 0.7), found.bracket, rtol=2e-9, atol=2e-9)
    assert_array_equal(reference.gate_bracket(z, A, B, P, Q, 0.7, 1)[0] <= 1, found.distance2 <= 1)
