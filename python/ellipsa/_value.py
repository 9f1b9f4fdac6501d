"""What all value types share: immutability, batches, indexing, printing and pickling."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

from ._convert import compact
from ._options import settings
from ._types import Array, Shape

V = TypeVar("V", bound="Value")

#: Raise this when the fields of a value change, and teach `restore` to upgrade the older ones.
FORMAT = 1

_TYPES: dict[str, type["Value"]] = {}


class Value:
    """An immutable batch of items.

    A subclass lists its arrays in `_fields`, each with the number of its core axes. A field may be
    None. Each is stored read-only, broadcast to the batch shape by strides. `_settings` names the
    plain attributes that the whole batch shares, and `_shown` the properties that `repr` prints.
    """

    _fields: ClassVar[Mapping[str, int]]
    _settings: ClassVar[tuple[str, ...]] = ()
    _shown: ClassVar[tuple[str, ...]]
    _batch_shape: Shape

    __array_ufunc__ = None  # NumPy must not treat a value as a sequence of objects

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("ellipsa."):
            _TYPES[cls.__name__] = cls

    def _store(self, **parts: Any) -> None:
        """Take over arrays that no caller can write to. Their batch shapes must broadcast."""
        state = self.__dict__
        state.update(dict.fromkeys(self._fields), **parts)
        batches = {name: part.shape[: part.ndim - core] for name, part, core in self._arrays()}
        distinct = set(batches.values())
        batch = distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*distinct)
        for name, own in batches.items():
            part = np.asarray(state[name])
            part.setflags(write=False)
            if own != batch:
                part = np.broadcast_to(part, batch + part.shape[len(own) :])
            state[name] = part
        state["_batch_shape"] = batch

    def _store_checked(self, **parts: Any) -> None:
        """Store the results of separate kernels: an item that failed in one fails in all."""
        self._store(**parts)
        if not settings.get().keep_going:
            return
        failed = np.zeros(self._batch_shape, bool)
        for _, part, core in self._arrays():
            failed |= np.isnan(compact(part)).any(axis=tuple(range(-core, 0)))
        if failed.any():
            for name, part, core in self._arrays():
                parts[name] = np.where(failed[(..., *[None] * core)], np.nan, part)
            self._store(**parts)

    @classmethod
    def _of(cls: type[V], **parts: Any) -> V:
        value = object.__new__(cls)
        value._store(**parts)
        return value

    def _arrays(self) -> Iterator[tuple[str, Array, int]]:
        for name, core in self._fields.items():
            if (part := self.__dict__[name]) is not None:
                yield name, part, core

    def _shared(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self._settings}

    @property
    def batch_shape(self) -> Shape:
        """The shape of the batch: ``()`` for a single item."""
        return self._batch_shape

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one")

    def __bool__(self) -> bool:
        return self._batch_shape[:1] != (0,)

    def __len__(self) -> int:
        if not self._batch_shape:
            raise TypeError(f"a single {type(self).__name__} has no length, and is not iterable")
        return self._batch_shape[0]

    def __iter__(self: V) -> Iterator[V]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self: V, index: Any) -> V:
        index = index if isinstance(index, tuple) else (index,)
        np.broadcast_to(False, self._batch_shape)[index]  # raises in terms of the batch alone
        if not any(entry is Ellipsis for entry in index):
            index = (*index, ...)
        parts = {name: part[index + (slice(None),) * core] for name, part, core in self._arrays()}
        return self._of(**parts, **self._shared())

    def __repr__(self) -> str:
        name = type(self).__name__
        if self._batch_shape:
            dim = f", dim={self.dim}" if hasattr(self, "dim") else ""
            return f"<{name} with batch_shape={self._batch_shape}{dim}>"
        shown = {key: getattr(self, key) for key in self._shown}
        parts = (f"{key}={_text(part)}" for key, part in shown.items() if part is not None)
        return f"{name}({', '.join(parts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        arrays = {name: compact(part, len(self._batch_shape)) for name, part, _ in self._arrays()}
        ours = _TYPES.get(kind.__name__) is kind
        return restore, (
            FORMAT,
            kind.__name__ if ours else kind,
            self._batch_shape,
            arrays,
            self._shared(),
        )


def _text(part: object) -> str:
    if isinstance(part, np.ndarray | np.generic):
        return " ".join(np.array2string(np.asarray(part), separator=", ").split())
    return repr(part)


def restore(
    version: int,
    kind: str | type[Value],
    batch: Shape,
    arrays: dict[str, Array],
    shared: dict[str, Any],
) -> Value:
    """Rebuild a pickled value. Stored pickles name this function, so it must not move."""
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, but this ellipsa reads up to {FORMAT}: upgrade it"
        )
    parts = {
        # A copy, since out-of-band pickling lends the caller's buffers.
        name: np.broadcast_to(_frozen(np.array(part)), batch + part.shape[len(batch) :])
        for name, part in arrays.items()
    }
    return (_TYPES[kind] if isinstance(kind, str) else kind)._of(**parts, **shared)


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array
