"""Mapping a function of batches over the chunks of Dask arrays. Only Dask input imports this."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ._convert import compact, is_lazy
from ._types import Shape

#: The core shape and the type of one result.
Output = tuple[Shape, type]


def _run_block(function: Callable[..., Any], count: int, *blocks: Any) -> Any:
    arrays, places = blocks[:count], blocks[count:]
    offsets = tuple(int(place.flat[0]) if place.size else 0 for place in places)
    results = function(offsets, tuple(place.size for place in places), *arrays)
    return tuple(results) if len(results) > 1 else results[0]


def _axes(prefix: str, count: int) -> str:
    return f"({','.join(f'{prefix}_{axis}' for axis in range(count))})"


def map_chunks(
    function: Callable[..., Sequence[Any]],
    arrays: Sequence[Any],
    cores: Sequence[int],
    batch: Shape,
    outputs: Sequence[Output],
) -> tuple[Any, ...]:
    """Return the lazy results of ``function(offsets, shape, *blocks)``, for each chunk of `batch`.

    Each array has as many core axes as `cores` says, and they are never split. `offsets` and
    `shape` say where the chunk lies, and the blocks broadcast to it.
    """
    labelled: list[Any] = []
    for number, (array, core) in enumerate(zip(arrays, cores, strict=True)):
        own = array.ndim - core
        lazy = array if is_lazy(array) else da.from_array(compact(array, own), chunks=-1)
        # An axis of length one broadcasts, so it must not have empty chunks beside its item.
        whole = [axis for axis, length in enumerate(lazy.shape) if axis >= own or length == 1]
        lazy = lazy.rechunk(dict.fromkeys(whole, -1))
        labelled += [
            lazy,
            (*range(len(batch) - own, len(batch)), *(f"{number}.{i}" for i in range(core))),
        ]
    chunks, unified = da.unify_chunks(*labelled)
    # Each chunk learns its place from an array of the indices along each axis.
    places = [
        da.arange(
            length, chunks=(chunks[axis] if sum(chunks.get(axis, ())) == length > 0 else -1,)
        )[(slice(None), *[None] * (len(batch) - 1 - axis))]
        for axis, length in enumerate(batch)
    ]
    given = [_axes(f"in{i}", core) for i, core in enumerate([*cores, *[0] * len(batch)])]
    made = [_axes(f"out{i}", len(shape)) for i, (shape, _) in enumerate(outputs)]
    metas: Any = tuple(np.empty((0,) * (len(batch) + len(shape)), kind) for shape, kind in outputs)
    results = da.apply_gufunc(
        partial(_run_block, function, len(arrays)),
        f"{','.join(given)}->{','.join(made)}",
        *unified,
        *places,
        output_sizes={
            f"out{i}_{k}": n for i, (shape, _) in enumerate(outputs) for k, n in enumerate(shape)
        },
        meta=metas if len(metas) > 1 else metas[0],
    )
    return results if len(outputs) > 1 else (results,)
