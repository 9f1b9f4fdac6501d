"""The tracker of extended objects."""

from __future__ import annotations

from typing import Any, ClassVar, cast

from numpy.typing import ArrayLike

from .. import _copies
from .._convert import as_array, broadcast_batches, shaped
from .._estimator import Estimator
from .._kernel import Kernel
from .._types import Array
from ._arguments import (
    MODELS,
    Method,
    Scaling,
    Sources,
    check_lengths,
    check_scanner,
    covariance,
    model,
    optional_covariance,
    padded,
    warn_of_rows,
)
from ._object import MOVING, ExtendedObject
from ._track import ExtendedObjectTrack

_transform = Kernel("extended_transform")
_point_noise = Kernel("extended_point_noise")
_point_clutter = Kernel("extended_point_clutter")
_scan_sensor = Kernel("extended_scan_sensor")

#: The shape noise of a moving object in one period: 5% of each semi-axis, and 6 degrees.
_SIZE_NOISE, _TURN_NOISE = 0.003, 0.01


class ExtendedObjectTracker(
    Estimator[ExtendedObject, ExtendedObjectTrack],
    kernel="extended_track",
    keyword="tracker",
    series="scans",
):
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
        None takes every point. It skips far points; near false ones need `clutter`.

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
    _zero_if_absent = (
        "_shape_noise",
        "_gate",
        "_scaling_mean",
        "_scaling_variance",
        "_velocity_noise",
    )
    _settings = ("_model", "_moves")
    _shown = ("noise_cov", "velocity_noise", "dt", "method", "sources")
    _noise_cov: Array
    _dt: Array
    _velocity_noise: Array
    _model: int
    _moves: bool
    _state_type = ExtendedObject
    _track_type = ExtendedObjectTrack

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
            "_dt": _copies.number(dt, "dt", "positive"),
            "_velocity_noise": optional_covariance(velocity_noise, "velocity_noise"),
            "_shape_noise": optional_covariance(shape_noise, "shape_noise", 3),
            "_size_noise": _copies.number(size_noise, "size_noise", "length"),
            "_turn_noise": _copies.number(turn_noise, "turn_noise", "length"),
            "_gate": None if gate is None else _copies.number(gate, "gate", "below_one"),
            "_scaling_mean": scaling_mean,
            "_scaling_variance": scaling_variance,
        }
        parts = {key: part for key, part in parts.items() if part is not None}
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
        return MODELS[self._model][0]

    @property
    def sources(self) -> Sources:
        """Where on the object its points come from."""
        return MODELS[self._model][1]

    def start(self, prior: ExtendedObject) -> ExtendedObject:
        """Return the first state, which is the prior if it suits the motion."""
        state = super().start(prior)
        self._expect_velocity(state, "prior")
        return state

    def _check(self, state: ExtendedObject, name: str) -> None:
        """Take a state of any dimension: the tracker has none of its own."""

    def _expect_velocity(self, state: ExtendedObject, name: str) -> None:
        if self._moves and state.dim < MOVING:
            raise ValueError(
                f"{name} has dimension {state.dim}, but a tracker with velocity_noise needs a "
                "velocity as states 5 and 6: start it with velocity_cov"
            )

    def _arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"model": self._model, "moves": self._moves} | given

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
        self._expect_state(state)
        if transition is not None:
            state = _transformed(state, transition, process_noise)
            return self._step(state, predict=True, u=u, dt=dt, moves=False)
        self._expect_velocity(state, "state")
        state = self._step(state, predict=True, u=u, dt=dt)
        return state if process_noise is None else _transformed(state, None, process_noise)

    def update(
        self,
        state: ExtendedObject,
        z: ArrayLike,
        *,
        noise_cov: ArrayLike | None = None,
        sensor: ArrayLike | None = None,
        clutter: ArrayLike | None = None,
    ) -> ExtendedObject:
        """Return the state after one scan, whatever the order of its points.

        They are taken in an order that spreads over the object and depends on their positions
        alone. So pass a scan whole: its parts in separate calls are taken as they come.

        Parameters
        ----------
        state : ExtendedObject
        z : array_like, shape (..., k, 2)
            A point with a NaN is missing, and k may be zero. Shape (2,) is a single point. If the
            gate refuses every point, the result is `state` with `consistent` False.
        noise_cov : array_like, shape (..., k, 2, 2), optional
            A covariance for each point, in place of the tracker's.
        sensor : array_like, shape (..., 2)
            For ``sources="contour"``: the scanner's position, in the frame of the points.
        clutter : array_like, shape (..., k), optional
            As in `ExtendedObject.update`. One number serves all points.
        """
        z = as_array(z, "z")
        z = shaped(z.reshape(-1, 2) if z.shape in ((0,), (2,)) else z, "z", "k", 2)
        self._expect_state(state)
        if len(z) > 1 and z.ndim == 2 and not (state.ndim or self.ndim):
            warn_of_rows(len(z), sensor=(sensor, 2), clutter=(clutter, 1))
        return self._step(state, update=True, **self._scan(z, "z", noise_cov, sensor, clutter))

    def run(
        self,
        prior: ExtendedObject,
        scans: Any,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        noise_cov: Any = None,
        sensor: ArrayLike | None = None,
        clutter: Any = None,
        progress: bool = False,
    ) -> ExtendedObjectTrack:
        """Predict, then update, for each of T scans. The results equal the stepwise ones.

        Parameters
        ----------
        prior : ExtendedObject
            The state one step before the first scan.
        scans : array_like, shape (..., T, k, 2), or a list of T arrays of shapes (k_t, 2)
            In any order. A point with a NaN is missing, and a scan may be empty.
        u : array_like, shape (..., T, n), optional
            As in `predict`.
        dt : array_like, shape (..., T), optional
            The time before each scan, if it is not the period. It may be zero.
        noise_cov : array_like, shape (..., T, k, 2, 2), or a list like `scans`, optional
            A covariance for each point, in place of the tracker's. Its leading axes broadcast, and
            that of a missing point is not read.
        sensor : array_like, shape (..., T, 2)
            For ``sources="contour"``: the scanner's position. That of an empty scan is not read.
        clutter : array_like, shape (..., T, k), or a list like `scans`, optional
            As in `ExtendedObject.update`. One number serves all points, and shape (T, 1) gives one
            for each scan.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            With ``mean`` (..., T, n), ``cov`` (..., T, n, n), ``ellipsoid``, ``log_likelihood``
            and ``consistent`` (..., T), ``accepted`` (..., T, k), and the state ``final``.
        """
        check_lengths(scans, noise_cov=noise_cov, clutter=clutter)
        scans = shaped(padded(scans, "scans", 2), "scans", "T", "k", 2)
        noise_cov, clutter = padded(noise_cov, "noise_cov", 2, 2), padded(clutter, "clutter")
        given = self._scan(scans, "scans", noise_cov, sensor, clutter)
        return self._run(prior, progress, u=u, dt=dt, **given)

    def _scan(
        self, points: Array, name: str, noise_cov: Any, sensor: Any, clutter: Any
    ) -> dict[str, Any]:
        """Return the kernel's keywords for `points`, with what belongs to a missing one cleared."""
        check_scanner(self._model, sensor, clutter)
        given, each = {"z": points}, points.shape[:-1]
        if noise_cov is not None:
            own = shaped(noise_cov, "noise_cov", 2, 2).shape[:-2]
            broadcast_batches(**{name: each}, noise_cov=own)
            given["noise_cov"] = _point_noise(points=points, noise_cov=noise_cov).factor
        if sensor is not None:
            sensor = shaped(sensor, "sensor", 2)
            broadcast_batches(**{name: each[:-1]}, sensor=sensor.shape[:-1])
            given["sensor"] = _scan_sensor(points=points, sensor=sensor).sensor
        if clutter is not None:
            clutter = as_array(clutter, "clutter")
            broadcast_batches(**{name: each}, clutter=clutter.shape)
            given["clutter"] = _point_clutter(points=points, clutter=clutter).clutter
        return given


def _transformed(
    state: ExtendedObject, transition: ArrayLike | None, process_noise: ArrayLike | None
) -> ExtendedObject:
    noise = optional_covariance(process_noise, "process_noise", state.dim)
    return cast(
        ExtendedObject, _transform(state=state, transition=transition, process_noise=noise).state
    )
