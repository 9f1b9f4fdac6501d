"""Bounds from all readings of a run at once."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _copies
from .._convert import broadcast_batches, is_lazy, shaped
from .._kernel import Kernel
from .._progress import progress_bar
from .._types import Array, Shape, Verdicts
from .._value import Value

_linearize = Kernel("set_observer_linearize", names={"state": "prior", "z": "y"})
_box_image = Kernel("box_image")


class RefinedBounds(Value):
    """The result of `SetObserver.refine`."""

    _fields: ClassVar = {"_lower": 1, "_upper": 1, "_consistent": 0}
    _shown = ("lower", "upper", "consistent")
    _lower: Array
    _upper: Array
    _consistent: Verdicts

    @property
    def lower(self) -> Array:
        """A lower bound along each direction, shape (..., q). Read-only."""
        return self._lower.view()

    @property
    def upper(self) -> Array:
        """An upper bound along each direction, shape (..., q). Read-only."""
        return self._upper.view()

    @property
    def consistent(self) -> Verdicts:
        """False if the readings contradict the model. That is proved; True proves nothing."""
        return self._consistent[()]


def step_number(at: int, steps: int) -> int:
    try:
        at = operator.index(at)
    except TypeError:
        raise TypeError(f"at must be an integer, not {at!r}") from None
    if not -steps <= at < steps:
        raise ValueError(f"at must be one of the {steps} steps of y, but is {at}")
    return at % steps


class Refiner:
    """The constraints of a batch of runs. `given` is what the kernel took to make `track`."""

    def __init__(self, given: dict[str, Any], track: Any, directions: ArrayLike | None) -> None:
        from . import _program

        if track._is_lazy() or is_lazy(directions):
            raise ValueError("refine takes no lazy input: call compute() on it first")
        self._program = _program
        self._given = given | {"z": np.where(track.accepted, given["z"], np.nan)}
        rows = np.eye(track.dim) if directions is None else directions
        self._directions = _copies.table(shaped(rows, "directions", "q", track.dim), "directions")
        self._batch: Shape = broadcast_batches(
            y=track.batch_shape, directions=self._directions.shape[:-2]
        )
        # The boxes after each step. They only ever narrow.
        self._boxes = np.stack([self._spread(track.lower, 2), self._spread(track.upper, 2)])
        self._consistent = self._spread(track.consistent.all(axis=-1), 0)
        self._refuted = np.zeros(self._batch, bool)

    def _spread(self, array: Any, core: int) -> Any:
        return np.broadcast_to(array, self._batch + np.shape(array)[np.ndim(array) - core :])

    def bounds(self, at: int, twice: bool, progress: bool) -> RefinedBounds:
        """Solve for each end. `twice` first narrows the boxes over which the model is expanded."""
        n, q = self._boxes.shape[-1], self._directions.shape[-2]
        online = self._over_box(at)
        total = self._refuted.size * 2 * (q + twice * n)
        with (
            progress_bar(total=total, unit="bound") if progress else contextlib.nullcontext() as bar
        ):
            tick = bar.update if bar is not None else lambda count: None
            if twice:
                sides = self._boxes[..., at, :].copy()
                self._narrow(sides, np.eye(n), at, tick)
                self._boxes[..., at, :] = np.where(
                    self._refuted[..., None], self._boxes[..., at, :], sides
                )
            ends = self._over_box(at)
            self._narrow(ends, self._directions, at, tick)
        lower, upper = np.where(self._refuted[..., None], online, ends)
        consistent = self._consistent & ~self._refuted
        return RefinedBounds._checked(_lower=lower, _upper=upper, _consistent=np.array(consistent))

    def _over_box(self, at: int) -> Array:
        lower, upper = self._boxes[..., at, :]
        found = _box_image(lower=lower, upper=upper, directions=self._directions)
        return np.stack([found.lower, found.upper])

    def _narrow(
        self, ends: Array, directions: Array, at: int, tick: Callable[[int], object]
    ) -> None:
        """Narrow `ends`, shape (2, ..., q), in place."""
        directions = self._spread(directions, 2)
        for item, program in self._programs():
            own, done = np.moveaxis(ends, 0, -2)[item], 0
            try:
                for i, side in np.ndindex(own.shape[::-1]) if program else ():
                    sign = -1 if side else 1
                    with np.errstate(all="ignore"):  # what overflows gives no bound
                        least = program.least(at + 1, sign * directions[item][i])
                    own[side, i] = sign * max(sign * own[side, i], least)
                    tick(1)
                    done += 1
            except self._program.Contradiction:
                self._refuted[item] = True
            self._refuted[item] |= (own[0] > own[1]).any()
            tick(own.size - done)

    def _programs(self) -> Iterator[tuple[Shape, Any]]:
        """Yield each item with its program, or with None if it has failed or is refuted."""
        lower, upper = self._boxes
        # With `update` each box is narrowed by the next, so that a vague prior spoils no scale.
        found = _linearize(**self._given, lower=lower, upper=upper, update=True)
        self._refuted |= found.empty
        for item in np.ndindex(self._batch):
            if self._refuted[item] or np.isnan(found.b[item]).any():
                yield item, None
                continue
            with np.errstate(all="ignore"):
                program = self._program.Program(
                    np.vstack([found.lower[item], lower[item][-1]]),
                    np.vstack([found.upper[item], upper[item][-1]]),
                    (found.J[item], found.b[item], found.r[item]),
                    (found.normals[item], found.values[item], found.bounds[item]),
                )
            yield item, program
