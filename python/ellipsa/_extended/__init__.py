"""Extended objects and groups, tracked as ellipses."""

from ._object import ExtendedObject
from ._track import ExtendedObjectTrack
from ._tracker import ExtendedObjectTracker

__all__ = ["ExtendedObject", "ExtendedObjectTrack", "ExtendedObjectTracker"]
