"""The filter for linear systems whose noises are truncated Gaussians."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._convert import as_array, broadcast_batches, choice, expect
from .._estimator import BOTH, PREDICT, UPDATE, as_step, no_envelope, run_kernel
from .._kernel import Kernel
from .._sets._ellipsoid import Ellipsoid
from .._types import Array, Verdicts
from .._value import Value
from ._law import MOMENTS, PARENT, TruncatedGaussian

_filter = Kernel("truncated_filter")
_step = Kernel("truncated_filter", {"prior": "state"})
_OWN = {
    name: Kernel("copy_table", {"table": name})
    for name in ("transition", "observation", "noise_gain", "control")
}
_SUMMARY = {
    name: Kernel("truncated_summary", {"law": name}) for name in ("prior", "noise", "process_noise")
}
_METHODS = ("conditioning", "cozman")


class _Estimates(Value):
    """What a state has once, and a track for each step."""

    _shown = ("mean", "cov", "support", "consistent")
    _mean: Array
    _cov: Array
    _support: Ellipsoid
    _consistent: NDArray[np.bool_]

    @property
    def dim(self) -> int:
        """The dimension of the state."""
        return int(self._mean.shape[-1])

    @property
    def mean(self) -> Array:
        """The estimate, which lies in the support."""
        return self._mean.view()

    @property
    def cov(self) -> Array:
        """The covariance of the estimate's error, if the noises follow their laws."""
        return self._cov.view()

    @property
    def support(self) -> Ellipsoid:
        """The set that holds the state, if the noises stay in their supports."""
        return self._support

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The same as `support`, by the name that the other estimators use."""
        return self._support

    @property
    def consistent(self) -> Verdicts:
        """False where the measurement contradicted the model, and was left out."""
        return self._consistent[()]


class TruncatedState(_Estimates):
    """What a `TruncatedGaussianFilter` knows: `mean`, `cov`, `support` and `consistent`."""

    # The Gaussian is the one that the filter carries, before truncation.
    _fields: ClassVar = {
        "_mean": 1,
        "_cov": 2,
        "_support": 0,
        "_consistent": 0,
        "_gaussian_mean": 1,
        "_gaussian_root": 2,
        "_envelope": 1,
    }
    _envelope: Array
    _gaussian_mean: Array
    _gaussian_root: Array


class TruncatedTrack(_Estimates):
    """The result of `TruncatedGaussianFilter.run`, with an axis of time after the batch axes."""

    _fields: ClassVar = {"_mean": 2, "_cov": 3, "_support": 1, "_consistent": 1, "_final": 0}
    _final: TruncatedState

    @property
    def final(self) -> TruncatedState:
        """The state to go on from."""
        return self._final


def _own(matrix: ArrayLike, name: str, rows: int | None, cols: int | None, reason: str) -> Array:
    """Return a checked copy of a batch of matrices. None stands for any length."""
    array = as_array(matrix, name)
    wanted = zip(array.shape[-2:], (rows, cols), strict=False)
    if array.ndim < 2 or any(length != (size or max(length, 1)) for length, size in wanted):
        shape = f"(..., {rows or 'n'}, {cols or 'p' if rows else 'n'})"
        raise ValueError(f"{name} must have shape {shape}{reason}, but has shape {array.shape}")
    return _OWN[name](array)[0]


class TruncatedGaussianFilter(Value):
    """A filter for bounded noise: an estimate, its covariance, and a set that holds the state.

    The model is ``x = transition @ x + control @ u + noise_gain @ process_noise`` and
    ``z = observation @ x + noise``. Every part of it may be a batch.

    Parameters
    ----------
    transition : array_like, shape (..., n, n)
    observation : array_like, shape (..., m, n)
    noise : TruncatedGaussian
        Of dimension m.
    process_noise : TruncatedGaussian, optional
        Of dimension q.
    noise_gain : array_like, shape (..., n, q), optional
        The default is the identity.
    control : array_like, shape (..., n, p), optional
    method : {"conditioning", "cozman"}
        The first conditions its estimate on the bound of the noise. The second is the filter of
        Cozman and Krotkov with its errors repaired, which is less accurate, and needs a `noise` and
        a prior that have parents.

    Examples
    --------
    >>> error = TruncatedGaussian.uniform(Ellipsoid.ball([0], 1))
    >>> constant = TruncatedGaussianFilter([[1]], [[1]], error)
    >>> track = constant.run(TruncatedGaussian.radial([0], [[25]], 9), [[3.9], [8], [2.1]])
    >>> track.consistent
    array([ True, False,  True])
    >>> np.round(track.final.support.bounds(), 9)
    array([[2.9],
           [3.1]])
    """

    _fields: ClassVar = {
        "_transition": 2,
        "_observation": 2,
        "_noise": 0,
        "_noise_mean": 1,
        "_noise_root": 2,
        "_gain": 2,
        "_process_noise": 0,
        "_process_mean": 1,
        "_process_root": 2,
        "_control": 2,
    }
    _settings = ("_method",)
    _shown = (
        "transition",
        "observation",
        "noise",
        "process_noise",
        "noise_gain",
        "control",
        "method",
    )
    _transition: Array
    _observation: Array
    _noise: TruncatedGaussian
    _noise_mean: Array
    _noise_root: Array
    _gain: Array | None
    _process_noise: TruncatedGaussian | None
    _process_mean: Array | None
    _process_root: Array | None
    _control: Array | None
    _method: str

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        noise: TruncatedGaussian,
        *,
        process_noise: TruncatedGaussian | None = None,
        noise_gain: ArrayLike | None = None,
        control: ArrayLike | None = None,
        method: Literal["conditioning", "cozman"] = "conditioning",
    ) -> None:
        choice(method, "method", _METHODS)
        expect(noise, "noise", TruncatedGaussian)
        A = _own(transition, "transition", None, None, "")
        n = A.shape[-1]
        if A.shape[-2] != n:
            raise ValueError(f"transition must have shape (..., n, n), but has shape {A.shape}")
        H = _own(observation, "observation", noise.dim, n, " to match noise and transition")
        parts: dict[str, Any] = {"_transition": A, "_observation": H, "_noise": noise}
        batches = {"transition": A.shape[:-2], "observation": H.shape[:-2]}
        batches["noise"] = noise.batch_shape
        parts["_noise_mean"], parts["_noise_root"] = _summarize(noise, "noise", method == "cozman")
        if process_noise is not None:
            expect(process_noise, "process_noise", TruncatedGaussian)
            q = process_noise.dim
            if noise_gain is None and q != n:
                raise ValueError(
                    f"process_noise has dimension {q} and the state {n}, so it needs a noise_gain"
                )
            gain = np.eye(n) if noise_gain is None else noise_gain
            G = _own(gain, "noise_gain", n, q, " to match transition and process_noise")
            mean, root = _summarize(process_noise, "process_noise", False)
            parts.update(
                _gain=G, _process_noise=process_noise, _process_mean=mean, _process_root=root
            )
            batches.update(noise_gain=G.shape[:-2], process_noise=process_noise.batch_shape)
        elif noise_gain is not None:
            raise ValueError("noise_gain needs a process_noise")
        if control is not None:
            parts["_control"] = _own(control, "control", n, None, " to match transition")
            batches["control"] = parts["_control"].shape[:-2]
        broadcast_batches(**batches)
        self._store_checked(**parts, _method=method)

    @property
    def dim(self) -> int:
        """The dimension of the state."""
        return int(self._transition.shape[-1])

    @property
    def transition(self) -> Array:
        """The matrix that advances the state, shape (..., n, n)."""
        return self._transition.view()

    @property
    def observation(self) -> Array:
        """The matrix that is measured, shape (..., m, n)."""
        return self._observation.view()

    @property
    def noise(self) -> TruncatedGaussian:
        """The law of the measurement's error."""
        return self._noise

    @property
    def process_noise(self) -> TruncatedGaussian | None:
        """The law of the disturbance, if there is one."""
        return self._process_noise

    @property
    def noise_gain(self) -> Array | None:
        """How the disturbance enters the state, shape (..., n, q), if there is one."""
        return None if self._gain is None else self._gain.view()

    @property
    def control(self) -> Array | None:
        """How the input enters the state, shape (..., n, p), if there is one."""
        return None if self._control is None else self._control.view()

    @property
    def method(self) -> str:
        """Either "conditioning" or "cozman"."""
        return self._method

    def start(self, prior: TruncatedGaussian | TruncatedState) -> TruncatedState:
        """Return the state before any step. A state stays what it is."""
        expect(prior, "prior", TruncatedGaussian, TruncatedState)
        self._check_dim(prior, "prior")
        batch = broadcast_batches(filter=self.batch_shape, prior=prior.batch_shape)
        if isinstance(prior, TruncatedState):
            return prior._broadcast(batch)
        mean, cov = _SUMMARY["prior"](*prior._arrays, options=(MOMENTS, False))
        gaussian = _summarize(prior, "prior", self._method == "cozman")
        usable = ~np.isnan(mean[..., 0] + gaussian[0][..., 0] + self._transition[..., 0, 0])
        return TruncatedState._checked(
            _mean=np.where(usable[..., None], mean, np.nan),
            _cov=cov,
            _support=prior._carrier,
            _consistent=np.broadcast_to(usable, batch),
            _gaussian_mean=gaussian[0],
            _gaussian_root=gaussian[1],
            _envelope=no_envelope(self.dim),
        )

    def predict(self, state: TruncatedState, u: ArrayLike | None = None) -> TruncatedState:
        """Return the state one step on, under the input `u`, shape (..., p). None is no input."""
        inputs = None if u is None else as_step(u, "u")
        return self._advance(state, np.zeros((1, self._noise.dim)), inputs, PREDICT)

    def update(self, state: TruncatedState, z: ArrayLike) -> TruncatedState:
        """Return the state given the measurement `z`, shape (..., m), in which NaN is missing."""
        return self._advance(state, as_step(z, "z"), None, UPDATE)

    def run(
        self,
        prior: TruncatedGaussian | TruncatedState,
        z: ArrayLike,
        u: ArrayLike | None = None,
        *,
        progress: bool = False,
    ) -> TruncatedTrack:
        """Predict and then update for each step, with the same result as the stepwise calls.

        Parameters
        ----------
        prior : TruncatedGaussian or a state, such as the `final` of another track
        z : array_like, shape (..., T, m)
            A NaN is a missing entry. The others of its step are still used.
        u : array_like, shape (..., T, p), optional
            The input that acts before each measurement.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            With `mean` (..., T, n), `cov` (..., T, n, n), `support` (an Ellipsoid of batch shape
            (..., T)), `consistent` (..., T) and `final`.
        """
        state = self.start(prior)
        results = self._run(_filter, state, as_array(z, "z"), u, BOTH, progress)
        mean, cov, center, factor, consistent = results[:5]
        return TruncatedTrack._of(
            _mean=mean,
            _cov=cov,
            _support=Ellipsoid._of(_center=center, _factor=factor),
            _consistent=consistent,
            _final=_last_state(*results) if mean.shape[-2] else state,
        )

    def _check_dim(self, value: TruncatedGaussian | TruncatedState, name: str) -> None:
        if value.dim != self.dim:
            raise ValueError(f"{name} has dimension {value.dim}, but transition has {self.dim}")

    def _advance(
        self, state: TruncatedState, z: Array, u: Array | None, stages: tuple[bool, bool]
    ) -> TruncatedState:
        if not isinstance(state, TruncatedState):
            raise TypeError(
                "state must come from start, predict, update or a track's final, "
                f"but is of type {type(state).__name__}"
            )
        self._check_dim(state, "state")
        return _last_state(*self._run(_step, state, z, u, stages, False))

    def _run(
        self,
        kernel: Kernel,
        state: TruncatedState,
        z: Array,
        u: ArrayLike | None,
        stages: tuple[bool, bool],
        progress: bool,
    ) -> tuple[NDArray[Any], ...]:
        if u is not None and self._control is None:
            raise ValueError("u needs a filter with a control matrix")
        control = self._control
        if u is None:
            control, u = np.empty((self.dim, 0)), np.empty((*z.shape[-2:-1], 0))
        process: tuple[Any, ...] = np.zeros((self.dim, 1)), *(np.zeros(1), np.zeros((1, 1))) * 2
        if self._process_noise is not None:
            moments = self._process_mean, self._process_root
            process = self._gain, *moments, *self._process_noise._arrays[:2]
        return run_kernel(
            kernel,
            *(self._transition, self._observation),
            *(*self._noise._arrays, self._noise_mean, self._noise_root),
            *(*process, control),
            *(state._gaussian_mean, state._gaussian_root),
            *(state._support._center, state._support._factor),
            *(z, u, state._envelope),
            options=(*stages, _METHODS.index(self._method)),
            progress=progress,
        )


def _last_state(
    mean: Array, cov: Array, center: Array, factor: Array, consistent: Verdicts, *carried: Array
) -> TruncatedState:
    """Return the end of the kernel's results, copied so that it keeps no long track alive."""
    return TruncatedState._of(
        _mean=mean[..., -1, :].copy(),
        _cov=cov[..., -1, :, :].copy(),
        _support=Ellipsoid._of(
            _center=center[..., -1, :].copy(), _factor=factor[..., -1, :, :].copy()
        ),
        _consistent=consistent[..., -1].copy(),
        _gaussian_mean=carried[0],
        _gaussian_root=carried[1],
        _envelope=carried[2],
    )


def _summarize(law: TruncatedGaussian, name: str, parent: bool) -> tuple[Array, ...]:
    """Return the mean and a standard factor of the covariance, of a law or of its parent."""
    return _SUMMARY[name](*law._arrays, options=(PARENT if parent else MOMENTS, True))
