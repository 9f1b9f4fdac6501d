"""Threads and the handling of bad items, local to a thread or task."""

import operator
import os
from contextlib import AbstractContextManager, ContextDecorator
from contextvars import ContextVar
from typing import Literal, NamedTuple

import numpy as np

from . import _native
from ._quota import cpu_quota

_MOST_WORKERS = 1024


class Settings(NamedTuple):
    workers: int  # 0 stands for the default
    keep_going: bool
    margins: float = 1.0  # of outer bounds; tests set it to zero, to show that they are needed


_DEFAULTS = Settings(0, False)
settings: ContextVar[Settings] = ContextVar("ellipsa.options", default=_DEFAULTS)


def chunk_settings() -> Settings:
    """Return the settings for Dask's chunks, which run side by side: one thread unless asked."""
    current = settings.get()
    return current._replace(workers=current.workers or 1)


def options(
    *, workers: int | None = None, invalid: Literal["raise", "nan"] | None = None
) -> AbstractContextManager[None]:
    """Set threads and the handling of bad items, for a ``with`` block in this thread or task.

    The result may serve many blocks, or decorate a function that is neither async nor a generator.

    Parameters
    ----------
    workers : int, optional
        The most threads that a call may use. Outside any block it is ``ELLIPSA_NUM_THREADS``, else
        ``OMP_NUM_THREADS``, else the number of cores that the process may use. No result depends
        on it.
    invalid : {"raise", "nan"}, optional
        With "nan", a bad or unconverged item gives NaN (False for a verdict) and the rest of the
        batch is untouched. Wrong shapes and types still raise.

    Examples
    --------
    >>> with options(invalid="nan"):
    ...     gchi2.cdf(2.0, [[1.0, 1.0], [1.0, np.nan]])
    array([0.63212056,        nan])
    """
    if workers is not None:
        if isinstance(workers, bool) or not hasattr(workers, "__index__"):
            raise TypeError(f"workers must be an integer, not {workers!r}")
        if workers < 1:
            raise ValueError(f"workers must be at least 1, not {workers}")
        workers = min(operator.index(workers), _MOST_WORKERS)
    if invalid not in (None, "raise", "nan"):
        raise ValueError(f"invalid must be 'raise' or 'nan', not {invalid!r}")
    return _Block(workers, invalid)


class _Block(ContextDecorator):
    """Serves any number of ``with`` blocks, nested or side by side, and decorates."""

    def __init__(self, workers: int | None, invalid: str | None) -> None:
        self._workers, self._invalid = workers, invalid

    def __enter__(self) -> None:
        outer = settings.get()
        keep_going = outer.keep_going if self._invalid is None else self._invalid == "nan"
        _entered.set((*_entered.get(), (self, outer)))
        settings.set(Settings(self._workers or outer.workers, keep_going, outer.margins))

    def __exit__(self, *exception: object) -> None:
        entered = _entered.get()
        for i in reversed(range(len(entered))):
            if entered[i][0] is self:
                settings.set(entered[i][1])
                _entered.set(entered[:i] + entered[i + 1 :])
                return


#: The open blocks of this thread or task, each with the settings that it found.
_entered: ContextVar[tuple[tuple[_Block, Settings], ...]] = ContextVar("ellipsa.blocks", default=())


def _count(text: str) -> int:
    text = text.strip()
    return min(int(text), _MOST_WORKERS) if text.isdecimal() else 0


def default_workers() -> int:
    if text := os.environ.get("ELLIPSA_NUM_THREADS"):
        if not _count(text):
            raise ValueError(f"ELLIPSA_NUM_THREADS must be a positive integer, not {text!r}")
        return _count(text)
    # OpenMP's variable may list a count for each level of nesting, and is not ours to judge.
    if count := _count(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]):
        return count
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, cpu_quota(), _MOST_WORKERS))


def show_config() -> None:
    """Print the version, the instruction set in use and the threads."""
    print(f"ellipsa {_native.core.version}, built with {_native.core.compiler}")
    print(f"instruction set: {_native.instruction_set} (of {', '.join(_native.available())})")
    print(f"threads: {settings.get().workers or default_workers()}")
    print(f"NumPy: {np.__version__}")
