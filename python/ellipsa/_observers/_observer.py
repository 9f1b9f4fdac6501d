"""What the two guaranteed observers share: their arguments, their steps and their results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar, cast

from numpy.typing import ArrayLike

from .._convert import as_array, broadcast_batches, expect, zeros
from .._estimator import BOTH, PREDICT, UPDATE, as_step, run_kernel
from .._kernel import Kernel
from .._sets import _ellipsoid
from .._sets._ellipsoid import Ellipsoid
from .._sets._interval import Interval, split
from .._sets._thick_ellipsoid import ThickEllipsoid
from .._types import Array, Verdicts
from .._value import Value, frozen
from ._model import QuasiLinearModel, batch_of

_own_observation = Kernel("copy_table", {"table": "observation"})
_own_bounds = Kernel("copy_strips", {"rows": "observation", "bounds": "noise_bound"})


class ObserverState(Value):
    """What an observer knows at one time."""

    _shown = ("lower", "upper", "consistent")
    _lower: Array
    _upper: Array
    _consistent: Verdicts

    @classmethod
    def _from_results(cls: type[S], results: Sequence[Array]) -> S:
        """Take the outputs of the observer's kernel."""
        raise NotImplementedError

    def _arguments(self) -> Sequence[Array]:
        """Return the last inputs of the observer's kernel."""
        raise NotImplementedError

    @property
    def dim(self) -> int:
        """The number of states."""
        return int(self._lower.shape[-1])

    @property
    def lower(self) -> Array:
        """A lower bound of each state, shape (..., n). Read-only."""
        return self._lower.view()

    @property
    def upper(self) -> Array:
        """An upper bound of each state, shape (..., n). Read-only."""
        return self._upper.view()

    @property
    def consistent(self) -> Verdicts:
        """False if the update that gave this state contradicted the model, and was left out."""
        return self._consistent[()]

    @property
    def ellipsoid(self) -> Ellipsoid:
        """An ellipsoid that holds the state."""
        raise NotImplementedError


S = TypeVar("S", bound=ObserverState)


class ObserverTrack(Generic[S], Value):
    """What an observer knew after each of T steps."""

    _fields: ClassVar = {"_steps": 1, "_final": 0}
    _shown = ("final",)
    _steps: S
    _final: S

    @property
    def dim(self) -> int:
        """The number of states."""
        return self._final.dim

    @property
    def lower(self) -> Array:
        """A lower bound of each state, shape (..., T, n). Read-only."""
        return self._steps.lower

    @property
    def upper(self) -> Array:
        """An upper bound of each state, shape (..., T, n). Read-only."""
        return self._steps.upper

    @property
    def consistent(self) -> Verdicts:
        """False, shape (..., T), at each step whose measurements contradicted the model."""
        return self._steps.consistent

    @property
    def ellipsoid(self) -> Ellipsoid:
        """Ellipsoids that hold the state, with batch shape (..., T)."""
        return self._steps.ellipsoid

    @property
    def final(self) -> S:
        """The state after the last step, which `run` takes as a prior."""
        return self._final


R = TypeVar("R", bound=ObserverTrack[Any])
Prior = Ellipsoid | ThickEllipsoid | Interval


class Observer(Generic[S, R], Value):
    """A model with its sensors. A subclass supplies the kernel and the first state."""

    _fields: ClassVar = {"_model": 0, "_observation": 2, "_noise_bound": 1}
    _model: QuasiLinearModel
    _observation: Array
    _noise_bound: Array

    _state_type: type[S]
    _track_type: type[R]
    #: One kernel, which calls its state "state" in the first and "prior" in the second.
    _kernels: ClassVar[tuple[Kernel, Kernel]]

    def _equip(
        self, model: QuasiLinearModel, observation: ArrayLike, noise_bound: ArrayLike, **shared: Any
    ) -> None:
        rows = as_array(observation, "observation")
        batch = batch_of(rows, "observation", "m", model.dim)
        (rows,) = _own_observation(rows)
        _, bounds = _own_bounds(rows, noise_bound, 0.0, options=(False,))
        broadcast_batches(model=model.batch_shape, observation=batch, noise_bound=bounds.shape[:-1])
        self._store_checked(_model=model, _observation=rows, _noise_bound=bounds, **shared)

    def _first_state(self, prior: Prior) -> S:
        raise NotImplementedError

    def _last_arguments(self, state: S) -> Sequence[ArrayLike]:
        return state._arguments()

    @property
    def dim(self) -> int:
        """The number of states."""
        return self._model.dim

    @property
    def model(self) -> QuasiLinearModel:
        """The system."""
        return self._model

    @property
    def observation(self) -> Array:
        """The rows that are measured, shape (..., m, n). Read-only."""
        return self._observation.view()

    @property
    def noise_bound(self) -> Array:
        """The largest error of each measurement, shape (..., m). Read-only."""
        return self._noise_bound.view()

    def start(self, prior: Prior | S) -> S:
        """Return the state before the first step, for each observer of a batch.

        Parameters
        ----------
        prior : Ellipsoid, ThickEllipsoid, or Interval of shape (..., n)
            A set that holds the true state. It may be flat. A state is taken as it is.
        """
        expect(prior, "prior", Ellipsoid, ThickEllipsoid, Interval, self._state_type)
        if isinstance(prior, Interval):
            batch_of(prior._lower, "prior", self.dim)
        elif prior.dim != self.dim:
            raise ValueError(
                f"prior must have dimension {self.dim} to match model, not {prior.dim}"
            )
        if isinstance(prior, Ellipsoid | ThickEllipsoid | Interval):
            prior = self._first_state(prior)
        batch = broadcast_batches(observer=self.batch_shape, prior=prior.batch_shape)
        return cast(S, frozen(prior, batch))

    def predict(
        self, state: S, u: ArrayLike | None = None, A: ArrayLike | Interval | None = None
    ) -> S:
        """Return the state one step later.

        Parameters
        ----------
        state
            From `start`, `predict` or `update`.
        u : array_like, shape (..., p), optional
            The input, for a model with a `B`. None means zero.
        A : array_like or Interval, shape (..., n, n), optional
            Takes the place of the model's `A` in this step. For a system ``x+ = A(x) @ x``, give an
            interval that holds A(x) for every x between ``state.lower`` and ``state.upper``.
        """
        expect(state, "state", self._state_type)
        inputs = self._inputs(None if u is None else as_step(u, "u"), 1)
        missing = zeros(1, self._noise_bound.shape[-1])
        return self._steps(state, missing, inputs, PREDICT, A=A)[..., 0]

    def update(self, state: S, z: ArrayLike) -> S:
        """Return the state given the measurements `z`, shape (..., m), in which NaN is missing.

        Where they contradict the model, the result is `state` with `consistent` False.
        """
        expect(state, "state", self._state_type)
        return self._steps(state, as_step(z, "z"), self._inputs(None, 1), UPDATE)[..., 0]

    def run(
        self, prior: Prior | S, y: ArrayLike, u: ArrayLike | None = None, *, progress: bool = False
    ) -> R:
        """Predict, then update, for each of T steps and each track of a batch.

        Parameters
        ----------
        prior : Ellipsoid, ThickEllipsoid, Interval, or ``track.final``
            Holds the true state one step before the first measurement.
        y : array_like, shape (..., T, m)
            A NaN is a missing measurement.
        u : array_like, shape (..., T, p), optional
            The input that leads to each step, for a model with a `B`. None means zero.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            With `lower`, `upper`, `ellipsoid` and `consistent` for each step, and `final`. They
            equal those of `predict` and `update` bit for bit.
        """
        state, y = self.start(prior), as_array(y, "y")
        inputs = self._inputs(u, y.shape[-2] if y.ndim > 1 else 0)
        steps = self._steps(state, y, inputs, BOTH, progress=progress)
        final = steps[..., -1] if steps.batch_shape[-1] else state
        return self._track_type._of(_steps=steps, _final=final)

    def _inputs(self, u: ArrayLike | None, steps: int) -> ArrayLike:
        count = self._model._B.shape[-1]
        if u is not None and not count:
            raise ValueError("u is given, but the model has no B")
        return zeros(steps, count) if u is None else u

    def _steps(
        self,
        state: S,
        y: ArrayLike,
        u: ArrayLike,
        stages: tuple[bool, bool],
        *,
        A: ArrayLike | Interval | None = None,
        progress: bool = False,
    ) -> S:
        """Return the states after each step, along a last batch axis."""
        model: list[ArrayLike] = [*self._model._arguments()]
        if A is not None:
            model[-2:] = split(A, self.dim, self.dim)
        sensors = self._observation, self._noise_bound
        arguments = *model, *sensors, y, u, *self._last_arguments(state)
        options = *stages, _ellipsoid.OUTWARD
        results = run_kernel(
            self._kernels[stages == BOTH], *arguments, options=options, progress=progress
        )
        return self._state_type._from_results(results)
