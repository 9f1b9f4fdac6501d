"""Tracing a plain function into the tape that cpp/observers/tape.hpp runs."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._convert import as_array, broadcast_batches, is_lazy
from .._sets._interval import split
from .._types import Array

#: Operation of cpp/observers/tape.hpp. From OUTPUT on, the operands are earlier values.
Op = IntEnum(
    "Op",
    "STATE NUMBER COLUMN OUTPUT ADD SUBTRACT NEGATE MULTIPLY SQUARE ABS EXP LOG SQRT RECIPROCAL "
    "SIN COS HYPOT",
    start=0,
)
_KNOWN = "+ - * /, abs, whole powers, and NumPy's square, sqrt, exp, log, sin, cos and hypot"


class Tape(NamedTuple):
    program: Array  # a row (operation, target, p, q) for each instruction
    constants: Array | None  # (..., T, columns), or without T for one step
    outputs: int


class _Recorder:
    """The operations of one call of the function that a user knows as `name`."""

    def __init__(self, name: str, steps: int | None, *, alone: bool = False) -> None:
        """With `alone`, the function is asked for one step, but may hold constants of them all."""
        self.name, self.is_run = name, steps is not None
        self.steps = 1 if steps is None else steps
        self._shapes = {(self.steps, 1), (1, 1) if alone else (self.steps, 1)}
        self.rows: list[tuple[int, Any, Any]] = []
        self.columns: list[Array] = []

    def record(self, op: int, p: Any, q: Any = None) -> Term:
        self.rows.append((op, p, p if q is None else q))
        return Term(self, len(self.rows) - 1)

    def term(self, value: Any) -> Term | None:
        """Return a traced value or a constant as a term, and None for any other array."""
        if isinstance(value, np.ndarray) and value.dtype == object:
            return None if value.ndim else self.term(value[()])
        if isinstance(value, Term):
            if value.recorder is not self:
                raise ValueError(f"{self.name} uses a value that it kept from an earlier call")
            return value
        if isinstance(value, list | tuple):
            return None
        given, radius = split(value)
        midpoint = as_array(given, f"a constant in {self.name}")
        if midpoint.shape and midpoint.shape[-2:] not in self._shapes:
            return None
        if type(midpoint) is np.ndarray and not midpoint.ndim:
            return self.record(Op.NUMBER, float(midpoint), 0 if radius is None else float(radius))
        first = len(self.columns)
        self.columns += [midpoint] if radius is None else [midpoint, radius]
        return self.record(Op.COLUMN, first, -1 if radius is None else first + 1)

    def constants(self) -> Array | None:
        if not self.columns:
            return None
        shapes = {
            f"a constant {i} in {self.name}": c.shape[:-1] for i, c in enumerate(self.columns)
        }
        shape = broadcast_batches(**shapes, steps=(self.steps,))
        table = np.concatenate([np.broadcast_to(c, (*shape, 1)) for c in self.columns], axis=-1)
        return table if self.is_run else table[..., 0, :]

    def program(self) -> Array:
        """Return the instructions that the outputs need, with a slot reused once it is free."""
        slots: dict[int, int] = {}
        free: list[int] = []
        program = []
        for index in reversed(range(len(self.rows))):  # so a value takes its slot at its last use
            op, p, q = self.rows[index]
            if op == Op.OUTPUT:
                target, q = q, p
            elif index not in slots:
                continue
            if op >= Op.OUTPUT:
                for operand in {p, q} - slots.keys():
                    slots[operand] = free.pop() if free else len(slots)
                p, q = slots[p], slots[q]
            if op != Op.OUTPUT:
                free.append(target := slots.pop(index))
            program.append((op, target, p, q))
        return np.array(program[::-1], float).reshape(-1, 4)


def _unary(op: int) -> Callable[[Term], Term]:
    return lambda term: term.recorder.record(op, term.index)


def _binary(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Term, Any], Any]:
    if reflected:
        return lambda term, other: _apply(term.recorder, ufunc, other, term)
    return lambda term, other: _apply(term.recorder, ufunc, term, other)


class Term:
    """A number that depends on the state, while a model is traced."""

    __slots__ = ("index", "recorder")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, recorder: _Recorder, index: int) -> None:
        self.recorder, self.index = recorder, index

    def __repr__(self) -> str:
        return f"<a traced value of {self.recorder.name}>"

    # NumPy calls these by name on the entries of an array of objects.
    sqrt, exp, log, sin, cos = map(_unary, (Op.SQRT, Op.EXP, Op.LOG, Op.SIN, Op.COS))
    __abs__ = fabs = _unary(Op.ABS)
    __neg__ = _unary(Op.NEGATE)
    hypot = _binary(np.hypot)
    __add__, __radd__ = _binary(np.add), _binary(np.add, True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, True)
    __mul__, __rmul__ = _binary(np.multiply), _binary(np.multiply, True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)

    def __pos__(self) -> Term:
        return self

    conjugate = __pos__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords.keys() - {"out"}:
            self._refuse(f"applies {ufunc.__name__}.{method} or its keywords to the state")
        if not keywords:
            return _apply(self.recorder, ufunc, *inputs)
        (out,) = keywords["out"]
        if out.dtype != object:
            self._refuse("stores the state in an array of numbers: build a list instead")
        out[...] = _apply(self.recorder, ufunc, *inputs)
        return out

    def _refuse(self, what: str) -> NoReturn:
        raise TypeError(f"{self.recorder.name} {what}. A model may use {_KNOWN}")

    def __float__(self) -> NoReturn:
        self._refuse(
            "turns the state into a float, as the module math and an array of numbers do, but it "
            "stands for a whole set"
        )

    def __bool__(self, *_: object) -> NoReturn:
        self._refuse("compares the state or branches on it, but a trace would follow one branch")

    __int__ = __index__ = __complex__ = __round__ = __float__
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __bool__


_BY_NAME = "fabs", "sqrt", "exp", "log", "sin", "cos"
_ON_ONE: dict[np.ufunc, Callable[[Term], Term]] = {
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.conjugate: operator.pos,
    np.absolute: abs,
    np.square: _unary(Op.SQUARE),
    np.reciprocal: _unary(Op.RECIPROCAL),
    **{getattr(np, name): getattr(Term, name) for name in _BY_NAME},
}
_ON_TWO: dict[np.ufunc, int] = {
    np.add: Op.ADD,
    np.subtract: Op.SUBTRACT,
    np.multiply: Op.MULTIPLY,
    np.divide: Op.MULTIPLY,
    np.hypot: Op.HYPOT,
}
_COMPARISONS = {np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal}


def _apply(recorder: _Recorder, ufunc: np.ufunc, *inputs: Any) -> Any:
    own = next(value for value in inputs if isinstance(value, Term))
    if ufunc in _COMPARISONS:
        own.__bool__()
    if ufunc in _ON_ONE:
        return _ON_ONE[ufunc](own)
    if ufunc not in _ON_TWO and ufunc is not np.power:
        own._refuse(f"applies {ufunc.__name__} to the state")
    if ufunc is np.power and isinstance(inputs[1], Term):
        own._refuse("has the state in an exponent: write exp(x * log(base))")
    if ufunc is np.power and not np.ndim(inputs[1]):
        return _power(own, float(as_array(inputs[1], f"an exponent in {recorder.name}")))
    p, q = (None, None) if ufunc is np.power else map(recorder.term, inputs)
    if p is None or q is None:
        return _by_entry(recorder, ufunc, *inputs)
    if ufunc is np.divide:
        q = recorder.record(Op.RECIPROCAL, q.index)
    if ufunc is np.multiply and p is q:
        return recorder.record(Op.SQUARE, p.index)
    return recorder.record(_ON_TWO[ufunc], p.index, q.index)


def _by_entry(recorder: _Recorder, ufunc: np.ufunc, first: Any, second: Any) -> Any:
    """Apply a function to a term and each entry of an array."""
    array = second if isinstance(first, Term) else first
    array = array if hasattr(array, "batch_shape") else np.asanyarray(array)
    results = np.empty(array.shape, object)
    for place in np.ndindex(array.shape):
        pair = (first, array[place]) if isinstance(first, Term) else (array[place], second)
        results[place] = _apply(recorder, ufunc, *pair)
    return results


def _power(base: Term, exponent: float) -> Any:
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent in (0, 0.5, 1):
        return {0: 1.0, 1: base}[int(exponent)] if exponent != 0.5 else np.sqrt(base)
    if not exponent.is_integer():
        base._refuse(
            f"raises the state to the power {exponent}: write it with sqrt, or exp and log"
        )
    even = _power(base * base, exponent // 2)
    return even * base if exponent % 2 else even


def _takes_step(function: Callable[..., Any], name: str, is_run: bool) -> bool:
    if isinstance(function, np.ufunc):
        return False
    try:
        signature = inspect.signature(function)
        *_, key = signature.bind(None, None).arguments
    except TypeError:
        return False
    except ValueError:  # it has no signature
        return is_run
    second = signature.parameters[key]
    is_required = second.default is second.empty and second.kind is not second.VAR_POSITIONAL
    if is_required and not is_run:
        raise TypeError(f"{name} is called as {name}(x) in a single step, so it cannot need {key}")
    has_own_value = second.default is not None and second.default is not second.empty
    if is_run and key != "k" and (has_own_value or key in ("u", "dt")):
        raise TypeError(
            f"{name} would get the number of the step as its parameter {key}. Call that k, and "
            "index your arrays with it, as in u[k, 0]; or make it keyword-only"
        )
    return is_run


def _record(function: Callable[..., Any], recorder: _Recorder, dim: int, *k: Any) -> Tape:
    name, x = recorder.name, np.empty(dim, object)
    x[:] = [recorder.record(Op.STATE, j) for j in range(dim)]
    result = function(x, *k)
    entries = [result] if isinstance(result, Term) else result
    if not isinstance(entries, list | tuple) and not np.ndim(entries):
        raise ValueError(f"{name} must return a sequence, not {type(result).__name__}")
    for i, entry in enumerate(entries):
        if (term := recorder.term(entry)) is None:
            shape = entry.shape if hasattr(entry, "shape") else np.shape(np.array(entry, object))
            raise ValueError(
                f"entry {i} of what {name} returns is an array of shape {shape}, not one value. "
                "Combine single states, such as x[0], with numbers and with constants of shape "
                f"(..., {recorder.steps}, 1), as u[k, 0] has"
            )
        recorder.record(Op.OUTPUT, term.index, i)
    return Tape(recorder.program(), recorder.constants(), len(entries))


def _agree(first: Any, second: Any) -> bool:
    """Allow for NumPy's functions, whose rounding may depend on the length of an array."""
    if first.shape != second.shape:
        return False
    if is_lazy(first) or is_lazy(second):
        return True
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=1e-9, atol=1e-14 * size, equal_nan=True)


def trace(function: Callable[..., Any], name: str, dim: int, steps: int | None) -> Tape:
    """Record `function` for a run of so many `steps` or, with None, for a single step."""
    if not _takes_step(function, name, steps is not None):
        return _record(function, _Recorder(name, steps), dim)
    k = np.arange(steps or 0)[:, None]
    tape = _record(function, _Recorder(name, steps), dim, k)
    if len(k) < 2:
        return tape
    # A sum over u[k] runs over all steps too, and looks like any constant. One step alone shows it.
    last = _record(function, _Recorder(name, steps, alone=True), dim, k[-1:])
    if not _agree(tape.program, last.program) or (
        tape.constants is not None
        and last.constants is not None
        and not _agree(tape.constants[..., -1, :], last.constants[..., -1, :])
    ):
        raise ValueError(
            f"{name} gives another model for the last step alone than among all steps. k holds all "
            "steps, so np.sum or np.linalg.norm over b[k] mixes them: write it with b[k, 0] and "
            "b[k, 1], or compute it beforehand"
        )
    return tape
