"""Quasi-linear systems with interval coefficients."""

from __future__ import annotations

from typing import ClassVar

from numpy.typing import ArrayLike

from .._convert import as_array, broadcast_batches, expect, zeros
from .._kernel import Kernel
from .._sets._ellipsoid import Ellipsoid
from .._sets._interval import Interval
from .._types import Array, Shape
from .._value import Value

_OWN = {
    "A": Kernel("copy_table", {"table": "A"}),
    "state_terms": Kernel("copy_tables", {"tables": "state_terms"}),
    "B": Kernel("copy_table", {"table": "B"}),
}


def _coefficients(value: ArrayLike | Interval, name: str, core: int) -> tuple[Array, Array]:
    """Return a midpoint and a radius that no caller can write to."""
    if isinstance(value, Interval):
        return value._midpoint, value._radius
    midpoint = as_array(value, name)
    if midpoint.ndim >= core:  # else the caller says what shape was wanted
        (midpoint,) = _OWN[name](midpoint)
    return midpoint, zeros(*midpoint.shape[-core:])


def batch_of(array: Array, name: str, *wanted: int | str) -> Shape:
    """Return the batch shape of an array whose last axes are as wanted. A letter is any length."""
    core = array.shape[-len(wanted) :]
    if len(core) < len(wanted) or any(
        isinstance(w, int) and w != length for w, length in zip(wanted, core, strict=True)
    ):
        listed = ", ".join(map(str, wanted))
        raise ValueError(f"{name} must have shape (..., {listed}), but has shape {array.shape}")
    return array.shape[: -len(wanted)]


class QuasiLinearModel(Value):
    """The system ``x+ = (A + sum(x[i] * state_terms[i])) @ x + B @ u + w``, or a batch of them.

    A coefficient that is an `Interval` may take any value in it, and another at every step.

    Parameters
    ----------
    A : array_like or Interval, shape (..., n, n)
    state_terms : array_like or Interval, shape (..., n, n, n), optional
        ``state_terms[i, j, k]`` is the coefficient of ``x[i] * x[k]`` in ``x+[j]``. Zeros cost
        nothing. For any other nonlinearity, give `predict` an interval `A` at each step.
    B : array_like or Interval, shape (..., n, p), optional
    noise : Interval of shape (..., n), or Ellipsoid, optional
        The set in which w lies. It need not be centered.

    Examples
    --------
    The logistic map ``x+ = r x (1 - x)``, with r known to lie between 2.7 and 2.8:

    >>> model = QuasiLinearModel(Interval([[2.7]], [[2.8]]), state_terms=Interval([[[-2.8]]], -2.7))
    >>> model.dim
    1
    """

    # In the order in which the kernels take them.
    _fields: ClassVar = {
        "_noise_center": 1,
        "_noise_radius": 1,
        "_noise_factor": 2,
        "_terms": 3,
        "_term_radii": 3,
        "_B": 2,
        "_B_radius": 2,
        "_A": 2,
        "_A_radius": 2,
    }
    _shown = ("A", "state_terms", "B")
    _terms: Array
    _term_radii: Array
    _B: Array
    _B_radius: Array
    _A: Array
    _A_radius: Array

    def __init__(
        self,
        A: ArrayLike | Interval,
        *,
        state_terms: ArrayLike | Interval | None = None,
        B: ArrayLike | Interval | None = None,
        noise: Interval | Ellipsoid | None = None,
    ) -> None:
        linear = _coefficients(A, "A", 2)
        batch_of(linear[0], "A", "n", "n")
        n = linear[0].shape[-1]
        if n == 0:
            raise ValueError(f"A must have at least one state, but has shape {linear[0].shape}")
        batches = {"A": batch_of(linear[0], "A", n, n)}
        terms, gain = (zeros(0, n, n),) * 2, (zeros(n, 0),) * 2
        if state_terms is not None:
            terms = _coefficients(state_terms, "state_terms", 3)
            batches["state_terms"] = batch_of(terms[0], "state_terms", n, n, n)
        if B is not None:
            gain = _coefficients(B, "B", 2)
            batches["B"] = batch_of(gain[0], "B", n, "p")
        disturbance = zeros(n), zeros(n), zeros(n, n)
        if noise is not None:
            expect(noise, "noise", Interval, Ellipsoid)
            if isinstance(noise, Interval):
                disturbance = noise._midpoint, noise._radius, zeros(n, n)
            else:
                disturbance = noise._center, zeros(n), noise._factor
            batches["noise"] = batch_of(disturbance[0], "noise", n)
        broadcast_batches(**batches)
        parts = *disturbance, *terms, *gain, *linear
        self._store_checked(**dict(zip(self._fields, parts, strict=True)))

    def _arguments(self) -> list[Array]:
        return [part for _, part, _ in self._parts()]

    @property
    def dim(self) -> int:
        """The number of states."""
        return int(self._A.shape[-1])

    @property
    def A(self) -> Interval:
        """The linear part, shape (..., n, n)."""
        return Interval.from_midpoint(self._A, self._A_radius)

    @property
    def state_terms(self) -> Interval | None:
        """The quadratic part, shape (..., n, n, n), if there is one."""
        if not self._terms.shape[-3]:
            return None
        return Interval.from_midpoint(self._terms, self._term_radii)

    @property
    def B(self) -> Interval | None:
        """The gain of the inputs, shape (..., n, p), if there are any."""
        return Interval.from_midpoint(self._B, self._B_radius) if self._B.shape[-1] else None
