"""The observer of Rauh, Bourgois and Jaulin, which carries a thick ellipsoid."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._convert import choice, expect
from .._estimator import Track
from .._sets._ellipsoid import Ellipsoid
from .._sets._interval import Interval
from .._sets._thick_ellipsoid import ThickEllipsoid, as_thick
from ._model import QuasiLinearModel
from ._observer import Observer, ObserverState, Prior
from ._set_observer import enclosing_state


class ThickState(ObserverState):
    """A thick ellipsoid, and a box; the box and the outer set each hold the true state."""

    _fields: ClassVar = {"_lower": 1, "_upper": 1, "_consistent": 0, "_thick": 0}
    _thick: ThickEllipsoid

    @property
    def thick(self) -> ThickEllipsoid:
        """The outer set, and an inner set of states that the data cannot rule out."""
        return self._thick

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The outer set."""
        return self._thick.outer


class ThickTrack(Track[ThickState], state=ThickState):
    """The result of `ThickObserver.run`: `final`, and a `ThickState` for each step.

    So it has `lower` and `upper` (..., T, n), `thick`, `ellipsoid` and `consistent` (..., T).
    """


def _state_numbers(states: Iterable[int], dim: int) -> tuple[int, ...]:
    try:
        listed = list(states)
        if any(isinstance(state, bool | np.bool_) for state in listed):
            raise TypeError
        numbers = [operator.index(state) for state in listed]
    except TypeError:
        raise TypeError(f"constant_states must be a sequence of integers, not {states!r}") from None
    if not all(-dim <= number < dim for number in numbers):
        raise ValueError(f"constant_states must be among the {dim} states, but are {numbers}")
    return tuple(sorted({number % dim for number in numbers}))


class ThickObserver(
    Observer[ThickState, ThickTrack], kernel="thick_observer", keyword="observer", series="y"
):
    """The observer of Rauh, Bourgois and Jaulin, with outer and inner sets.

    Its outer bounds hold at every step, but are much wider than those of `SetObserver`, and grow
    at each update in any direction that is not observable. The inner set holds states that cannot
    be ruled out. It need not hold the true state, and is usually gone after a few steps. An
    `Interval` as the prior has none.

    Parameters
    ----------
    model : QuasiLinearModel
    observation : array_like, shape (..., m, n)
    noise_bound : array_like, shape (..., m)
        ``abs(y - observation @ x) <= noise_bound`` at every step. One number may stand for all.
    constant_states : sequence of int
        States that the model leaves exactly as they are. Their bounds never widen, and each update
        takes those bounds as one more, virtual, measurement.
    keep : {"outer", "inner"}
        Which of the two bounds of a correction keeps its own shape, while the other is fitted to
        it. ``"inner"`` is equation (49), which the paper prefers: a larger inner set, for a larger
        outer one. Where a correction has no inner set, the outer bound keeps its shape.

    Examples
    --------
    >>> observer = ThickObserver(QuasiLinearModel(Interval([[0.9]], [[1.1]])), [[1]], 0.5)
    >>> T = observer.predict(observer.start(Ellipsoid.ball([0], 1))).thick
    >>> print(f"{T.inner_radius:.3f} {T.outer_radius:.3f}")
    0.900 1.100
    """

    _settings = ("_constant_states", "_keep")
    _unchanged_since = 4
    _shown = ("model", "observation", "noise_bound", "constant_states", "keep")
    _constant_states: tuple[int, ...]
    _keep: Literal["outer", "inner"]
    _state_type = ThickState
    _track_type = ThickTrack

    def __init__(
        self,
        model: QuasiLinearModel,
        observation: ArrayLike,
        noise_bound: ArrayLike,
        *,
        constant_states: Iterable[int] = (),
        keep: Literal["outer", "inner"] = "outer",
    ) -> None:
        expect(model, "model", QuasiLinearModel)
        choice(keep, "keep", ("outer", "inner"))
        constant = _state_numbers(constant_states, model.dim)
        self._equip(model, observation, noise_bound, _constant_states=constant, _keep=keep)

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        return parts | {"_keep": "outer"}

    @property
    def constant_states(self) -> tuple[int, ...]:
        """The states that get virtual measurements."""
        return self._constant_states

    @property
    def keep(self) -> Literal["outer", "inner"]:
        """The bound that keeps its own shape in a correction."""
        return self._keep

    def _first_state(self, prior: Prior) -> ThickState:
        around = enclosing_state(prior, self.dim)
        if isinstance(prior, Interval):
            # Of the shape that holds the box, with no inner set.
            held = as_thick(around.ellipsoid)
            outer = held._outer if held._doubt is None else held._outer * (1 + held._doubt)
            thick = held._of(
                _center=held._center, _factor=held._factor, _inner=0 * outer, _outer=outer
            )
        else:
            thick = as_thick(prior)
        return ThickState._of(
            _lower=around._lower, _upper=around._upper, _consistent=around._consistent, _thick=thick
        )

    def _arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        own = {"constant_states": self._constant_states or None, "keep": self._keep}
        return super()._arguments(given) | own
