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


def _eliminated(matrix):
    """The Schur complement in the last entry, or None if the rest is indefinite or does not span.

    This is Bareiss's elimination, in integers.
    """
    ratios = [[entry.as_integer_ratio() for entry in row] for row in matrix]
    common = math.lcm(*(below for row in ratios for _, below in row))
    rest, divisor = [[above * (common // below) for above, below in row] for row in ratios], 1
    while len(rest) > 1:
        (pivot, *top), *others = rest
        if pivot < 0 or (pivot == 0 and any(top)):
            return None
        rest = [
            [(pivot * a - first * b) // divisor for a, b in zip(row, top, strict=True)]
            if pivot
            else row
            for first, *row in others
        ]
        divisor = pivot or divisor
    return Fraction(rest[0][0], divisor * common)


def is_semidefinite(matrix):
    last = _eliminated(np.array(matrix, dtype=object).tolist())
    return last is not None and last >= 0


def squared_gauge(shape, offset):
    """Offset' shape^+ offset. It is infinite off the plane, or if the shape is indefinite."""
    bordered = [[*row, entry] for row, entry in zip(shape.tolist(), offset, strict=True)]
    last = _eliminated([*bordered, [*offset, 0]])
    return math.inf if last is None else -last


def holds(ellipsoid, point):
    """Whether the stored center and shape matrix hold a rational point."""
    return squared_gauge(ellipsoid.shape_matrix, point - rational(ellipsoid.center)) <= 1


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
