"""The probability that two objects in orbit collide, from their states or from message files."""

from ._encounter import Encounter, MaxProbability
from ._reader import read_cdm

__all__ = ["Encounter", "MaxProbability", "read_cdm"]
