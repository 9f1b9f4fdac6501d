"""What an encounter needs of one conjunction data message (CCSDS 508.0), in metres and seconds."""

import math
import re
from typing import NamedTuple

from ._syntax import Entry, decode, entries

#: In radians a second.
_EARTH_SPIN = 7.292115e-5
_INERTIAL_FRAMES = ("EME2000", "J2000", "GCRF", "ICRF", "ICRF3", "TEME")
_OBJECTS = ("OBJECT1", "OBJECT2")
_STATE = dict.fromkeys(["X", "Y", "Z"], "km") | dict.fromkeys(["X_DOT", "Y_DOT", "Z_DOT"], "km/s")
_COVARIANCE = (("CR_R", "CT_R", "CN_R"), ("CT_R", "CT_T", "CN_T"), ("CN_R", "CN_T", "CN_N"))
_OTHER_COVARIANCES = {"ALT_COV_TYPE", "CX_X", "CSIG3EIGVEC3"}
_COMBINED_RADIUS = ("HBR", "EFFECTIVE_HBR")
_OWN_RADIUS = ("HBR", "OPERATOR_HARD_BODY_RADIUS")
#: In square metres. An unknown covariance is sent with deviations of ten Earth radii.
_PLACEHOLDER = 3.98e15
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Message(NamedTuple):
    """The state and the covariance of each object. `radius` is NaN unless it was asked for."""

    states: list[list[float]]
    covariances: list[list[list[float]]]
    spin: float
    radius: float


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


class _Block:
    """The entries of one object, or those before the first."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.entries: dict[str, list[Entry]] = {}

    def add(self, entry: Entry) -> None:
        if not entry.in_comment or entry.key in (*_COMBINED_RADIUS, *_OWN_RADIUS):
            self.entries.setdefault(entry.key, []).append(entry)

    def refuse(self, key: str, cause: str) -> ValueError:
        return ValueError(f"{key} of {self.name} {cause}")

    def find(self, key: str) -> list[Entry]:
        if key not in self.entries:
            raise self.refuse(key, "is missing")
        return self.entries[key]

    def number(self, key: str, unit: str) -> float:
        return self._only(key, [self._parse(entry, unit) for entry in self.find(key)])

    def frame(self) -> str:
        frames = {entry.value.upper() for entry in self.find("REF_FRAME")}
        frame = min(frames)
        if len(frames) > 1:
            both = f"{_quoted(frame)} and {_quoted(max(frames))}"
            raise self.refuse("REF_FRAME", f"has two values, {both}")
        if not frame.startswith("ITRF") and frame not in _INERTIAL_FRAMES:
            known = ", ".join(_INERTIAL_FRAMES)
            raise self.refuse("REF_FRAME", f"is {_quoted(frame)}, not one of ITRF, {known}")
        return frame

    def state(self) -> list[float]:
        state = [1e3 * self.number(key, unit) for key, unit in _STATE.items()]
        for key, value in zip(_STATE, state, strict=True):
            if math.isinf(value):
                raise self.refuse(key, "is too large for float64")
        return state

    def covariance(self) -> list[list[float]]:
        if "CR_R" not in self.entries and not _OTHER_COVARIANCES.isdisjoint(self.entries):
            raise self.refuse("CR_R", "is missing, and a covariance of ALT_COV_TYPE is not read")
        rows = [[self.number(key, "m**2") for key in keys] for keys in _COVARIANCE]
        # Without a later key, a file that ends within the digits of CN_N would be misread.
        if "CNDOT_NDOT" not in self.entries:
            raise self.refuse("CNDOT_NDOT", "is missing: the file may be cut short")
        for i, keys in enumerate(_COVARIANCE):
            if rows[i][i] > _PLACEHOLDER:
                raise self.refuse(
                    keys[i],
                    f"is {rows[i][i]:.3g} m**2, which stands for an unknown covariance: "
                    "Encounter takes the states with a covariance of your own",
                )
        return rows

    def radius(self, keys: tuple[str, ...]) -> float:
        """Return the first radius that is stated under one of `keys`, or else zero."""
        for key in keys:
            stated = (e for e in self.entries.get(key, []) if e.value.upper() not in ("", "NAN"))
            if values := [value for entry in stated if (value := self._parse(entry, "m"))]:
                if min(values) < 0:
                    raise self.refuse(key, f"is a negative radius: {min(values)}")
                return self._only(key, values)
        return 0.0

    def _parse(self, entry: Entry, unit: str) -> float:
        if "".join(entry.unit.lower().split()).replace("^", "**") not in ("", unit):
            raise self.refuse(entry.key, f"has the unit {_quoted(entry.unit)}, not {unit!r}")
        if not _NUMBER.fullmatch(entry.value) or math.isinf(value := float(entry.value)):
            raise self.refuse(entry.key, f"is {_quoted(entry.value)}, which is no finite number")
        return value

    def _only(self, key: str, values: list[float]) -> float:
        if min(values) != max(values):
            raise self.refuse(key, f"has two values, {min(values)} and {max(values)}")
        return values[0]


def _with_radii_in_place(found: list[Entry]) -> list[Entry]:
    """Move the comments that stand just before each OBJECT into it, if all of them state a radius.

    The standard has the comments of an object there. But the combined radius stands there too,
    before the first, so that one alone is no object's own.
    """
    moved: list[Entry] = []
    comments: list[Entry] = []
    for entry in found:
        if entry.in_comment or not entry.key:
            comments.append(entry)
            continue
        if entry.key != "OBJECT":
            moved += [*comments, entry]
        elif any(comment.key in _OWN_RADIUS for comment in comments):
            moved += [entry, *comments]
        else:
            return found
        comments = []
    return moved + comments


def _split(text: str) -> tuple[_Block, list[_Block]]:
    header = block = _Block("the message")
    objects: dict[str, _Block] = {}
    for entry in _with_radii_in_place(list(entries(text))):
        key = "" if entry.in_comment else entry.key.lstrip("\ufeff")
        name = "".join(entry.value.upper().split())
        if (key == "OBJECT" and name in objects) or (key == "CCSDS_CDM_VERS" and objects):
            raise ValueError(f"{key} begins a second message: put each in a file of its own")
        if key != "OBJECT":
            block.add(entry)
        elif name in _OBJECTS:
            block = objects[name] = _Block(name)
        else:
            raise ValueError(f"OBJECT is {_quoted(entry.value)}, not OBJECT1 or OBJECT2")
    if not objects and "SAT1_" in text.upper():
        raise ValueError("SAT1_ marks a table in JSON or CSV, with no OBJECT: ask for KVN or XML")
    if not objects and "\0" in text:
        raise ValueError("OBJECT is missing, and the file is binary or lacks a byte-order mark")
    for name in _OBJECTS:
        if name not in objects:
            raise ValueError(f"OBJECT = {name} is missing: this is no whole conjunction message")
    return header, [objects[name] for name in _OBJECTS]


def _stated_radius(header: _Block, objects: list[_Block]) -> float:
    if combined := header.radius(_COMBINED_RADIUS):
        return combined
    own = [block.radius(_OWN_RADIUS) for block in objects]
    if not all(own):
        stated = "for one object only" if any(own) else "nowhere"
        raise ValueError(f"HBR is stated {stated}: pass radius, the sum of both hard-body radii")
    return sum(own)


def parse(content: bytes, with_radius: bool) -> Message:
    """Return what a file holds. A `ValueError` names the key at fault."""
    header, objects = _split(decode(content))
    first, second = (block.frame() for block in objects)
    if first != second:
        raise ValueError(
            f"REF_FRAME is {_quoted(first)} for OBJECT1, but {_quoted(second)} for OBJECT2"
        )
    return Message(
        [block.state() for block in objects],
        [block.covariance() for block in objects],
        _EARTH_SPIN if first.startswith("ITRF") else 0.0,
        _stated_radius(header, objects) if with_radius else math.nan,
    )
