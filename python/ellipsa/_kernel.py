"""The one way from Python into a kernel."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._convert import as_array, convert, is_lazy
from ._errors import argument_error, item_error
from ._native import core
from ._options import Settings, chunk_settings, default_workers, settings
from ._types import Array, Shape


class _Parameter(NamedTuple):
    name: str
    axes: str  # a letter for each core axis
    is_verdict: bool


def _parse(text: str) -> list[_Parameter]:
    found = re.findall(r"([\w.]+)(\??)\((.*?)\)", text)
    return [
        _Parameter(name, re.sub("[^A-Za-z2-9]", "", axes), bool(mark)) for name, mark, axes in found
    ]


class _LazyArgumentError(Exception):
    """Leaves the compiled call when it meets a Dask array, so that eager calls pay no test."""


def _convert_eager(value: Any, name: str) -> tuple[Array, float]:
    if is_lazy(value):
        raise _LazyArgumentError
    return convert(value, name)


class Kernel:
    """A compiled kernel. Its signature, declared in C++, drives broadcasting, errors and Dask.

    `names` maps names in that signature to what a caller's users know those arguments as.
    """

    def __init__(self, name: str, names: Mapping[str, str] | None = None) -> None:
        self._recipe = name, dict(names or {})
        compiled = core.Kernel(name, _convert_eager, default_workers, self._recipe[1])
        self._call = compiled.call
        self._layout = compiled.layout
        self._signature = compiled.signature

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._recipe

    def __call__(
        self,
        *arguments: Any,
        options: tuple[float, ...] = (),
        progress: Callable[[int], object] | None = None,
    ) -> tuple[NDArray[Any], ...]:
        """Return one new array for each output, with the broadcast batch shape in front."""
        try:
            results, failure = self._call(arguments, options, *settings.get(), progress)
        except _LazyArgumentError:
            pass
        else:
            if failure is not None:
                raise self._explain(arguments, *failure)
            return results
        return self._defer(arguments, options)

    def layout(self, *arguments: Any) -> tuple[Shape, dict[str, int]]:
        """Check the shapes, and return the batch shape and the length of each core axis."""
        shaped = (np.broadcast_to(0.0, a.shape) if is_lazy(a) else a for a in arguments)
        return self._layout(tuple(shaped))

    def _defer(self, arguments: tuple[Any, ...], options: tuple[float, ...]) -> tuple[Any, ...]:
        from ._dask import map_chunks

        inputs, outputs = map(_parse, self._signature.split("->"))
        pairs = zip(arguments, inputs, strict=True)
        arrays = [as_array(value, given.name, keep_precision=True) for value, given in pairs]
        batch, extents = self.layout(*arrays)
        cores = [min(a.ndim, len(given.axes)) for a, given in zip(arrays, inputs, strict=True)]
        made = [
            (tuple(extents[a] for a in o.axes), bool if o.is_verdict else float) for o in outputs
        ]
        run = partial(self._run_chunk, options, chunk_settings(), tuple(a.shape for a in arrays))
        return map_chunks(run, arrays, cores, batch, made)

    def _run_chunk(
        self,
        options: tuple[float, ...],
        chosen: Settings,
        wholes: tuple[Shape, ...],
        offsets: Shape,
        shape: Shape,
        *blocks: Any,
    ) -> tuple[NDArray[Any], ...]:
        results, failure = self._call(blocks, options, *chosen, None)
        if failure is not None:
            raise self._explain(blocks, *failure, offsets, wholes)
        # What the whole chunk shares was computed once.
        return tuple(np.broadcast_to(part, shape + part.shape[len(shape) :]) for part in results)

    def _explain(
        self,
        arguments: tuple[Any, ...],
        cause: str,
        position: int,
        item: int,
        batch: Shape,
        offsets: Shape | None = None,
        wholes: tuple[Shape, ...] | None = None,
    ) -> Exception:
        """Word a failure. A chunk gives its `offsets`, and the `wholes` of the arguments."""
        local = tuple(map(int, np.unravel_index(item, batch)))
        index = local if offsets is None else tuple(map(int, np.add(local, offsets)))
        if position < 0:
            return item_error(cause, index)
        name, axes, _ = _parse(self._signature)[position]
        array = as_array(arguments[position], name)

        def own(place: Shape, shape: Shape) -> Shape:
            lengths = shape[: max(0, len(shape) - len(axes))]
            trailing = place[len(place) - len(lengths) :]
            return tuple(
                i if length > 1 else 0 for i, length in zip(trailing, lengths, strict=True)
            )

        whole = array.shape if wholes is None else wholes[position]
        shown = self._as_given(np.asarray(array[own(local, array.shape)]), axes)
        return argument_error(cause, name, own(index, whole), shown)

    def _as_given(self, item: Array, axes: str) -> Array:
        """Return an item of an argument, which has the core `axes`, as the user passed it."""
        return item


class StepKernel(Kernel):
    """A kernel over time, for calls of one step. Its errors leave out the axis T, of length one."""

    def _as_given(self, item: Array, axes: str) -> Array:
        return item[0, ...] if axes.startswith("T") else item

    def check_steps(self, arguments: tuple[Any, ...]) -> None:
        """Refuse the first step whose shape does not suit the arguments before it."""
        known: dict[str, tuple[int, str]] = {}
        for value, (name, axes, _) in zip(arguments, _parse(self._signature), strict=False):
            shape = np.shape(value)
            lengths = dict(zip(reversed(axes), reversed(shape), strict=False))
            is_step = lengths.pop("T", None) is not None
            for axis, length in lengths.items():
                wanted, source = known.setdefault(axis, (length, name.partition(".")[0]))
                if is_step and length != wanted:
                    listed = ", ".join(str(known[a][0]) if a in known else a for a in axes[1:])
                    given = shape[: -len(axes)] + shape[1 - len(axes) :]
                    raise ValueError(
                        f"{name} must have shape (..., {listed}) to match {source}, "
                        f"but has shape {given}"
                    ) from None
