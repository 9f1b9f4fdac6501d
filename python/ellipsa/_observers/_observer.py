"""What the two guaranteed observers share."""

from __future__ import annotations

from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike

from .. import _copies
from .._convert import as_array, broadcast_batches, shaped
from .._estimator import Estimator, R, State
from .._kernel import Kernel
from .._sets import Ellipsoid, Interval, ThickEllipsoid
from .._sets._interval import split
from .._types import Array
from ._model import QuasiLinearModel

_own_bounds = Kernel("copy_strips", names={"rows": "observation", "bounds": "noise_bound"})


class ObserverState(State):
    """What an observer knows at one time."""

    _shown = ("lower", "upper", "consistent")
    _lower: Array
    _upper: Array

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


S = TypeVar("S", bound=ObserverState)
Prior = Ellipsoid | ThickEllipsoid | Interval


class Observer(Estimator[S, R]):
    """A model with its sensors. A subclass supplies the kernel and the first state."""

    _fields: ClassVar = {"_model": 0, "_observation": 2, "_noise_bound": 1}
    _priors = Ellipsoid, ThickEllipsoid, Interval
    _model: QuasiLinearModel
    _observation: Array
    _noise_bound: Array

    def _equip(
        self, model: QuasiLinearModel, observation: ArrayLike, noise_bound: ArrayLike, **shared: Any
    ) -> None:
        if callable(observation) or isinstance(observation, Interval):
            raise TypeError(
                "observation must be a matrix here: give a function or an Interval to the run or "
                "update of a SetObserver"
            )
        rows = _copies.table(shaped(observation, "observation", "m", model.dim), "observation")
        bounds = _own_bounds(rows=rows, bounds=noise_bound).bounds
        broadcast_batches(
            model=model.batch_shape, observation=rows.shape[:-2], noise_bound=bounds.shape[:-1]
        )
        self._store_checked(_model=model, _observation=rows, _noise_bound=bounds, **shared)

    def _arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        if self._model._B is None and given.get("u") is not None:
            raise ValueError("u is given, but the model has no B")
        return given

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
        midpoint, radius = split(A)
        return self._step(state, predict=True, u=u, A=midpoint, A_radius=radius)

    def run(
        self, prior: Prior | S, y: ArrayLike, u: ArrayLike | None = None, *, progress: bool = False
    ) -> R:
        """Predict, then update, for each of T steps and each track of a batch.

        Parameters
        ----------
        prior : Ellipsoid, ThickEllipsoid, Interval of shape (..., n), or ``track.final``
            Holds the true state one step before the first measurement. It may be flat.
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
        return self._run(prior, progress, z=as_array(y, "y"), u=u)
