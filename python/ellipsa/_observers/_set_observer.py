"""The recommended guaranteed observer, which carries an ellipsoid and a box."""

from __future__ import annotations

from typing import ClassVar

from numpy.typing import ArrayLike

from .._convert import expect, shaped
from .._estimator import Track, no_envelope
from .._kernel import Kernel
from .._options import options
from .._sets import Ellipsoid, Interval
from .._types import Array
from ._model import QuasiLinearModel
from ._observer import Observer, ObserverState, Prior

_start = Kernel(
    "set_observer_start",
    names={name: f"prior.{name}" for name in ("center", "factor", "radius", "box")},
)


class SetState(ObserverState):
    """A box and an ellipsoid, each of which holds the true state."""

    _fields: ClassVar = {
        "_lower": 1,
        "_upper": 1,
        "_consistent": 0,
        "_center": 1,
        "_shape": 2,
        "_envelope": 1,
    }
    _center: Array
    _shape: Array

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

    So it has `lower` and `upper` (..., T, n), `ellipsoid` and `consistent` (..., T).
    """


def enclosing_state(prior: Prior, dim: int) -> SetState:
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
    return SetState._from(state, **ends, _envelope=no_envelope(state.dim))


class SetObserver(
    Observer[SetState, SetTrack], kernel="set_observer", keyword="observer", series="y"
):
    """Bounds that hold the true state of a quasi-linear system at every step, in floating point.

    It carries an ellipsoid and a box, and narrows each by the other. It inverts nothing, so the
    system and the sets may be singular. Prefer it to `ThickObserver` unless you need inner sets.
    Its prior is an `Ellipsoid`, a `ThickEllipsoid`, or an `Interval` of shape (..., n).

    Parameters
    ----------
    model : QuasiLinearModel
    observation : array_like, shape (..., m, n)
    noise_bound : array_like, shape (..., m)
        ``abs(y - observation @ x) <= noise_bound`` at every step. One number may stand for all.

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

    _shown = ("model", "observation", "noise_bound")
    _state_type = SetState
    _track_type = SetTrack

    def __init__(
        self, model: QuasiLinearModel, observation: ArrayLike, noise_bound: ArrayLike
    ) -> None:
        expect(model, "model", QuasiLinearModel)
        self._equip(model, observation, noise_bound)

    def _first_state(self, prior: Prior) -> SetState:
        return enclosing_state(prior, self.dim)
