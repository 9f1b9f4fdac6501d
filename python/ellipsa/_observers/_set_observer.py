"""The recommended guaranteed observer, which carries an ellipsoid and a box."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._convert import as_array, choice, expect, shaped, zeros
from .._estimator import StateWithReadings, Track, no_envelope
from .._kernel import Kernel
from .._options import options
from .._sets import Ellipsoid, Interval
from .._types import Array
from ._changes import Coefficients, motion, sensing
from ._model import QuasiLinearModel
from ._observer import Observer, ObserverState, Prior
from ._refine import RefinedBounds, Refiner, step_number

_start = Kernel(
    "set_observer_start",
    names={name: f"prior.{name}" for name in ("center", "factor", "radius", "box")},
)


def _no_link(n: int) -> Array:
    """Return what a first state has in place of the step that led to it. The kernel reads it."""
    return zeros(n * n + 4 * n + 1)


class SetState(ObserverState, StateWithReadings):
    """A box and an ellipsoid, each of which holds the true state."""

    _fields: ClassVar = {
        "_lower": 1,
        "_upper": 1,
        "_consistent": 0,
        "_center": 1,
        "_shape": 2,
        "_envelope": 1,
        "_link": 1,
        "_accepted": 1,
    }
    _center: Array
    _shape: Array

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        return {"_link": _no_link(parts["_lower"].shape[-1])} | super()._upgraded(parts)

    @property
    def ellipsoid(self) -> Ellipsoid:
        """An ellipsoid that holds the state. It may reach beyond the box."""
        if "_factored" not in self.__dict__:
            with options(invalid="nan"):  # a track that has failed stays NaN
                self.__dict__["_factored"] = Ellipsoid(self._center, self._shape)
        factored: Ellipsoid = self.__dict__["_factored"]
        return factored


class SetTrack(Track[SetState], state=SetState):
    """The result of `SetObserver.run`: `final`, and a `SetState` for each step.

    So it has `lower` and `upper` (..., T, n), `ellipsoid` and `consistent` (..., T), and `accepted`
    (..., T, m).
    """


def enclosing_state(prior: Prior, dim: int, sensors: int = 0) -> SetState:
    """Return the box and the ellipsoid around a prior. A box must have the dimension `dim`."""
    if isinstance(prior, Interval):
        state = _start(center=shaped(prior._midpoint, "prior", dim), box=prior._radius).state
        ends = {"_lower": prior._lower, "_upper": prior._upper}
    elif isinstance(prior, Ellipsoid):
        state, ends = _start(center=prior._center, factor=prior._factor).state, {}
    else:
        made = _start(
            center=prior._center, factor=prior._factor, radius=prior._outer, doubt=prior._doubt
        )
        state, ends = made.state, {}
    carried = {"_envelope": no_envelope(state.dim), "_link": _no_link(state.dim)}
    return SetState._from(state, **ends, **carried, _accepted=np.zeros(sensors, bool))


class SetObserver(
    Observer[SetState, SetTrack], kernel="set_observer", keyword="observer", series="y"
):
    """Bounds that hold the true state of an uncertain system at every step, in floating point.

    It carries an ellipsoid and a box, and narrows each by the other. It inverts nothing, so the
    system and the sets may be singular. Prefer it to `ThickObserver` unless you need inner sets.
    Its prior is an `Ellipsoid`, a `ThickEllipsoid`, or an `Interval` of shape (..., n). What
    changes with the step, or is a nonlinear function, is given to `run`, `predict` or `update`.

    Parameters
    ----------
    model : QuasiLinearModel
    observation : array_like, shape (..., m, n)
    noise_bound : array_like, shape (..., m)
        ``abs(y - observation @ x) <= noise_bound`` at every step. One number may stand for all.
    reject : {"step", "reading"}
        What to leave out when readings contradict the prediction: all of that step, or only those
        that do so by themselves. If the rest contradict each other, they are left out too.

    Examples
    --------
    A cart at an unknown constant speed, whose position is measured to within 0.1:

    >>> observer = SetObserver(QuasiLinearModel([[1, 1], [0, 1]]), [[1, 0]], 0.1)
    >>> track = observer.run(Interval([-1, -5], [1, 5]), [[1.05], [1.92], [3.08], [9], [4.91]])
    >>> track.consistent
    array([ True,  True,  True, False,  True])
    >>> bool(0.8 < track.final.lower[1] < 1 < track.final.upper[1] < 1.2)
    True
    """

    _settings = ("_reject",)
    _shown = ("model", "observation", "noise_bound", "reject")
    _reject: str
    _state_type = SetState
    _track_type = SetTrack

    def __init__(
        self,
        model: QuasiLinearModel,
        observation: ArrayLike,
        noise_bound: ArrayLike,
        *,
        reject: Literal["step", "reading"] = "step",
    ) -> None:
        expect(model, "model", QuasiLinearModel)
        choice(reject, "reject", ("step", "reading"))
        self._equip(model, observation, noise_bound, _reject=reject)

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        return parts | {"_reject": "step"}

    @property
    def reject(self) -> str:
        """Either "step" or "reading"."""
        return self._reject

    def _first_state(self, prior: Prior) -> SetState:
        return enclosing_state(prior, self.dim, self._observation.shape[-2])

    def predict(
        self,
        state: SetState,
        u: ArrayLike | None = None,
        A: Coefficients | None = None,
        *,
        noise: Interval | Ellipsoid | None = None,
    ) -> SetState:
        """Return the state one step later.

        Parameters
        ----------
        state : SetState
        u : array_like, shape (..., p), optional
            The input, for a model with a `B`. None means zero.
        A : array_like or Interval of shape (..., n, n), or a function, optional
            Takes the place of the model's `A` in this step. With a function the system is
            ``x+ = A(x) + B @ u + w``, without `state_terms`. It is called as ``A(x)``; see `run`,
            with T = 1, for what it may do.
        noise : Interval of shape (..., n), or Ellipsoid, optional
            Takes the place of the model's.

        Examples
        --------
        >>> observer = SetObserver(QuasiLinearModel(np.eye(2)), [[1, 0]], 0.1)
        >>> state = observer.start(Interval([0.4, 1], [0.6, 3]))
        >>> observer.predict(state, A=lambda x: [np.sin(x[0]) * x[1], x[1]]).upper.round(3)
        array([1.702, 3.   ])
        """
        if A is None and noise is None:
            return self._step(state, predict=True, u=u)
        return self._step(state, predict=True, u=u, **motion(self.dim, None, A, noise))

    def update(
        self,
        state: SetState,
        z: ArrayLike,
        *,
        observation: Coefficients | None = None,
        noise_bound: ArrayLike | None = None,
    ) -> SetState:
        """Return the state given the measurements `z`, shape (..., m), in which NaN is missing.

        Where they contradict the model, `consistent` is False; `accepted` tells which were used.

        Parameters
        ----------
        state : SetState
        z : array_like, shape (..., m)
        observation : array_like or Interval of shape (..., m, n), or a function, optional
            Takes the place of the observer's. Another m than its own needs a `noise_bound`.
        noise_bound : array_like, shape (..., m), optional
        """
        given = sensing(self, None, observation, noise_bound)
        return self._step(state, update=True, z=as_array(z, "z"), reject=self._reject, **given)

    def run(
        self,
        prior: Prior | SetState,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        A: Coefficients | None = None,
        noise: Interval | Ellipsoid | None = None,
        observation: Coefficients | None = None,
        noise_bound: ArrayLike | None = None,
        progress: bool = False,
    ) -> SetTrack:
        """Predict, then update, for each of T steps and each track of a batch.

        Each keyword replaces that part of the model. Its axis T broadcasts like a batch axis.

        Parameters
        ----------
        prior : Ellipsoid, ThickEllipsoid, Interval of shape (..., n), or ``track.final``
            Holds the true state one step before the first measurement. It may be flat.
        y : array_like, shape (..., T, m)
            A NaN is a missing measurement, whose row and bound are not read.
        u : array_like, shape (..., T, p), optional
            The input that leads to each step, for a model with a `B`. None means zero.
        A : array_like or Interval of shape (..., T, n, n), or a function, optional
            A function ``A(x, k)`` returns the n entries of the next state, before ``B @ u + w``.
        noise : Interval of shape (..., T, n), or Ellipsoid of batch shape (..., T), optional
        observation : array_like or Interval of shape (..., T, m, n), or a function, optional
            A function ``observation(x, k)`` returns the m exact readings.
        noise_bound : array_like, shape (..., T, m), optional
            Needed if m is not the observer's own.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            With `lower`, `upper`, `ellipsoid`, `consistent` and `accepted` for each step, and
            `final`. They equal those of `predict` and `update` bit for bit.

        Notes
        -----
        A function is traced, with objects that record what it does. It may use ``+ - * /``,
        `abs`, whole powers, and NumPy's `square`, `sqrt`, `exp`, `log`, `sin`, `cos` and `hypot`.
        Anything else, and any branch on the state, is a TypeError. ``k`` is ``arange(T)[:, None]``,
        so ``d[k]`` and ``u[k, 0]`` are constants of each step; a function may leave it out. A
        constant is a number, an array of shape (..., T, 1), or an `Interval` of either shape.

        Examples
        --------
        Ranges to a beacon that moves:

        >>> observer = SetObserver(QuasiLinearModel(np.eye(2)), [[1, 0]], 0.1)
        >>> east, north = np.array([[30, 0], [0, 40]])
        >>> def distance(x, k):
        ...     return [np.hypot(x[0] - east[k], x[1] - north[k])]
        >>> track = observer.run(Interval([-2, -2], 2), [[29], [40]], observation=distance)
        >>> track.final.lower.round(1), track.final.upper.round(1)
        (array([ 0.9, -0.1]), array([1.2, 0.1]))
        """
        given = self._over_time(y, u, A, noise, observation, noise_bound)
        return self._run(prior, progress, reject=self._reject, **given)

    def refine(
        self,
        prior: Prior | SetState,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        at: int = -1,
        directions: ArrayLike | None = None,
        A: Coefficients | None = None,
        noise: Interval | Ellipsoid | None = None,
        observation: Coefficients | None = None,
        noise_bound: ArrayLike | None = None,
        progress: bool = False,
    ) -> RefinedBounds:
        """Bound ``directions @ x`` at one step, given all of `y`, by linear programming.

        For an exact linear model with boxes as prior and noise, the bounds are the tightest that
        hold, to the solver's tolerance. They never rest on the solver being right. Each end costs a
        program over all T steps, so cut a long log into pieces. It needs the extra ``refine``.

        Parameters
        ----------
        prior, y, u, A, noise, observation, noise_bound
            As in `run`. An ellipsoid, as prior or noise, enters the program by its box.
        at : int
            A row of `y`. Append rows of NaN for a forecast.
        directions : array_like, shape (..., q, n), optional
            The default is the identity, which bounds each state.
        progress : bool
            Show a bar.

        Returns
        -------
        RefinedBounds
            With `lower` and `upper` (..., q), and `consistent` (...). Readings that `run` refuses
            are left out. Where the rest prove to contradict the model, the bounds are `run`'s.

        Examples
        --------
        >>> observer = SetObserver(QuasiLinearModel([[1, 1], [0, 1]]), [[1, 0]], 0.1)
        >>> y = [[1.05], [1.92], [3.08], [3.97], [4.91]]
        >>> found = observer.refine(Interval([-1, -5], [1, 5]), y, at=0)
        >>> found.lower.round(3), found.upper.round(3)
        (array([0.95, 0.96]), array([1.06 , 1.015]))
        """
        given = self._over_time(y, u, A, noise, observation, noise_bound)
        at, state = step_number(at, given["z"].shape[-2]), self.start(prior)
        track = self._run(state, False, reject=self._reject, **given)
        is_curved = callable(A) or callable(observation) or self._model._terms is not None
        refiner = Refiner({"observer": self, "state": state} | given, track, directions)
        return refiner.bounds(at, is_curved, progress)

    def _over_time(
        self, y: ArrayLike, u: Any, A: Any, noise: Any, observation: Any, noise_bound: Any
    ) -> dict[str, Any]:
        y = as_array(y, "y")
        if y.ndim < 2:
            m = self._observation.shape[-2] if observation is None else "m"
            raise ValueError(f"y must have shape (..., T, {m}), but has shape {y.shape}")
        steps = y.shape[-2]
        changes = motion(self.dim, steps, A, noise) | sensing(self, steps, observation, noise_bound)
        return changes | {"z": y, "u": u}
