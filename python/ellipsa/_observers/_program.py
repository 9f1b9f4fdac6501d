"""Certified bounds from a linear program, on SciPy's HiGHS (the extra ``refine``).

The solver's value is never used. Any multipliers give a true bound, which is computed from them
with a margin for rounding (Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear
programming"). So a solver that errs can only make a bound wider.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._options import settings
from .._types import Array

try:
    from scipy import sparse
    from scipy.optimize import linprog
except ImportError:
    raise ImportError("refine needs SciPy: pip install 'ellipsa[refine]'") from None

_UNDERFLOW = 1e-290


class Contradiction(Exception):
    """No sequence of states fits the model and the readings. That is proved."""


class Program:
    """All states of a run, between `lower` and `upper` (T + 1, n), tied by links and strips.

    Link t is ``x[t + 1] in J[t] @ x[t] + b[t] +- r[t]``. Strip k of step t is
    ``abs(values[t, k] - normals[t, k] @ x[t + 1]) <= bounds[t, k]``, unless its value is NaN.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        links: tuple[Array, Array, Array],
        strips: tuple[Array, Array, Array],
    ) -> None:
        (J, b, r), (normals, values, bounds) = links, strips
        steps, n = b.shape
        present = ~np.isnan(values)
        self._matrix = sparse.vstack(
            [
                sparse.eye(steps * n, lower.size, n)
                - _rows(J.reshape(-1, n), np.arange(steps * n) // n, lower.size),
                _rows(normals[present], np.nonzero(present)[0] + 1, lower.size),
            ],
            "csr",
        )
        self._sizes = abs(self._matrix)
        self._middle, self._radius = (
            np.r_[b.ravel(), values[present]],
            np.r_[r.ravel(), bounds[present]],
        )
        self._lower, self._upper = lower.ravel(), upper.ravel()
        # Three more roundings than the longest sum, and two for the ends of a constraint.
        longest = np.bincount(self._matrix.indices).max(initial=0)
        self._margin = settings.get().margins * (longest + 6) * 2.0**-52

        # The solver sees each state and each slack on [-1, 1], and each equation at unit size.
        center, self._half = (self._lower + self._upper) / 2, (self._upper - self._lower) / 2
        self._scales = self._sizes @ self._half + self._radius + _UNDERFLOW
        columns = [self._matrix @ sparse.diags(self._half), sparse.diags(-self._radius)]
        self._equations = sparse.diags(1 / self._scales) @ sparse.hstack(columns, "csr")
        self._targets = (self._middle - self._matrix @ center) / self._scales

    def least(self, step: int, direction: Array) -> float:
        """Return a lower bound of ``direction @ x[step]``, or minus infinity if it finds none."""
        cost = np.zeros(self._half.size)
        cost[step * len(direction) :][: len(direction)] = direction
        scale = abs(cost) @ self._half
        if not 0 < scale < np.inf:
            return -np.inf
        scaled = np.r_[cost * self._half / scale, np.zeros(self._radius.size)]
        fit = self._solve(scaled, self._equations, (-1, 1))
        if fit is None:
            self.check()
            return -np.inf
        return self._certify(cost, scale * fit)

    def check(self) -> None:
        """Raise `Contradiction` if the least violation of the equations proves one."""
        rows, columns = self._equations.shape
        equations = sparse.hstack([self._equations, sparse.eye(rows), -sparse.eye(rows)], "csr")
        limits = np.repeat([[-1, 1], [0, np.inf]], [columns, 2 * rows], axis=0)
        fit = self._solve(np.repeat([0.0, 1], [columns, 2 * rows]), equations, limits)
        if fit is not None and self._certify(np.zeros(self._half.size), fit) > 0:
            raise Contradiction

    def _solve(self, cost: Array, equations: Any, limits: Any) -> Array | None:
        """Return the multipliers of the unscaled constraints, if the solver finds an optimum."""
        if not (np.isfinite(self._targets).all() and np.isfinite(self._scales).all()):
            return None
        fit = linprog(cost, A_eq=equations, b_eq=self._targets, bounds=limits)
        return fit.eqlin.marginals / self._scales if fit.status == 0 else None

    def _certify(self, cost: Array, multipliers: Array) -> float:
        """Bound cost @ x = multipliers @ (matrix @ x) + rest @ x, term by term."""
        rest, weights = cost - self._matrix.T @ multipliers, abs(multipliers)
        terms = np.r_[
            multipliers * self._middle,
            -weights * self._radius,
            np.minimum(rest * self._lower, rest * self._upper),
        ]
        reach = np.maximum(abs(self._lower), abs(self._upper))
        size = abs(terms).sum() + (abs(cost) + self._sizes.T @ weights) @ reach
        if not size < 1e300:
            return -np.inf
        # A product of a multiplier and a coefficient may underflow, and then meets a state's reach.
        floor = _UNDERFLOW * max(1.0, 1e-18 * reach.sum()) * (self._margin > 0)
        return float(math.fsum(terms) - self._margin * size - floor)


def _rows(entries: Array, steps: Any, width: int) -> Any:
    """Return the sparse matrix whose row i applies ``entries[i]`` to the state of ``steps[i]``."""
    count, n = entries.shape
    columns = (steps[:, None] * n + np.arange(n)).ravel()
    matrix = sparse.csr_array(
        (entries.ravel(), columns, np.arange(count + 1) * n), (count, width), copy=True
    )
    matrix.eliminate_zeros()
    return matrix
