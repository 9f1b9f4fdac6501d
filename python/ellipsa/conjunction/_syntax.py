"""From the bytes of a conjunction data message, in KVN or XML, to a list of entries."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

#: Real messages have about 20 kB at most.
MOST_BYTES = 1 << 20


class Entry(NamedTuple):
    """A key in upper case, with the text of its value and of its unit. Both may be empty."""

    key: str
    value: str
    unit: str
    in_comment: bool = False


def decode(content: bytes) -> str:
    """Return the text of a file. A byte that is no UTF-8 can only be part of a name."""
    if len(content) > MOST_BYTES:
        raise ValueError("the file is larger than 1 MiB, which no conjunction data message is")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8", "replace").lstrip("\ufeff").strip()


def entries(text: str) -> Iterator[Entry]:
    """Yield the entries in order. A comment of the form ``name = value [unit]`` is one too."""
    if text.startswith("<"):
        return _from_xml(text)
    return map(_from_line, re.split("[\r\n]+", text))


def _assignment(text: str, in_comment: bool) -> Entry:
    name, _, rest = text.partition("=")
    value, _, unit = rest.partition("[")
    key = "_".join(name.upper().split())
    return Entry(key, value.strip(), unit.strip().removesuffix("]"), in_comment)


def _from_comment(text: str) -> Entry:
    # Space-Track writes `COMMENT =text`. Prose that merely names a key states nothing.
    text = text.strip().removeprefix("=")
    return _assignment(text if "=" in text else "", True)


def _from_line(line: str) -> Entry:
    start = re.match(r"\s*COMMENT\b", line, re.IGNORECASE)
    return _from_comment(line[start.end() :]) if start else _assignment(line, False)


def _from_xml(text: str) -> Iterator[Entry]:
    from xml.etree import ElementTree

    # Entities can expand without limit. After a NUL the parser reads UTF-16, and could find some.
    if "<!DOCTYPE" in text.upper():
        raise ValueError("the XML has a DOCTYPE, which no conjunction data message needs")
    if "\0" in text:
        raise ValueError("the XML holds a NUL character: save it as UTF-8")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"the XML is cut short or malformed: {error}") from None
    for node in root.iter():
        if len(node):
            continue
        key, value = _local(node.tag), (node.text or "").strip()
        if key == "COMMENT":
            yield _from_comment(value)
        else:
            units = (unit for name, unit in node.items() if _local(name) == "UNITS")
            yield Entry(key, value, next(units, ""))


def _local(name: str) -> str:
    return name.rpartition("}")[2].upper()
