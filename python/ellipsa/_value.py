"""What all value types share: immutability, batches, indexing, equality, printing and pickling."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, TypeVar, cast

import numpy as np

from . import _joining
from ._convert import compact, is_lazy
from ._options import settings
from ._types import Shape

V = TypeVar("V", bound="Value")
#: A value without its arrays: its type, its settings, and the outline of each nested value.
Outline = tuple[type["Value"], dict[str, Any], dict[str, Any]]

#: Raise this when the fields of a value change, set its `_unchanged_since`, and teach its
#: `_upgraded` the older ones. The same holds for the signature of a kernel, and _former_kernels.py:
#: lazy values store calls. An output, an option, or an input that may be absent can be appended
#: without that.
FORMAT = 4

_TYPES: dict[str, type["Value"]] = {}


class Value:
    """An immutable batch of items.

    A subclass lists its arrays in `_fields`, each with the number of its core axes. A field may be
    None, or another value, whose last batch axes then count as the core. Each is stored read-only,
    broadcast to the batch shape by strides. `_settings` names the plain attributes that the whole
    batch shares, and `_shown` the properties that `repr` prints. A kernel's signature calls a field
    by its name without the underscore.
    """

    _fields: ClassVar[Mapping[str, int]]
    _settings: ClassVar[tuple[str, ...]] = ()
    #: The fields in which None means the same as zeros.
    _zero_if_absent: ClassVar[tuple[str, ...]] = ()
    #: The fields whose last axis is padded with False or NaN, so that any lengths can be joined.
    _ragged: ClassVar[tuple[str, ...]] = ()
    #: Pickles of a format before this one go through `_upgraded`.
    _unchanged_since: ClassVar[int] = 3
    _shown: ClassVar[tuple[str, ...]]
    #: `repr` prints the contents of a batch of up to this many items, and else its shape.
    _most_shown: ClassVar[int] = 0
    _batch_shape: Shape

    __array_ufunc__ = None  # NumPy must not treat a value as a sequence of objects

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("ellipsa."):
            _TYPES[cls.__name__] = cls
        for name in cls.__dict__.get("_fields", ()):
            setattr(cls, name, None)

    def _store(self, **parts: Any) -> None:
        """Take over arrays that no caller can write to. Their batch shapes must broadcast."""
        self._take(parts)

    def _take(self, parts: dict[str, Any], check: bool = False) -> None:
        self.__dict__.update(parts)
        if not self._align_quickly():
            self._align()
        if check and settings.get().keep_going:
            failed = self._failed()
            if is_lazy(failed) or failed.any():
                self._take(self._blanked(failed))

    def _align_quickly(self) -> bool:
        """Do the work of `_align` quickly, if all parts are new arrays of one batch shape."""
        state = self.__dict__
        batch = None
        for name, core in self._fields.items():
            if (part := state.get(name)) is None:
                continue
            if type(part) is not np.ndarray or part.base is not None:
                return False
            own = part.shape[:-core] if core else part.shape
            if own != batch and batch is not None:
                return False
            batch = own
            part.setflags(False)  # type: ignore[call-arg]  # a keyword is slow
        state["_batch_shape"] = batch
        return True

    def _align(self) -> None:
        shapes = {name: (_shape_of(part), core) for name, part, core in self._parts()}
        distinct = {shape[: len(shape) - core] for shape, core in shapes.values()}
        batch = distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*distinct)
        for name, (shape, core) in shapes.items():
            self.__dict__[name] = frozen(self.__dict__[name], batch + shape[len(shape) - core :])
        self.__dict__["_batch_shape"] = batch

    def _store_checked(self, **parts: Any) -> None:
        """Store the results of separate kernels: an item that failed in one fails in all."""
        self._take(parts, check=True)

    @classmethod
    def _of(cls: type[V], **parts: Any) -> V:
        value = object.__new__(cls)
        value._take(parts)
        return value

    @classmethod
    def _checked(cls: type[V], **parts: Any) -> V:
        value = object.__new__(cls)
        value._take(parts, check=True)
        return value

    @classmethod
    def _from(cls: type[V], made: "Value", **more: Any) -> V:
        """Return what a kernel has just `made` as this class, with `more` fields."""
        if type(made) is cls and not more:
            return made
        return cls._checked(**vars(made) | more)

    def _failed(self) -> Any:
        failed: Any = np.False_
        for _, part, core in self._parts():
            entries = part._failed() if isinstance(part, Value) else np.isnan(compact(part))
            failed = failed | entries.any(axis=tuple(range(-core, 0)))
        return np.broadcast_to(failed, self._batch_shape)

    def _blanked(self, failed: Any) -> dict[str, Any]:
        parts = self._shared()
        for name, part, core in self._parts():
            where = failed[(..., *[None] * core)]
            if isinstance(part, Value):
                parts[name] = part._of(**part._blanked(where))
            else:
                parts[name] = part & ~where if part.dtype == bool else np.where(where, np.nan, part)
        return parts

    def _broadcast(self: V, batch: Shape) -> V:
        parts = {
            name: frozen(part, batch + _shape_of(part)[len(self._batch_shape) :])
            for name, part, _ in self._parts()
        }
        return self._of(**parts, **self._shared())

    def _parts(self) -> Iterator[tuple[str, Any, int]]:
        for name, core in self._fields.items():
            if (part := self.__dict__.get(name)) is not None:
                yield name, part, core

    def _content(self) -> dict[str, Any]:
        """Return the fields in a form that does not depend on how the value was made."""
        return {name: part for name, part, _ in self._parts()}

    def _significant(self) -> dict[str, Any]:
        content = self._content().items()
        return {n: part for n, part in content if n not in self._zero_if_absent or part.any()}

    @classmethod
    def _upgraded(cls, parts: dict[str, Any]) -> dict[str, Any]:
        """Return the fields of a pickle of any older format as they are now, with new settings."""
        return parts

    def _leaves(self) -> list[tuple[Any, int]]:
        """Return every array, those of nested values too, with the number of its core axes."""
        leaves = []
        for _, part, core in self._parts():
            inner = part._leaves() if isinstance(part, Value) else [(part, 0)]
            leaves += [(leaf, core + more) for leaf, more in inner]
        return leaves

    def _outline(self) -> Outline:
        fields = {
            name: part._outline() if isinstance(part, Value) else None
            for name, part, _ in self._parts()
        }
        return type(self), self._shared(), fields

    def _is_lazy(self) -> bool:
        return any(is_lazy(leaf) for leaf, _ in self._leaves())

    def compute(self: V, **keywords: Any) -> V:
        """Return this value with its Dask arrays computed together. Keywords go to Dask."""
        if not self._is_lazy():
            return self
        from dask.base import compute

        leaves = compute(*(leaf for leaf, _ in self._leaves()), **keywords)
        return cast(V, assemble(self._outline(), iter(leaves)))

    def _shared(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self._settings}

    @property
    def batch_shape(self) -> Shape:
        """The shape of the batch: ``()`` for a single item."""
        return self._batch_shape

    @property
    def ndim(self) -> int:
        """The number of batch axes. With none, pandas stores the value in a cell as a scalar."""
        return len(self._batch_shape)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        if self is other:
            return True
        if self._is_lazy() or other._is_lazy():  # it has no contents yet, and equals only itself
            return False
        if (self._batch_shape, self._shared()) != (other._batch_shape, other._shared()):
            return False
        ours, theirs = self._significant(), other._significant()
        return ours.keys() == theirs.keys() and all(
            part == theirs[name]
            if isinstance(part, Value)
            else np.array_equal(part, theirs[name], equal_nan=True)
            for name, part in ours.items()
        )

    def __hash__(self) -> int:
        if self._is_lazy():
            return object.__hash__(self)
        # The first entries will do, with one zero and no NaN.
        heads = (
            part if isinstance(part, Value) else (np.nan_to_num(part.flat[:64]) + 0.0).tobytes()
            for part in self._significant().values()
        )
        return hash((type(self), self._batch_shape, *heads))

    def __contains__(self, item: object) -> bool:
        if not isinstance(item, Value) or type(item) is not type(self):
            hint = "use its method contains" if hasattr(self, "contains") else "compare its arrays"
            raise TypeError(
                f"`in` looks for an item of a batch of {type(self).__name__}, not for "
                f"{type(item).__name__}: for points, {hint}"
            )
        if self._is_lazy() or item._is_lazy():
            raise TypeError("`in` cannot search among lazy values: call compute() first")
        is_deeper = len(self._batch_shape) > len(item._batch_shape) + 1
        return any(item in own if is_deeper else own == item for own in self)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any, keywords: Any
    ) -> Any:
        if function in (np.concatenate, np.stack) and _is_plain_join(*arguments, **keywords):
            return getattr(_joining, function.__name__)(*arguments, **keywords)
        # Everything else sees a sequence of objects.
        return function._implementation(*arguments, **keywords)  # type: ignore[attr-defined]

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
        if any(map(is_lazy, index)):
            raise ValueError(
                f"{type(self).__name__} takes no lazy index: call compute() on it first"
            )
        np.broadcast_to(False, self._batch_shape)[index]  # raises in terms of the batch alone
        if not any(entry is Ellipsis for entry in index):
            index = (*index, ...)
        parts = {name: part[index + (slice(None),) * core] for name, part, core in self._parts()}
        return self._of(**parts, **self._shared())

    def __repr__(self) -> str:
        name = type(self).__name__
        is_short = not self._batch_shape or 0 < math.prod(self._batch_shape) <= self._most_shown
        if not is_short or self._is_lazy():
            dim = f", dim={self.dim}" if hasattr(self, "dim") else ""
            return f"<{name} with batch_shape={self._batch_shape}{dim}>"
        shown = {key: getattr(self, key) for key in self._shown}
        parts = (f"{key}={_text(part)}" for key, part in shown.items() if part is not None)
        return f"{name}({', '.join(parts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        parts = {
            name: part if isinstance(part, Value) else compact(part, len(self._batch_shape))
            for name, part, _ in self._parts()
        }
        stored_kind = kind.__name__ if _TYPES.get(kind.__name__) is kind else kind
        return restore, (FORMAT, stored_kind, self._batch_shape, parts, self._shared())


def assemble(outline: Outline, leaves: Iterator[Any]) -> Value:
    """Return the value of which `_outline` and `_leaves` gave these."""
    kind, shared, fields = outline
    parts = {
        name: next(leaves) if inner is None else assemble(inner, leaves)
        for name, inner in fields.items()
    }
    return kind._of(**parts, **shared)


def _is_plain_join(arrays: Any, axis: int | None = 0, *out: Any, **more: Any) -> bool:
    """Return whether a join is along an axis, and nothing in it asks for an array of objects."""
    if axis is None or out or more:
        return False
    return not any(isinstance(a, list | tuple) or getattr(a, "dtype", "") == "O" for a in arrays)


def _shape_of(part: Any) -> Shape:
    return part.batch_shape if isinstance(part, Value) else tuple(part.shape)


def frozen(part: Any, shape: Shape) -> Any:
    """Make a part that no caller holds read-only, and broadcast it to `shape`."""
    if type(part) is not np.ndarray:
        if isinstance(part, Value):
            return part if part.batch_shape == shape else part._broadcast(shape)
        if is_lazy(part):
            return part if part.shape == shape else np.broadcast_to(part, shape)
    array = np.asarray(part)
    array.setflags(write=False)
    if isinstance(array.base, np.ndarray):
        array.base.setflags(write=False)
    return array if array.shape == shape else np.broadcast_to(array, shape)


def _text(part: object) -> str:
    if isinstance(part, np.ndarray | np.generic):
        return " ".join(np.array2string(np.asarray(part), separator=", ").split())
    return repr(part)


def expect_known(version: int) -> None:
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, but this ellipsa reads up to {FORMAT}: upgrade it"
        )


def restore(
    version: int,
    kind: str | type[Value],
    batch: Shape,
    parts: dict[str, Any],
    shared: dict[str, Any],
) -> Value:
    """Rebuild a pickled value. Stored pickles name this function, so it must not move."""
    expect_known(version)
    for name, part in parts.items():
        if isinstance(part, np.ndarray):  # copied, since out-of-band pickling lends its buffers
            parts[name] = frozen(np.array(part), batch + part.shape[len(batch) :])
    kind = _TYPES[kind] if isinstance(kind, str) else kind
    return kind._of(
        **(kind._upgraded(parts) if version < kind._unchanged_since else parts), **shared
    )
