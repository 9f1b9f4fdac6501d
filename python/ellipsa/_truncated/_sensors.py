"""Independent noises as the diagonal blocks of one value, which is how the filter keeps them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._convert import zeros
from .._value import V, Value

#: For each block: its size, and the fields that it has, with a dot before those of a nested value.
Blocks: TypeAlias = tuple[tuple[int, tuple[str, ...]], ...]


def fields_of(value: Value, prefix: str = "") -> tuple[str, ...]:
    names: list[str] = []
    for name, part, _ in value._parts():
        names += fields_of(part, f"{prefix}{name}.") if isinstance(part, Value) else [prefix + name]
    return tuple(names)


def diagonal(parts: Sequence[Any], sizes: Sequence[int], core: int) -> Any:
    """Join vectors end to end, or matrices corner to corner. One that is None counts as zeros."""
    if len(parts) == 1:
        return parts[0]
    batch = np.broadcast_shapes(*(part.shape[:-core] for part in parts if part is not None))
    pieces, before = [], 0
    for part, size in zip(parts, sizes, strict=True):
        piece = np.broadcast_to(zeros() if part is None else part, batch + (size,) * core)
        if core == 2:
            beside = [zeros(*batch, size, width) for width in (before, sum(sizes) - before - size)]
            piece = np.concatenate([beside[0], piece, beside[1]], axis=-1)
        pieces.append(piece)
        before += size
    return np.concatenate(pieces, axis=-core)


def joined(values: Sequence[V], sizes: Sequence[int]) -> V:
    """Return a value of the same type that holds the blocks. It is not their joint law."""
    parts = {}
    for name, core in values[0]._fields.items():
        own = [getattr(value, name) for value in values]
        if any(part is not None for part in own):
            parts[name] = diagonal(own, sizes, core) if core else joined(own, sizes)
    return values[0]._of(**parts)


def parted(whole: V, blocks: Blocks) -> tuple[V, ...]:
    """Undo `joined`."""

    def block(value: Any, rows: slice, fields: tuple[str, ...], prefix: str) -> Any:
        parts = {}
        for name, part, core in value._parts():
            if isinstance(part, Value):
                parts[name] = block(part, rows, fields, f"{prefix}{name}.")
            elif prefix + name in fields:
                parts[name] = part[(..., *[rows] * core)]
        return value._of(**parts)

    ends = np.cumsum([size for size, _ in blocks])
    return tuple(
        block(whole, slice(end - size, end), fields, "")
        for end, (size, fields) in zip(ends, blocks, strict=True)
    )
