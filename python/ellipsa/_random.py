"""Random draws for Dask input: each chunk has its own stream, fixed by the seed and its place."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ._convert import as_shape
from ._options import Settings, chunk_settings, settings
from ._types import Array, Seed, Shape, Size
from ._value import Outline, Value, assemble


def _draw_chunk(
    draw: Callable[..., Any],
    entropy: list[int],
    chosen: Settings,
    offsets: Shape,
    shape: Shape,
    *blocks: Any,
) -> tuple[Any]:
    generator = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=offsets))
    token = settings.set(chosen)
    try:
        return (draw(shape, generator, *blocks),)
    finally:
        settings.reset(token)


def draw_chunks(
    draw: Callable[..., Any],
    leaves: Sequence[tuple[Any, int]],
    batch: Shape,
    core: Shape,
    rng: Seed,
) -> Array:
    """Return lazy draws of shape ``batch + core``, by ``draw(shape, generator, *blocks)``."""
    from ._dask import map_chunks

    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    arrays, cores = zip(*leaves, strict=True)
    draws: Array = map_chunks(
        partial(_draw_chunk, draw, entropy, chunk_settings()), arrays, cores, batch, [(core, float)]
    )[0]
    return draws


def _draw_from_value(
    method: Callable[..., Any], outline: Outline, shape: Shape, rng: Seed, *blocks: Any
) -> Any:
    value = assemble(outline, iter(np.array(block) for block in blocks))._broadcast(shape)
    # A stored graph names the method. Where its sampler has changed, `_stored_*` keeps the old.
    return getattr(type(value), f"_stored_{method.__name__}", method)(value, None, rng=rng)


def draw_lazily(method: Callable[..., Any], value: Value, size: Size, rng: Seed) -> Array:
    """Return ``method(value, size, rng=rng)``, of shape size + batch + (n,), for a lazy value."""
    draw = partial(_draw_from_value, method, value._outline())
    batch = as_shape(size) + value.batch_shape
    return draw_chunks(draw, value._leaves(), batch, (value.dim,), rng)  # type: ignore[attr-defined]
