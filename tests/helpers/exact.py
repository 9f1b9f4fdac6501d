"""Exact rational geometry, to test that outer bounds hold in floating point."""

import math
from fractions import Fraction

import numpy as np


def rational(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


def round_down(x):
    return float(x) if Fraction(float(x)) <= x else math.nextafter(float(x), -math.inf)


def round_up(x):
    return -round_down(-x)


def is_semidefinite(matrix):
    rest = np.array(matrix, dtype=object)
    while len(rest):
        if rest[0, 0] < 0 or (rest[0, 0] == 0 and any(rest[0])):
            return False
        rest = rest[1:, 1:] - (np.outer(rest[0, 1:], rest[0, 1:]) / rest[0, 0] if rest[0, 0] else 0)
    return True


def holds(ellipsoid, point):
    """Whether the stored center and shape matrix hold a rational point."""
    offset = point - rational(ellipsoid.center)
    return is_semidefinite(rational(ellipsoid.shape_matrix) - np.outer(offset, offset))


def unit_vector(near):
    """A rational vector of length exactly one, close to the direction of `near`."""
    near = np.asarray(near, float) / np.linalg.norm(near)
    sign = 1 if near[-1] <= 0 else -1
    t = (
        rational(np.round(near[:-1] / (1 - sign * near[-1]) * 2**40) / 2**40)
        if len(near) > 1
        else []
    )
    size = sum(x * x for x in t) + Fraction(0)
    return np.array([*(2 * x for x in t), sign * (size - 1)], dtype=object) / (size + 1)


def dyadic_factor(rng, n, rank=None):
    """A factor G, in mixed units, whose G G' is exact in doubles."""
    while True:
        G = rng.integers(-2000, 2001, (n, rank or n)) / 1024
        if np.linalg.matrix_rank(G) == G.shape[1]:
            return G * 2.0 ** rng.integers(-8, 9, (n, 1))
