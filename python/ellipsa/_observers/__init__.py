"""Guaranteed observers, and the systems that they observe."""

from ._model import QuasiLinearModel
from ._refine import RefinedBounds
from ._set_observer import SetObserver, SetState, SetTrack
from ._thick_observer import ThickObserver, ThickState, ThickTrack

__all__ = [
    "QuasiLinearModel",
    "RefinedBounds",
    "SetObserver",
    "SetState",
    "SetTrack",
    "ThickObserver",
    "ThickState",
    "ThickTrack",
]
