"""The filter for linear systems whose noises are truncated Gaussians."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _copies
from .._convert import as_array, broadcast_batches, choice, expect, for_each_step, shaped
from .._estimator import Estimator, StateWithReadings, Track, no_envelope
from .._kernel import renamed
from .._sets import Ellipsoid
from .._types import Array
from ._law import TruncatedGaussian
from ._sensors import Blocks, diagonal, fields_of, joined, parted


class TruncatedState(StateWithReadings):
    """What a `TruncatedGaussianFilter` knows at one time."""

    # The Gaussian is the one that the filter carries, before truncation.
    _fields: ClassVar = {
        "_mean": 1,
        "_cov": 2,
        "_support": 0,
        "_consistent": 0,
        "_gaussian_mean": 1,
        "_gaussian_root": 2,
        "_envelope": 1,
        "_accepted": 1,
    }
    _shown = ("mean", "cov", "support", "consistent")
    _mean: Array
    _cov: Array
    _support: Ellipsoid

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


class TruncatedTrack(Track[TruncatedState], state=TruncatedState):
    """The result of `TruncatedGaussianFilter.run`: `final`, and a `TruncatedState` for each step.

    So it has `mean` (..., T, n), `cov` (..., T, n, n), `support` and `consistent` (..., T), and
    `accepted` (..., T, m).
    """

    _shown = TruncatedState._shown


def _own(matrix: ArrayLike, name: str, rows: int | str, cols: int | str, reason: str) -> Array:
    array = shaped(matrix, name, rows, cols, reason=reason)
    if not array.shape[-1]:
        raise ValueError(f"{name} must have a column, but has shape {array.shape}")
    return _copies.table(array, name)


class TruncatedGaussianFilter(
    Estimator[TruncatedState, TruncatedTrack], kernel="truncated_filter", keyword="filter"
):
    """A filter for bounded noise: an estimate, its covariance, and a set that holds the state.

    Its prior is a `TruncatedGaussian`. The model is
    ``x = transition @ x + control @ u + noise_gain @ process_noise`` and
    ``z = observation @ x + noise``. Every part of it may be a batch.

    Parameters
    ----------
    transition : array_like, shape (..., n, n)
    observation : array_like, shape (..., m, n)
    noise : TruncatedGaussian, or a list of them
        Of dimension m. The laws of a list are independent sensors, which take consecutive rows of
        `observation`. One whose reading contradicts the support is left out alone.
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
    _settings = ("_method", "_blocks")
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
    _blocks: Blocks | None  # if the arrays of the noise hold several laws
    _state_type = TruncatedState
    _track_type = TruncatedTrack
    _priors = (TruncatedGaussian,)

    def __init__(
        self,
        transition: ArrayLike,
        observation: ArrayLike,
        noise: TruncatedGaussian | Sequence[TruncatedGaussian],
        *,
        process_noise: TruncatedGaussian | None = None,
        noise_gain: ArrayLike | None = None,
        control: ArrayLike | None = None,
        method: Literal["conditioning", "cozman"] = "conditioning",
    ) -> None:
        choice(method, "method", ("conditioning", "cozman"))
        parts = _noise_parts(noise, method == "cozman")
        law = parts["_noise"]
        A = _own(transition, "transition", "n", "n", "")
        n = A.shape[-1]
        H = _own(observation, "observation", law.dim, n, " to match noise and transition")
        parts |= {"_transition": A, "_observation": H}
        batches = {"transition": A.shape[:-2], "observation": H.shape[:-2]}
        batches["noise"] = law.batch_shape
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
            parts["_control"] = _own(control, "control", n, "p", " to match transition")
            batches["control"] = parts["_control"].shape[:-2]
        broadcast_batches(**batches)
        self._store_checked(**parts, _method=method)

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        return parts | {"_blocks": None}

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
    def noise(self) -> Any:
        """The law of the measurement's error, or a tuple of laws if a list was given."""
        return self._noise if self._blocks is None else parted(self._noise, self._blocks)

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

    def _first_state(self, prior: TruncatedGaussian) -> TruncatedState:
        batch = broadcast_batches(filter=self.batch_shape, prior=prior.batch_shape)
        moments = renamed("truncated_summary", "law", "prior")(law=prior)
        mean, root = _summarize(prior, "prior", self._method == "cozman")
        usable = ~np.isnan(moments.mean[..., 0] + mean[..., 0] + self._transition[..., 0, 0])
        return TruncatedState._checked(
            _mean=np.where(usable[..., None], moments.mean, np.nan),
            _cov=moments.cov,
            _support=prior._carrier,
            _consistent=np.broadcast_to(usable, batch),
            _gaussian_mean=mean,
            _gaussian_root=root,
            _envelope=no_envelope(prior.dim),
            _accepted=np.zeros(self._noise.dim, bool),
        )

    def _arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        if self._control is None and given.get("u") is not None:
            raise ValueError("u needs a filter with a control matrix")
        sizes = self._blocks and [size for size, _ in self._blocks]
        return given | {"method": self._method, "sizes": sizes}

    def update(
        self, state: TruncatedState, z: ArrayLike, *, observation: ArrayLike | None = None
    ) -> TruncatedState:
        """Return the state given the measurements `z`, shape (..., m), in which NaN is missing.

        Where they contradict the support, `consistent` is False, and `accepted` tells which were
        used. An `observation` of shape (..., m, n) takes the place of the filter's.
        """
        return self._step(state, update=True, z=as_array(z, "z"), observation=observation)

    def run(
        self,
        prior: Any,
        z: ArrayLike,
        u: ArrayLike | None = None,
        *,
        observation: ArrayLike | None = None,
        progress: bool = False,
    ) -> TruncatedTrack:
        """Predict, then update, for each of T steps and each track of a batch.

        Parameters
        ----------
        prior : TruncatedGaussian, or ``track.final``
            It stands one step before the first measurement.
        z : array_like, shape (..., T, m)
            A NaN is a missing entry. The others of its step are still used.
        u : array_like, shape (..., T, p), optional
            The input that leads to each step.
        observation : array_like, shape (..., T, m, n), optional
            The rows of each step, in place of the filter's. That of a missing entry is not read.
        progress : bool
            Show a bar.

        Returns
        -------
        track
            With `mean`, `cov`, `support`, `consistent` and `accepted` for each step, and `final`.
            They equal those of `predict` and `update` bit for bit.
        """
        z = as_array(z, "z")
        if observation is not None and z.ndim > 1:
            core = self._observation.shape[-2:]
            observation = for_each_step(observation, "observation", z.shape[-2], *core)
        return self._run(prior, progress, z=z, u=u, observation=observation)


def _noise_parts(noise: Any, parent: bool) -> dict[str, Any]:
    is_list = isinstance(noise, list | tuple)
    laws = {f"noise[{i}]": law for i, law in enumerate(noise)} if is_list else {"noise": noise}
    if not laws:
        raise ValueError("noise is an empty list: it needs a law for each sensor")
    for name, law in laws.items():
        expect(law, name, TruncatedGaussian)
    broadcast_batches(**{name: law.batch_shape for name, law in laws.items()})
    sizes = [law.dim for law in laws.values()]
    means, roots = zip(*(_summarize(law, name, parent) for name, law in laws.items()), strict=True)
    return {
        "_noise": joined(noise, sizes) if is_list else noise,
        "_blocks": tuple(zip(sizes, map(fields_of, noise), strict=True)) if is_list else None,
        "_noise_mean": diagonal(means, sizes, 1),
        "_noise_root": diagonal(roots, sizes, 2),
    }


def _summarize(law: TruncatedGaussian, name: str, parent: bool) -> tuple[Array, Array]:
    """Return the mean and a standard factor of the covariance, of a law or of its parent."""
    summary = "parent" if parent else "contour"
    found = renamed("truncated_summary", "law", name)(law=law, summary=summary, factored=True)
    return found.mean, found.cov
