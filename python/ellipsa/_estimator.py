"""What every recursive estimator does. Its loop over time is in cpp/batch/loop.hpp."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._convert import as_array, broadcast_batches, expect
from ._kernel import Kernel
from ._sets import Ellipsoid
from ._types import Array, Verdicts
from ._value import Value, frozen


class State(Value):
    """What an estimator knows at one time."""

    _consistent: Verdicts

    @property
    def dim(self) -> int:
        """The number of states."""
        raise NotImplementedError

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The set that goes with this state."""
        raise NotImplementedError

    @property
    def consistent(self) -> Verdicts:
        """False if the update that gave this state contradicted the model, and was left out."""
        return self._consistent[()]


class StateWithReadings(State):
    """A state that tells which readings it has used."""

    _ragged = ("_accepted",)
    _accepted: NDArray[np.bool_]

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        return {"_accepted": np.zeros(0, bool)} | parts

    @property
    def accepted(self) -> NDArray[np.bool_]:
        """Whether the update that gave this state used each reading, shape (..., m).

        False for a missing reading, and after `start` or `predict`. In a state that was stored
        before there was this property, m is zero.
        """
        return self._accepted.view()


S = TypeVar("S", bound=State)


class Track(Generic[S], Value):
    """What an estimator knew after each of T steps.

    It has every property of its state, with an axis of length T after the batch axes. An index
    picks tracks, not steps.
    """

    # The steps are a batch of states, without what only the last one needs to go on.
    _fields: ClassVar = {"_steps": 1, "_final": 0}
    _shown: ClassVar[tuple[str, ...]] = ("final",)
    _steps: S
    _final: S

    def __init_subclass__(cls, *, state: type[State] | None = None) -> None:
        super().__init_subclass__()
        for name in dir(state) if state else ():
            own = getattr(state, name)
            if isinstance(own, property) and not hasattr(cls, name):
                read = property(lambda track, name=name: getattr(track._steps, name))  # type: ignore[misc]
                read.__doc__ = f"For each step: {own.__doc__}"
                setattr(cls, name, read)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        if "_steps" in parts:
            steps = {name: part for name, part, _ in parts["_steps"]._parts()}
        else:  # the arrays of the steps stood in the track itself
            steps = {name: parts.pop(name) for name in parts["_final"]._fields if name in parts}
        steps = parts["_final"]._upgraded(steps)
        steps = {name: part for name, part in steps.items() if name not in ("_envelope", "_link")}
        return parts | {"_steps": parts["_final"]._of(**steps)}

    @property
    def dim(self) -> int:
        """The number of states."""
        return self._final.dim

    @property
    def final(self) -> S:
        """The state after the last step, which `run` takes as a prior."""
        return self._final


R = TypeVar("R", bound=Track[Any])


class Estimator(Generic[S, R], Value):
    """An immutable model, which takes states from one step to the next.

    A subclass names its kernel, the keyword under which that takes the estimator, and what `run`
    calls the measurements. The kernel also takes `state`, `z` and `u`, and gives `steps` and
    `final`. Any other argument that has the axis T passes through `_step` and `_run` by name.
    """

    _state_type: type[S]
    _track_type: type[R]
    #: What `start` takes beside a state.
    _priors: ClassVar[tuple[type, ...]] = ()
    _keyword: ClassVar[str]
    _one_step: ClassVar[Kernel]
    _all_steps: ClassVar[Kernel]

    def __init_subclass__(cls, *, kernel: str = "", keyword: str = "", series: str = "z") -> None:
        super().__init_subclass__()
        if kernel:
            cls._keyword = keyword
            cls._one_step = Kernel(kernel, one_step=True)
            cls._all_steps = Kernel(kernel, names={"state": "prior", "z": series})

    def _first_state(self, prior: Any) -> S:
        raise NotImplementedError

    def _check(self, state: S, name: str) -> None:
        """Refuse a state that does not suit the model."""
        if state.dim != (dim := self.dim):  # type: ignore[attr-defined]
            raise ValueError(f"{name} has dimension {state.dim}, but the {self._keyword} has {dim}")

    def _arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the keywords of the kernel, from those of one call."""
        return given

    def start(self, prior: Any) -> S:
        """Return the state before the first step, for each model of a batch.

        Parameters
        ----------
        prior
            For an observer an `Ellipsoid`, a `ThickEllipsoid` or an `Interval` of shape (..., n).
            For the filter a `TruncatedGaussian`. Or the estimator's own state, taken as it is.
        """
        expect(prior, "prior", *self._priors, self._state_type)
        state = prior if isinstance(prior, self._state_type) else self._first_state(prior)
        self._check(state, "prior")
        batches = {self._keyword: self._batch_shape, "prior": state._batch_shape}
        return cast(S, frozen(state, broadcast_batches(**batches)))

    def predict(self, state: S, u: ArrayLike | None = None) -> S:
        """Return the state one step later, under the input `u`, shape (..., p), if there is one."""
        return self._step(state, predict=True, u=u)

    def update(self, state: S, z: ArrayLike) -> S:
        """Return the state given the measurements `z`, shape (..., m), in which NaN is missing.

        Where they contradict the model, the result is `state` with `consistent` False.
        """
        return self._step(state, update=True, z=as_array(z, "z"))

    def run(
        self, prior: Any, z: ArrayLike, u: ArrayLike | None = None, *, progress: bool = False
    ) -> R:
        """Predict, then update, for each of T steps and each track of a batch.

        Parameters
        ----------
        prior
            What `start` takes, such as the `final` of another track. It stands one step before the
            first measurement.
        z : array_like, shape (..., T, m)
            A NaN is a missing entry. The others of its step are still used.
        u : array_like, shape (..., T, p), optional
            The input that leads to each step.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            It has every property of the state, such as ``ellipsoid`` and ``consistent``, with an
            axis T after the batch axes: what `predict` and `update` give, bit for bit. Its
            ``final`` is the last state.
        """
        return self._run(prior, progress, z=as_array(z, "z"), u=u)

    def _expect_state(self, state: S) -> None:
        if not isinstance(state, self._state_type):
            raise TypeError(
                f"state must be of type {self._state_type.__name__}, as start, predict, update and "
                f"a track's final give it, not {type(state).__name__}"
            )

    def _step(self, state: S, **given: Any) -> S:
        self._expect_state(state)
        self._check(state, "state")
        given.setdefault(self._keyword, self)
        final: S = self._one_step(state=state, **self._arguments(given)).final
        return final

    def _run(self, prior: Any, progress: bool, **given: Any) -> R:
        state = self.start(prior)
        given.setdefault(self._keyword, self)
        call = self._all_steps.with_bar if progress else self._all_steps
        results = vars(call(state=state, predict=True, update=True, **self._arguments(given)))
        if not results["steps"].batch_shape[-1]:
            results["final"] = state
        return self._track_type._of(**{f"_{name}": part for name, part in results.items()})


def no_envelope(n: int) -> Array:
    """Return the envelope of a new state, which its first prediction fills in.

    It caps the directions that no sensor sees. Only cpp/sets/envelope_arguments.hpp reads it.
    """
    return np.zeros(2 * n * n + n + 1)
