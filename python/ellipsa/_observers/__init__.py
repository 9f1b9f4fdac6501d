"""Guaranteed observers, and the systems that they observe."""

from ._model import QuasiLinearModel
from ._set_observer import SetObserver
from ._thick_observer import ThickObserver

__all__ = ["QuasiLinearModel", "SetObserver", "ThickObserver"]
