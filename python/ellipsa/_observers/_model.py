"""Quasi-linear systems with interval coefficients."""

from __future__ import annotations

from typing import Any, ClassVar

from numpy.typing import ArrayLike

from .. import _copies
from .._convert import broadcast_batches, expect, shaped
from .._sets import Ellipsoid, Interval
from .._types import Array
from .._value import Value


def _coefficients(
    value: ArrayLike | Interval, name: str, *core: int | str
) -> tuple[Array, Array | None]:
    """Return a midpoint that no caller can write to, and a radius if there is one."""
    if isinstance(value, Interval):
        return shaped(value._midpoint, name, *core), value._radius
    return _copies.table(shaped(value, name, *core), name, 2 if len(core) == 2 else 3), None


def _interval(midpoint: Array, radius: Array | None) -> Interval:
    return Interval.from_midpoint(midpoint, 0 if radius is None else radius)


class QuasiLinearModel(Value):
    """The system ``x+ = (A + sum(x[i] * state_terms[i])) @ x + B @ u + w``, or a batch of them.

    A coefficient that is an `Interval` may take any value in it, and another at every step.

    Parameters
    ----------
    A : array_like or Interval, shape (..., n, n)
    state_terms : array_like or Interval, shape (..., n, n, n), optional
        ``state_terms[i, j, k]`` is the coefficient of ``x[i] * x[k]`` in ``x+[j]``. Zeros cost
        nothing. For any other nonlinearity, give a function to `SetObserver.run`.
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
    _zero_if_absent = tuple(name for name in _fields if name != "_A")
    _shown = ("A", "state_terms", "B")
    _terms: Array | None
    _term_radii: Array | None
    _B: Array | None
    _B_radius: Array | None
    _A: Array
    _A_radius: Array | None

    def __init__(
        self,
        A: ArrayLike | Interval,
        *,
        state_terms: ArrayLike | Interval | None = None,
        B: ArrayLike | Interval | None = None,
        noise: Interval | Ellipsoid | None = None,
    ) -> None:
        if callable(A):
            raise TypeError(
                "A must be a matrix here: give the identity, and the function to the run or "
                "predict of a SetObserver"
            )
        parts: dict[str, Any] = {}
        parts["_A"], parts["_A_radius"] = _coefficients(A, "A", "n", "n")
        *batch, _, n = shape = parts["_A"].shape
        if n == 0:
            raise ValueError(f"A must have at least one state, but has shape {shape}")
        batches = {"A": tuple(batch)}
        if state_terms is not None:
            parts["_terms"], parts["_term_radii"] = _coefficients(
                state_terms, "state_terms", n, n, n
            )
            batches["state_terms"] = parts["_terms"].shape[:-3]
        if B is not None:
            parts["_B"], parts["_B_radius"] = _coefficients(B, "B", n, "p")
            batches["B"] = parts["_B"].shape[:-2]
        if noise is not None:
            expect(noise, "noise", Interval, Ellipsoid)
            if isinstance(noise, Interval):
                parts.update(_noise_center=noise._midpoint, _noise_radius=noise._radius)
            else:
                parts.update(_noise_center=noise._center, _noise_factor=noise._factor)
            batches["noise"] = shaped(parts["_noise_center"], "noise", n).shape[:-1]
        broadcast_batches(**batches)
        if B is not None and not parts["_B"].shape[-1]:  # a gain of no inputs
            parts.update(_B=None, _B_radius=None)
        self._store_checked(**parts)

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        # Absent terms and an absent B were arrays with an empty axis.
        return {
            name: part for name, part in parts.items() if 0 not in part.shape[-cls._fields[name] :]
        }

    @property
    def dim(self) -> int:
        """The number of states."""
        return int(self._A.shape[-1])

    @property
    def A(self) -> Interval:
        """The linear part, shape (..., n, n)."""
        return _interval(self._A, self._A_radius)

    @property
    def state_terms(self) -> Interval | None:
        """The quadratic part, shape (..., n, n, n), if there is one."""
        return None if self._terms is None else _interval(self._terms, self._term_radii)

    @property
    def B(self) -> Interval | None:
        """The gain of the inputs, shape (..., n, p), if there are any."""
        return None if self._B is None else _interval(self._B, self._B_radius)
