"""Extended objects and groups, tracked as ellipses."""

from ._object import ExtendedObject
from ._tracker import ExtendedObjectTracker

__all__ = ["ExtendedObject", "ExtendedObjectTracker"]
