"""The recommended guaranteed observer, which carries an ellipsoid and a box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._convert import expect, zeros
from .._estimator import no_envelope
from .._kernel import Kernel
from .._options import options
from .._sets import _ellipsoid
from .._sets._ellipsoid import Ellipsoid
from .._sets._interval import Interval
from .._types import Array
from ._model import QuasiLinearModel
from ._observer import Observer, ObserverState, ObserverTrack, Prior

_start = Kernel("set_observer_start")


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
    _envelope: Array

    @classmethod
    def _from_results(cls, results: Sequence[Array]) -> SetState:
        # Only the last step is ever handed out as a state, so all steps share its envelope.
        parts = *results[:5], results[5][..., None, :]
        return cls._of(**dict(zip(cls._fields, parts, strict=True)))

    def _arguments(self) -> Sequence[Array]:
        return self._lower, self._upper, self._center, self._shape, self._envelope

    @property
    def ellipsoid(self) -> Ellipsoid:
        """An ellipsoid that holds the state. It may reach beyond the box."""
        if "_factored" not in self.__dict__:
            with options(invalid="nan"):  # a track that has failed stays NaN
                self.__dict__["_factored"] = Ellipsoid(self._center, self._shape)
        factored: Ellipsoid = self.__dict__["_factored"]
        return factored


class SetTrack(ObserverTrack[SetState]):
    """The result of `SetObserver.run`."""


def enclosing_state(prior: Prior) -> SetState:
    """Return the box and the ellipsoid around a prior."""
    outward = (_ellipsoid.OUTWARD,)
    if isinstance(prior, Interval):
        n = prior.shape[-1]
        _, _, center, shape = _start(
            prior._midpoint, zeros(n, n), 1, prior._radius, options=outward
        )
        lower, upper = prior._lower, prior._upper
    else:
        radius = 1 if isinstance(prior, Ellipsoid) else prior._operand()[3]
        parts = prior._center, prior._factor, radius, zeros(prior.dim)
        lower, upper, center, shape = _start(*parts, options=outward)
    return SetState._checked(
        _lower=lower,
        _upper=upper,
        _consistent=np.array(True),
        _center=center,
        _shape=shape,
        _envelope=no_envelope(center.shape[-1]),
    )


class SetObserver(Observer[SetState, SetTrack]):
    """Bounds that hold the true state of a quasi-linear system at every step, in floating point.

    It carries an ellipsoid and a box, and narrows each by the other. It inverts nothing, so the
    system and the sets may be singular. Prefer it to `ThickObserver` unless you need inner sets.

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
    _kernels = Kernel("set_observer"), Kernel("set_observer", {"state": "prior"})

    def __init__(
        self, model: QuasiLinearModel, observation: ArrayLike, noise_bound: ArrayLike
    ) -> None:
        expect(model, "model", QuasiLinearModel)
        self._equip(model, observation, noise_bound)

    def _first_state(self, prior: Prior) -> SetState:
        return enclosing_state(prior)
