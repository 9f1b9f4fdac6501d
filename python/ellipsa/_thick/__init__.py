"""Intervals, thick ellipsoids and guaranteed observers."""

from ._interval import Interval
from ._model import QuasiLinearModel
from ._set_observer import SetObserver
from ._strip import Strip
from ._thick_ellipsoid import ThickEllipsoid
from ._thick_observer import ThickObserver

__all__ = [
    "Interval",
    "QuasiLinearModel",
    "SetObserver",
    "Strip",
    "ThickEllipsoid",
    "ThickObserver",
]
