"""Gaussian and bounded uncertainty shaped like an ellipsoid, for millions of problems at a time."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import gchi2
from ._calculus import fogel_huang, outer_intersection, outer_sum
from ._ellipsoid import Ellipsoid
from ._errors import ConvergenceError
from ._native import core as _core
from ._options import options, show_config
from ._validation import Estimate, discrepancy, validate

__version__: str = _core.version

__all__ = [
    "ConvergenceError",
    "Ellipsoid",
    "Estimate",
    "discrepancy",
    "fogel_huang",
    "gchi2",
    "options",
    "outer_intersection",
    "outer_sum",
    "show_config",
    "validate",
]


def __getattr__(name: str) -> _ModuleType:
    if name in ("plot", "reference"):  # loaded on first use
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


from . import _extended, _thick, _truncated, integrity  # noqa: E402
from ._extended import *  # noqa: E402, F403
from ._thick import *  # noqa: E402, F403
from ._truncated import *  # noqa: E402, F403

__all__ += ["integrity", *_truncated.__all__, *_thick.__all__, *_extended.__all__]
