"""The keywords that replace a part of the set observer's model for one call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._convert import as_array, expect, for_each_step, zeros
from .._sets import Ellipsoid, Interval
from .._sets._interval import split
from ._trace import trace

Coefficients: TypeAlias = ArrayLike | Interval | Callable[..., Any]


def motion(
    dim: int, steps: int | None, A: Coefficients | None, noise: Interval | Ellipsoid | None
) -> dict[str, Any]:
    """Return the kernel's keywords, for a run of so many `steps` or, with None, for one step."""
    given: dict[str, Any] = {}
    if callable(A):
        given["motion"], given["motion_constants"], outputs = trace(A, "A", dim, steps)
        if outputs != dim:
            raise ValueError(f"A must return {dim} entries, one for each state, not {outputs}")
    elif A is not None:
        given["A"], given["A_radius"] = _coefficients(A, "A", steps, dim, dim)
    if noise is not None:
        expect(noise, "noise", Interval, Ellipsoid)
        if isinstance(noise, Interval):
            given["noise_center"], given["noise_radius"] = _coefficients(noise, "noise", steps, dim)
        else:
            given["noise_center"] = for_each_step(noise._center, "noise", steps, dim)
            given["noise_factor"] = for_each_step(noise._factor, "noise", steps, dim, dim)
    return given


def sensing(
    observer: Any,
    steps: int | None,
    observation: Coefficients | None,
    noise_bound: ArrayLike | None,
) -> dict[str, Any]:
    """As `motion`. With another number of sensors, the keywords include another observer."""
    given: dict[str, Any] = {}
    m = own = observer._observation.shape[-2]
    if callable(observation):
        tape = trace(observation, "observation", observer.dim, steps)
        given["sensing"], given["sensing_constants"], m = tape
    elif observation is not None:
        rows, radius = _coefficients(observation, "observation", steps, "m", observer.dim)
        given, m = {"observation": rows, "observation_radius": radius}, rows.shape[-2]
    if noise_bound is not None:
        bound = as_array(noise_bound, "noise_bound")
        if bound.shape[-1:] in ((), (1,)):
            bound = np.broadcast_to(bound, (*bound.shape[:-1], m))
        given["noise_bound"] = for_each_step(bound, "noise_bound", steps, m)
    elif m != own:
        raise ValueError(
            f"observation has {m} rows and the observer {own}, so it needs a noise_bound"
        )
    if m != own:
        sensors = {"_observation": zeros(m, observer.dim), "_noise_bound": zeros(m)}
        given["observer"] = observer._of(_model=observer._model, **sensors, **observer._shared())
    return given


def _coefficients(value: Any, name: str, steps: int | None, *core: int | str) -> tuple[Any, Any]:
    midpoint, radius = split(value)
    midpoint = for_each_step(midpoint, name, steps, *core)
    return midpoint, None if radius is None else for_each_step(radius, name, steps, *core)
