"""Threads and the handling of bad items, local to a thread or task."""

import math
import operator
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from . import _native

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
    return _applied(workers, invalid)


@contextmanager
def _applied(workers: int | None, invalid: str | None) -> Iterator[None]:
    outer = settings.get()
    keep_going = outer.keep_going if invalid is None else invalid == "nan"
    token = settings.set(Settings(workers or outer.workers, keep_going, outer.margins))
    try:
        yield
    finally:
        settings.reset(token)


@cache
def _container_quota() -> int:
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:
            quota, period = file.read().split()
        return max(1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # not Linux, or no quota
        return _MOST_WORKERS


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
    return min(cores or 1, _container_quota())


def show_config() -> None:
    """Print the version, the instruction set in use and the threads."""
    print(f"ellipsa {_native.core.version}, built with {_native.core.compiler}")
    print(f"instruction set: {_native.instruction_set} (of {', '.join(_native.available())})")
    print(f"threads: {settings.get().workers or default_workers()}")
    print(f"NumPy: {np.__version__}")
