"""Formulas of Baum, Noack and Hanebeck as printed, each beside the right value."""

import math

import numpy as np
from extended_scenes import I2
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ellipsa import Ellipsoid, ExtendedObject, TruncatedGaussian


def known(a, b):
    return ExtendedObject([0, 0, a, b, 0], np.zeros((5, 5)))


def assert_pseudo_measurement(found, z, noise, mean, variance):
    """Two values of the likelihood fix both moments of h."""
    for at in 0, 1:
        log = found.log_likelihood(z, noise, method="baum", scaling=(at, 0))
        assert_allclose(log, stats.norm.logpdf(at, mean, variance**0.5))


def test_the_printed_likelihood_integrates_to_the_area():
    found, axis = known(0.5, 1), np.arange(-5, 5, 0.02)
    x, y = np.meshgrid(axis, axis)
    printed = stats.uniform.pdf((x / 2) ** 2 + y**2)
    ours = np.exp(found.log_likelihood(np.stack([x, y], axis=-1), 0 * I2))
    assert_allclose(0.02**2 * printed.sum(), found.ellipsoid.volume(), rtol=3e-3)
    assert_allclose(0.02**2 * ours.sum(), 1, rtol=3e-3)


def test_theorem_1_needs_the_squares_of_the_semi_axes():
    found = known(0.5, 1)
    semi_axes, point = found.ellipsoid.axes().semi_axes, np.array([2, 0])
    assert_allclose([point**2 @ semi_axes**-1, point**2 @ semi_axes**-2], [2, 1])
    assert_allclose(found.ellipsoid.support([1, 0]), point[0])


def test_theorem_2_needs_half_the_form():
    def moment(power, share):
        r = power // 2
        signed = ((-1) ** v * math.comb(power, v) for v in range(power + 1))
        terms = (weight * (share * (r - v) ** 2) ** r for v, weight in enumerate(signed))
        return sum(terms) / math.factorial(r)

    assert moment(2, share=1) == 2
    for power in 2, 4, 6:
        assert_allclose(moment(power, share=0.5), stats.norm.moment(power))


def test_theorem_3_needs_the_square_of_the_mean():
    g = stats.ncx2(2, 1)  # of the source (1, 0) plus standard noise
    mean, square = g.mean() - 1, g.moment(2) - 2 * g.mean() + 1
    assert_allclose([square - mean, square - mean**2], [10, 8])
    assert_pseudo_measurement(known(1, 1), [1, 0], I2, mean=1 - mean, variance=8)


def test_theorem_5_needs_b_on_the_second_coordinate():
    assert_pseudo_measurement(known(1, 2), [0, 1], 0 * I2, mean=4, variance=(4 - 1) ** 2)


def test_theorem_5_would_move_a_known_center():
    # The printed E[m h] = E[(m - x) h] - x E[h] is -2 here, where m = 0, x = 1 and h = 1.
    found = known(1, 1).update([1, 0], 0 * I2, method="baum", scaling=(0.5, 0.1))
    assert_array_equal(found.mean, known(1, 1).mean)


def test_lemma_1_cancels_in_doubles():
    ends = np.array([-9, -8])
    mass = np.diff([math.erf(end / 2**0.5) / 2 for end in ends])
    first, second = (np.diff(ends**k * stats.norm.pdf(ends)) / mass for k in (0, 1))
    assert 1 - second - first**2 < 0
    assert_allclose(TruncatedGaussian([9], [[1]], Ellipsoid.ball([0.5], 0.5)).cov(), 0.0141, 4e-3)
