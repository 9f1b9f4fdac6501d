"""The one way from Python into a kernel."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ._convert import as_array, convert, is_lazy
from ._errors import argument_error, item_error, warn_of_column
from ._native import core
from ._options import Settings, chunk_settings, default_workers, settings
from ._progress import progress_bar
from ._types import Array, Shape
from ._value import _TYPES as TYPES
from ._value import FORMAT, expect_known

# The compiled module looks these up here.
__all__ = ["TYPES", "ItemFailure", "Kernel", "convert_eager", "default_workers", "warn_of_column"]


class ItemFailure(Exception):
    """The cause, the number of the input at fault or -1, the item, and the batch shape."""


class _LazyArgumentError(Exception):
    """Leaves the compiled call when it meets a Dask array, so that eager calls pay no test."""


def convert_eager(value: Any, name: str) -> tuple[Array, float]:
    if is_lazy(value):
        raise _LazyArgumentError
    return convert(value, name)


class Parameter(NamedTuple):
    """One array of a signature (see cpp/batch/signature.hpp)."""

    name: str  # as messages give it
    route: str
    axes: str  # a letter for each core axis
    is_verdict: bool


class Kernel:
    """A compiled kernel. Its signature, declared in C++, drives broadcasting, errors and Dask.

    Call it with a keyword for each array, value and option of the signature. What may be absent
    can be left out or be None. The result has an attribute for each output.

    `names` maps keywords to what a caller's users know those arguments as. With `one_step`, an
    estimator's kernel takes and gives everything without the axis of time.
    """

    def __new__(cls, name: str, former: Mapping[str, str] | None = None, /, **_: Any) -> Any:
        if former is None:
            return super().__new__(cls)
        from ._former_kernels import FormerKernel  # only pickles of format 1 pass two arguments

        return FormerKernel(name, former)

    def __init__(
        self, name: str, /, *, names: Mapping[str, str] | None = None, one_step: bool = False
    ) -> None:
        self._recipe = name, dict(names or {}), one_step
        self._compiled = core.Kernel(*self._recipe, sys.modules[__name__])
        self._call = self._compiled.call

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, *self._recipe)

    def __call__(self, progress: Callable[[int], object] | None = None, /, **named: Any) -> Any:
        try:
            return self._call(named, settings.get(), progress)
        except ItemFailure as failure:
            raise self._explain(self._compiled.gather(named)[0], *failure.args) from None
        except _LazyArgumentError:
            pass
        return self._defer(*self._compiled.gather(named))

    def with_bar(self, **named: Any) -> Any:
        """Call a kernel over time behind a bar that counts the steps of all tracks."""
        given, _ = self._compiled.gather(named)
        if any(map(is_lazy, given)):  # Dask has bars of its own
            return self(**named)
        batch, extents = self._layout(given)
        total = math.prod(batch) * extents["T"]
        with progress_bar(total=total, unit="step", unit_scale=True) as bar:
            results = self(lambda done: bar.update(done - bar.n), **named)
            bar.update(total - bar.n)
        return results

    def extent(self, letter: str, /, **named: Any) -> int:
        """Check the shapes of a call, and return the length of one of its core axes."""
        return self._layout(self._compiled.gather(named)[0])[1][letter]

    def describe(self) -> tuple[list[Parameter], list[Parameter], list[str]]:
        """Return the inputs, the outputs and the names of the options."""
        inputs, outputs, options = self._compiled.describe()
        return [*map(Parameter._make, inputs)], [*map(Parameter._make, outputs)], options

    def _layout(self, given: Sequence[Any]) -> tuple[Shape, dict[str, int]]:
        shaped = (np.broadcast_to(0.0, a.shape) if is_lazy(a) else a for a in given)
        return self._compiled.layout(tuple(shaped))

    def _defer(self, given: Sequence[Any], options: Sequence[float]) -> Any:
        from ._dask import map_chunks

        inputs, outputs, _ = self.describe()
        arrays = {
            i: as_array(value, inputs[i].name, keep_precision=True)
            for i, value in enumerate(given)
            if value is not None
        }
        batch, extents = self._layout([arrays.get(i) for i in range(len(given))])
        cores = [min(array.ndim, len(inputs[i].axes)) for i, array in arrays.items()]
        made = [
            (tuple(extents[a] for a in o.axes), bool if o.is_verdict else float) for o in outputs
        ]
        wholes = [arrays[i].shape if i in arrays else None for i in range(len(given))]
        run = partial(self.run_chunk, options, chunk_settings(), tuple(wholes))
        return self._compiled.assemble(
            map_chunks(run, [*arrays.values()], cores, batch, made), batch
        )

    def run_chunk(
        self,
        options: Sequence[float],
        chosen: Settings,
        wholes: tuple[Shape | None, ...],
        offsets: Shape,
        shape: Shape,
        *blocks: Any,
    ) -> Sequence[Any]:
        """Run the part of a lazy call that has these `offsets` and this batch `shape`."""
        present = iter(blocks)
        wholes += (None,) * (len(self.describe()[0]) - len(wholes))  # a stored call may be older
        given = tuple(None if whole is None else next(present) for whole in wholes)
        try:
            results, batch = self._compiled.run(given, options, chosen, None)
        except ItemFailure as failure:
            raise self._explain(given, *failure.args, offsets=offsets, wholes=wholes) from None
        if batch == shape:
            return results
        # What the whole chunk shares was computed once.
        return [np.broadcast_to(a, shape + a.shape[len(batch) :]).copy() for a in results]

    def _explain(
        self,
        given: Sequence[Any],
        cause: str,
        position: int,
        item: int,
        batch: Shape,
        *,
        offsets: Shape | None = None,
        wholes: tuple[Shape | None, ...] | None = None,
    ) -> Exception:
        """Word a failure. A chunk gives its `offsets`, and the `wholes` of the arguments."""
        local = tuple(map(int, np.unravel_index(item, batch)))
        index = local if offsets is None else tuple(map(int, np.add(local, offsets)))
        if position < 0 or given[position] is None:
            return item_error(cause, index)
        name, _, axes, _ = self.describe()[0][position]
        array = as_array(given[position], name)

        def own(place: Shape, shape: Shape) -> Shape:
            lengths = shape[: max(0, len(shape) - len(axes))]
            trailing = place[len(place) - len(lengths) :]
            return tuple(
                i if length > 1 else 0 for i, length in zip(trailing, lengths, strict=True)
            )

        whole = (wholes and wholes[position]) or array.shape
        shown = np.asarray(array[own(local, array.shape)])
        return argument_error(cause, name, own(index, whole), shown)


StepKernel = Kernel  # pickles of format 1 name it


def restore(version: int, name: str, names: Mapping[str, str], one_step: bool) -> Kernel:
    """Rebuild a kernel in the graph of a lazy value. Stored pickles name this function."""
    expect_known(version)
    return Kernel(name, names=names, one_step=one_step)


@cache
def renamed(kernel: str, keyword: str, name: str) -> Callable[..., Any]:
    """Return the call of a kernel whose messages call one argument `name`."""
    return Kernel(kernel, names={keyword: name}).__call__  # a method spares a copy of the keywords
