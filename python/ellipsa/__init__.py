"""Gaussian and bounded uncertainty shaped like an ellipsoid, for millions of problems at a time."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import _moved, conjunction, gchi2, integrity
from ._errors import ConvergenceError
from ._extended import ExtendedObject, ExtendedObjectTrack, ExtendedObjectTracker
from ._native import core as _core
from ._observers import (
    QuasiLinearModel,
    RefinedBounds,
    SetObserver,
    SetState,
    SetTrack,
    ThickObserver,
    ThickState,
    ThickTrack,
)
from ._options import options, show_config
from ._sets import (
    Axes,
    Bounds,
    Ellipsoid,
    Intersection,
    Interval,
    MassGradient,
    Strip,
    ThickEllipsoid,
    fogel_huang,
    intersecting_pairs,
    outer_intersection,
    outer_sum,
)
from ._truncated import (
    Posterior,
    TruncatedGaussian,
    TruncatedGaussianFilter,
    TruncatedState,
    TruncatedTrack,
)
from ._validation import Discrepancy, Estimate, Witness, covariance_bound, discrepancy, validate

__version__: str = _core.version

__all__ = [
    "Axes",
    "Bounds",
    "ConvergenceError",
    "Discrepancy",
    "Ellipsoid",
    "Estimate",
    "ExtendedObject",
    "ExtendedObjectTrack",
    "ExtendedObjectTracker",
    "Intersection",
    "Interval",
    "MassGradient",
    "Posterior",
    "QuasiLinearModel",
    "RefinedBounds",
    "SetObserver",
    "SetState",
    "SetTrack",
    "Strip",
    "ThickEllipsoid",
    "ThickObserver",
    "ThickState",
    "ThickTrack",
    "TruncatedGaussian",
    "TruncatedGaussianFilter",
    "TruncatedState",
    "TruncatedTrack",
    "Witness",
    "conjunction",
    "covariance_bound",
    "discrepancy",
    "fogel_huang",
    "gchi2",
    "integrity",
    "intersecting_pairs",
    "options",
    "outer_intersection",
    "outer_sum",
    "show_config",
    "validate",
]

_moved.keep_former_modules()


def __getattr__(name: str) -> _ModuleType:
    if name in ("plot", "reference"):  # loaded on first use
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
