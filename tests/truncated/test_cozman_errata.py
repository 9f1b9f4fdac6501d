"""Formulas of Cozman and Krotkov as printed, each beside the right value."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import quadratic_form
from truncated_laws import DISC, FIGURE_1, disc_rule

import ellipsa as el
from ellipsa import Ellipsoid, TruncatedGaussian, gchi2


def test_the_printed_normalization_gives_no_density():
    law, (x, weights) = TruncatedGaussian([0, 0], np.eye(2), DISC), disc_rule(DISC)
    printed = np.exp(-np.sum(x**2, axis=1) / 2 - law.log_mass()) / np.sqrt(2 * np.pi)
    assert_allclose([weights @ printed, weights @ law.pdf(x)], [np.sqrt(2 * np.pi), 1])


def test_the_printed_offset_turns_the_mean():
    printed = TruncatedGaussian([0], [[1]], Ellipsoid.ball(-FIGURE_1.support.center, 1))
    assert_allclose(printed.log_mass(), FIGURE_1.log_mass())
    assert_allclose([*printed.mean(), *FIGURE_1.mean()], [-1.107, 1.107], atol=5e-4)


@mp.workdps(40)
def central_series(x, weights, terms):
    """With beta = 1."""
    half, y, c = mp.mpf(len(weights)) / 2, mp.mpf(x) / 2, [mp.mpf(1)]
    total = mp.gammainc(half, 0, y, regularized=True)
    for j in range(1, terms + 1):
        c.append(sum((1 - w) ** (j - i) * c[i] for w in weights for i in range(j)) / (2 * j))
        scale = y**half * mp.exp(-y) * mp.factorial(j - 1) / mp.gamma(half + j)
        total += c[j] * mp.laguerre(j - 1, half, y) * scale
    return float(total)


def test_the_printed_remainder_is_no_bound():
    assert_allclose(central_series(0.1, [1, 0.5], 40), gchi2.cdf(0.1, [1, 0.5]), rtol=1e-12)
    error = abs(central_series(0.1, [1, 0.01], 40) - gchi2.cdf(0.1, [1, 0.01]))
    printed = 2.0**-40 * np.exp(0.1 / 2 + np.log(2))
    assert_allclose([error, printed], [1.5e-3, 1.9e-12], rtol=0.03)


def test_the_series_cannot_give_a_small_mass():
    def chord(x):
        return stats.norm.pdf(x - 50**0.5) * stats.chi2.cdf(2 * (1 - x**2), 1)

    exact = integrate.quad(chord, -1, 1, epsabs=0, epsrel=1e-11)[0]
    assert_allclose(gchi2.cdf(1, [1, 0.5], nc=[50, 0]), exact, rtol=1e-10)
    assert 2.5e-10 < exact < 3.5e-10
    with pytest.raises(el.ConvergenceError):
        gchi2.cdf(1, [1, 0.5], nc=[50, 0], method="laguerre")


def example_3(printed):
    """Return the shape after the first strip, and the size b after the second."""
    n, a, b, P, center, shapes = 2, 1 / 9, 4, np.eye(2), np.zeros(2), []
    for i, y in enumerate([3, 7]):
        G, e = P[i, i], y - center[i]
        sign, size = (1, 1) if printed == 9 else (-1, b)
        second = a * G * (2 * n - 1 + sign * a * b * G + a * e**2)
        q = np.roots([(n - 1) * (a * G) ** 2, second, n * (1 - a * e**2) - a * size * G]).max()
        b += q - a * q * e**2 / (1 + (1 if printed == 8 else a) * q * G)
        gain = a * q * P[i] / (1 + a * q * G)
        center, P = center + gain * e, P - np.outer(gain, P[i])
        shapes.append(b * P)
    return shapes[0], b


@pytest.mark.parametrize(("printed", "size"), [(None, -11.49), (8, 9.06), (9, -11.18)])
def test_only_the_repaired_equations_give_their_example_3(printed, size):
    shape, found = example_3(printed)
    assert_allclose(found, size, atol=0.005)
    cut, _ = el.fogel_huang(Ellipsoid.ball([0, 0], 2), [[1, 0]], [3], 3, tighten=False)
    assert np.allclose(cut.shape_matrix, shape) == (printed is None)


def test_their_ellipse_misses_feasible_points_of_example_2(rng):
    prior, H, z = Ellipsoid([1, 1], np.eye(2) / 2), np.array([[4, 1], [2, 3]]), [2, 3]
    x = prior.sample(100_000, rng=rng)
    x = x[np.linalg.norm(x @ H.T - z, axis=1) <= 1]
    printed = 0.257 * np.array([[0.4488, -0.3272], [-0.3272, 0.7555]])
    assert quadratic_form(printed, x - [0.363, 0.547]).max() > 1.1
    assert el.fogel_huang(prior, H, z, 1, tighten=False).ellipsoid.contains(x).all()


def test_the_printed_density_of_the_disparity_is_zero():
    depth = TruncatedGaussian.radial([5], [[4]], 3)
    (near,), (far,) = depth.support.bounds()
    x = np.linspace(300 / far + 1e-9, 300 / near - 1e-9, 2001)
    assert not depth.pdf(1 / (300 * x[:, None])).any()
    assert_allclose(integrate.simpson(300 * depth.pdf(300 / x[:, None]) / x**2, x=x), 1, rtol=1e-8)
