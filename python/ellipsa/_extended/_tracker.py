"""The tracker of extended objects."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._convert import as_array, broadcast_batches, expect
from .._estimator import BOTH, PREDICT, UPDATE, as_step, run_kernel
from .._kernel import Kernel
from .._types import Array
from .._value import Value
from ._arguments import (
    Method,
    Scaling,
    Sources,
    covariance,
    false_rejection,
    model,
    nonnegative,
    optional_covariance,
    padded,
    shaped,
)
from ._object import MOVING, ExtendedObject
from ._track import ExtendedObjectTrack

_run = Kernel("extended_track")
_step = Kernel("extended_track", {"prior": "state"})
_transform = Kernel("extended_transform")
_own_period = Kernel("extended_period")
_point_noise = Kernel("extended_point_noise")

#: The shape noise of a moving object in one period: 5% of each semi-axis, and 6 degrees.
_SIZE_NOISE, _TURN_NOISE = 0.003, 0.01


class ExtendedObjectTracker(Value):
    """Follows the position, velocity and outline of objects that give several points a scan.

    Every array may have leading axes, which broadcast against the tracks.

    Parameters
    ----------
    noise_cov : array_like, shape (..., 2, 2)
        The noise of a point, unless `run` or `update` is given one for each.
    velocity_noise : array_like, shape (..., 2, 2), optional
        The covariance that the velocity, states 5 and 6, gains in one period. With it the motion
        has a constant velocity. Without it the object stands still.
    dt : array_like, shape (...)
        The period: the usual time between scans. For uneven steps pass `dt` to `run` or `predict`
        instead. A step of k periods equals k steps of one.
    size_noise, turn_noise : array_like, shape (...), optional
        What one period adds to the relative variance of each semi-axis, and to the variance of
        the angle in radians. The defaults are 0.003 and 0.01 if the object moves, and else zero.
    shape_noise : array_like, shape (..., 3, 3), optional
        A covariance that (a, b, c) gains in one period, beside those two.
    method, sources, scaling
        As in `ExtendedObject.update`.
    gate : array_like, shape (...), optional
        The `alpha` of `ExtendedObject.gate`, which each point then meets just before its update.
        None takes every point.

    Examples
    --------
    >>> noise = 0.01 * np.eye(2)
    >>> corners = np.array([[-2, -1], [-2, 1], [2, -1], [2, 1]])
    >>> scans = [corners + [3 * t, 0] for t in range(20)]
    >>> prior = ExtendedObject.from_scan(scans[0], noise, velocity_cov=9 * np.eye(2))
    >>> tracker = ExtendedObjectTracker(noise, velocity_noise=0.01 * np.eye(2))
    >>> track = tracker.run(prior, scans[1:])
    >>> print(f"speed {track.final.mean[5]:.1f}")
    speed 3.0
    """

    _fields: ClassVar = {
        "_noise_cov": 2,
        "_noise_factor": 2,
        "_dt": 0,
        "_velocity_noise": 2,
        "_shape_noise": 2,
        "_size_noise": 0,
        "_turn_noise": 0,
        "_gate": 0,
        "_scaling_mean": 0,
        "_scaling_variance": 0,
    }
    _settings = ("_model", "_moves")
    _shown = ("noise_cov", "velocity_noise", "dt", "method")
    _noise_cov: Array
    _noise_factor: Array
    _dt: Array
    _velocity_noise: Array
    _shape_noise: Array
    _size_noise: Array
    _turn_noise: Array
    _gate: Array
    _scaling_mean: Array
    _scaling_variance: Array
    _model: int
    _moves: bool

    def __init__(
        self,
        noise_cov: ArrayLike,
        *,
        velocity_noise: ArrayLike | None = None,
        dt: ArrayLike = 1.0,
        size_noise: ArrayLike | None = None,
        turn_noise: ArrayLike | None = None,
        shape_noise: ArrayLike | None = None,
        method: Method = "mixture",
        sources: Sources = "uniform",
        scaling: Scaling = None,
        gate: ArrayLike | None = None,
    ) -> None:
        moves = velocity_noise is not None
        code, scaling_mean, scaling_variance = model(method, sources, scaling)
        noise = covariance(noise_cov, "noise_cov")
        size_noise = moves * _SIZE_NOISE if size_noise is None else size_noise
        turn_noise = moves * _TURN_NOISE if turn_noise is None else turn_noise
        parts = {
            "_noise_cov": noise.matrix,
            "_dt": _own_period(dt)[0],
            "_velocity_noise": optional_covariance(velocity_noise, "velocity_noise"),
            "_shape_noise": optional_covariance(shape_noise, "shape_noise", 3),
            "_size_noise": nonnegative(size_noise, "size_noise"),
            "_turn_noise": nonnegative(turn_noise, "turn_noise"),
            "_gate": false_rejection(0.0 if gate is None else gate, "gate"),
            "_scaling_mean": scaling_mean,
            "_scaling_variance": scaling_variance,
        }
        broadcast_batches(
            **{key[1:]: part.shape[: part.ndim - self._fields[key]] for key, part in parts.items()}
        )
        self._store_checked(**parts, _noise_factor=noise.factor, _model=code, _moves=moves)

    @property
    def noise_cov(self) -> Array:
        """The noise of a point, shape (..., 2, 2). Read-only."""
        return self._noise_cov.view()

    @property
    def velocity_noise(self) -> Array | None:
        """What the velocity's covariance gains in one period, or None for a static object."""
        return self._velocity_noise.view() if self._moves else None

    @property
    def dt(self) -> Array:
        """The period, shape (...). Read-only."""
        return self._dt.view()

    @property
    def method(self) -> Method:
        """The update in use."""
        return "mixture" if self._model < 2 else "baum"

    def start(self, prior: ExtendedObject) -> ExtendedObject:
        """Return the first state, which is the prior if it suits the motion."""
        self._check(prior, "prior", self._moves)
        batch = broadcast_batches(tracker=self.batch_shape, prior=prior.batch_shape)
        return prior._broadcast(batch)

    def predict(
        self,
        state: ExtendedObject,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        transition: ArrayLike | None = None,
        process_noise: ArrayLike | None = None,
    ) -> ExtendedObject:
        """Return the state one step later.

        Parameters
        ----------
        state : ExtendedObject
        u : array_like, shape (..., n), optional
            A known change, such as the sensor's own motion. It is added to the predicted mean.
        dt : array_like, shape (...), optional
            The length of this step, if it is not the period. It may be zero.
        transition : array_like, shape (..., n, n), optional
            Your own linear model. It replaces the tracker's motion and velocity noise; the noises
            of the shape are still added.
        process_noise : array_like, shape (..., n, n), optional
            A covariance that is added as it is, whatever the length of the step.
        """
        moves = self._moves and transition is None
        self._check(state, "state", moves)
        n = state.dim
        if transition is not None:
            state = _transformed(state, transition, process_noise)
        no_scan = np.empty((1, 0, 2))
        step = None if dt is None else as_step(dt, "dt", 0)
        change = None if u is None else as_step(shaped(u, "u", n), "u")
        state = _final(state, self._call(_step, PREDICT, state, no_scan, None, step, change, moves))
        if transition is None and process_noise is not None:
            state = _transformed(state, np.eye(n), process_noise)
        return state

    def update(
        self, state: ExtendedObject, z: ArrayLike, *, noise_cov: ArrayLike | None = None
    ) -> ExtendedObject:
        """Return the state after one scan, whose points are taken in order.

        Parameters
        ----------
        state : ExtendedObject
        z : array_like, shape (..., k, 2)
            A point with a NaN is missing, and k may be zero. Shape (2,) is a single point. If the
            gate refuses every point, the result is `state` with `consistent` False.
        noise_cov : array_like, shape (..., k, 2, 2), optional
            A covariance for each point, in place of the tracker's.
        """
        self._check(state, "state", False)
        z = as_array(z, "z")
        z = shaped(z.reshape(-1, 2) if z.shape in ((0,), (2,)) else z, "z", "k", 2)
        noise = None if noise_cov is None else as_step(_factors(z, "z", noise_cov), "noise_cov", 3)
        return _final(
            state, self._call(_step, UPDATE, state, as_step(z, "z", 2), noise, None, None, False)
        )

    def run(
        self,
        prior: ExtendedObject,
        scans: Any,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        noise_cov: Any = None,
        progress: bool = False,
    ) -> ExtendedObjectTrack:
        """Predict, then update, for each of T scans. The results equal the stepwise ones.

        Parameters
        ----------
        prior : ExtendedObject
            The state one step before the first scan.
        scans : array_like, shape (..., T, k, 2), or a list of T arrays of shapes (k_t, 2)
            A point with a NaN is missing, and a scan may be empty.
        u : array_like, shape (..., T, n), optional
            As in `predict`.
        dt : array_like, shape (..., T), optional
            The time before each scan, if it is not the period. It may be zero.
        noise_cov : array_like, shape (..., T, k, 2, 2), or a list like `scans`, optional
            A covariance for each point, in place of the tracker's. Its leading axes broadcast, and
            that of a missing point is not read.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            With ``mean`` (..., T, n), ``cov`` (..., T, n, n), ``ellipsoid``, ``log_likelihood``
            and ``consistent`` (..., T), ``accepted`` (..., T, k), and the state ``final``.
        """
        self._check(prior, "prior", self._moves)
        scans = shaped(padded(scans, "scans", 2), "scans", "T", "k", 2)
        noise = None
        if noise_cov is not None:
            noise = _factors(scans, "scans", padded(noise_cov, "noise_cov", 2, 2))
        results = self._call(_run, BOTH, prior, scans, noise, dt, u, self._moves, progress)
        mean, cov, _, _, log_likelihood, accepted, consistent = results
        return ExtendedObjectTrack._of(
            _mean=mean,
            _cov=cov,
            _final=_final(prior, results),
            _log_likelihood=log_likelihood,
            _accepted=accepted,
            _consistent=consistent,
        )

    @staticmethod
    def _check(state: ExtendedObject, name: str, moves: bool) -> None:
        expect(state, name, ExtendedObject)
        if moves and state.dim < MOVING:
            raise ValueError(
                f"{name} has dimension {state.dim}, but a tracker with velocity_noise needs a "
                "velocity as states 5 and 6: start it with velocity_cov"
            )

    def _call(
        self,
        kernel: Kernel,
        stages: tuple[bool, bool],
        state: ExtendedObject,
        scans: Array,
        noise: Array | None,
        dt: ArrayLike | None,
        u: ArrayLike | None,
        moves: bool,
        progress: bool = False,
    ) -> tuple[NDArray[Any], ...]:
        steps, points = scans.shape[-3:-1]
        if noise is None:
            name = "scans" if stages == BOTH else "z"
            broadcast_batches(tracker=self.batch_shape, **{name: scans.shape[:-3]})
            shape = (*self.batch_shape, steps, points, 2, 2)
            noise = np.broadcast_to(self._noise_factor[..., None, None, :, :], shape)
        return run_kernel(
            kernel,
            state._mean,
            state._cov,
            scans,
            noise,
            self._dt[..., None] if dt is None else dt,
            np.broadcast_to(0.0, (steps, state.dim)) if u is None else u,
            self._dt,
            self._velocity_noise,
            self._shape_noise,
            self._size_noise,
            self._turn_noise,
            self._gate,
            self._scaling_mean,
            self._scaling_variance,
            options=(*stages, self._model, moves, u is not None),
            progress=progress,
        )


def _final(before: ExtendedObject, results: tuple[NDArray[Any], ...]) -> ExtendedObject:
    """Return the state after the kernel's last step, if it took any."""
    _, _, mean, cov, _, _, consistent = results
    last = consistent[..., -1].copy() if consistent.shape[-1] else before._consistent
    return ExtendedObject._of(_mean=mean, _cov=cov, _consistent=last)


def _factors(points: Array, name: str, noise_cov: ArrayLike) -> Array:
    """Return a factor of the noise of each point."""
    each = shaped(noise_cov, "noise_cov", 2, 2).shape[:-2]
    broadcast_batches(**{name: points.shape[:-1]}, noise_cov=each)
    return _point_noise(points, noise_cov)[0]


def _transformed(
    state: ExtendedObject, transition: ArrayLike, process_noise: ArrayLike | None
) -> ExtendedObject:
    noise = optional_covariance(process_noise, "process_noise", state.dim)
    mean, cov = _transform(state._mean, state._cov, transition, noise)
    return ExtendedObject._of(_mean=mean, _cov=cov)
