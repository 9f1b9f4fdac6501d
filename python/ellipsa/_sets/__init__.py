"""Ellipsoids, intervals, strips and thick ellipsoids, with their calculus."""

from ._calculus import fogel_huang, outer_intersection, outer_sum
from ._ellipsoid import Axes, Bounds, Ellipsoid, Intersection, MassGradient
from ._interval import Interval
from ._pairs import intersecting_pairs
from ._strip import Strip
from ._thick_ellipsoid import ThickEllipsoid

__all__ = [
    "Axes",
    "Bounds",
    "Ellipsoid",
    "Intersection",
    "Interval",
    "MassGradient",
    "Strip",
    "ThickEllipsoid",
    "fogel_huang",
    "intersecting_pairs",
    "outer_intersection",
    "outer_sum",
]
