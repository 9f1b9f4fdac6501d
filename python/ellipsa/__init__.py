"""Gaussian and bounded uncertainty shaped like an ellipsoid, for millions of problems at a time."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import conjunction, gchi2, integrity
from ._errors import ConvergenceError
from ._extended import ExtendedObject, ExtendedObjectTracker
from ._native import core as _core
from ._observers import QuasiLinearModel, SetObserver, ThickObserver
from ._options import options, show_config
from ._sets import (
    Ellipsoid,
    Interval,
    MassGradient,
    Strip,
    ThickEllipsoid,
    fogel_huang,
    outer_intersection,
    outer_sum,
)
from ._truncated import TruncatedGaussian, TruncatedGaussianFilter
from ._validation import Estimate, discrepancy, validate

__version__: str = _core.version

__all__ = [
    "ConvergenceError",
    "Ellipsoid",
    "Estimate",
    "ExtendedObject",
    "ExtendedObjectTracker",
    "Interval",
    "MassGradient",
    "QuasiLinearModel",
    "SetObserver",
    "Strip",
    "ThickEllipsoid",
    "ThickObserver",
    "TruncatedGaussian",
    "TruncatedGaussianFilter",
    "conjunction",
    "discrepancy",
    "fogel_huang",
    "gchi2",
    "integrity",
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
