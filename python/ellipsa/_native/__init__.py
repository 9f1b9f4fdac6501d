"""Picks the build of the extension that suits this CPU."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from . import _cpu

__all__ = ["available", "core", "instruction_set"]

_SETS = ("baseline", "avx2", "avx512")


def _is_built(name: str) -> bool:
    try:
        return find_spec(f"{__name__}.{name}._core") is not None
    except ModuleNotFoundError:
        return False


def available() -> list[str]:
    """Return the instruction sets that were built and that this CPU runs, the best last."""
    return [name for name in _SETS[: _SETS.index(_cpu.best) + 1] if _is_built(name)]


def _choose() -> str:
    usable = available()
    if not usable:
        raise ImportError(
            f"this build of ellipsa holds no code for this CPU, which runs up to {_cpu.best}: "
            "install a wheel, or build it again here"
        )
    wanted = os.environ.get("ELLIPSA_SIMD") or usable[-1]
    if wanted in usable:
        return wanted
    if wanted not in _SETS:
        reason = "there is no such instruction set"
    elif _SETS.index(wanted) > _SETS.index(_cpu.best):
        reason = "this CPU lacks it"
    else:
        reason = "this build does not hold it"
    raise ImportError(f"ELLIPSA_SIMD is {wanted!r}, but {reason}; choose from {', '.join(usable)}")


instruction_set = _choose()
if TYPE_CHECKING:
    from . import _core as core
else:
    core = import_module(f"{__name__}.{instruction_set}._core")
