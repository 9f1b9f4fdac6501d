"""From message files to a batch of encounters."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._convert import as_array, broadcast_batches
from .._errors import warn
from .._options import options, settings
from .._progress import progress_bar
from ._encounter import Encounter
from ._message import Message, parse
from ._syntax import MOST_BYTES

_Path = str | os.PathLike[str]
#: The fields of a `Message`.
_RECORD = np.dtype(
    [
        ("states", float, (2, 6)),
        ("covariances", float, (2, 3, 3)),
        ("spin", float),
        ("radius", float),
    ]
)


def _names(paths: Any) -> tuple[list[str], tuple[int, ...]]:
    """Return the name of each file, and the batch shape."""
    if isinstance(paths, str | bytes | os.PathLike):
        return [os.fsdecode(paths)], ()
    if hasattr(paths, "read") or not isinstance(paths, Iterable):
        raise TypeError(f"paths must be a path or an iterable of paths, not {type(paths).__name__}")
    names = []
    for i, path in enumerate(paths):
        if not isinstance(path, str | bytes | os.PathLike):
            raise TypeError(f"paths[{i}] must be a path, not {type(path).__name__}")
        names.append(os.fsdecode(path))
    return names, (len(names),)


def _read(name: str, with_radius: bool) -> Message | float:
    """Return the message in a file, or NaN for a bad one if the batch is to go on."""
    with open(name, "rb") as file:
        content = file.read(MOST_BYTES + 1)
    try:
        return parse(content, with_radius)
    except ValueError as error:
        if settings.get().keep_going:
            return np.nan
        raise ValueError(f"{name}: {error}") from None


def _encounter(records: Any, radius: ArrayLike, repair: bool) -> Encounter:
    state1, state2 = np.moveaxis(records["states"], -2, 0)
    cov1, cov2 = np.moveaxis(records["covariances"], -3, 0)
    return Encounter(
        state1, cov1, state2, cov2, radius, cov_frame="rtn", spin=records["spin"], repair=repair
    )


def _blame_a_file(names: list[str], records: Any, repair: bool) -> None:
    """Raise the error of the first message that makes no encounter, in the message's own words."""
    radii = np.nan_to_num(records["radius"])
    with options(invalid="nan"):
        failed = np.isnan(_encounter(records, radii, repair).radius)
    for i in np.flatnonzero(failed)[:1]:
        try:
            _encounter(records[i], radii[i], repair)
        except ValueError as error:
            words = re.sub(r"^cov(\d)", r"the covariance of OBJECT\1 (CR_R to CN_N)", str(error))
            words = re.sub(r"^state(\d)", r"the state of OBJECT\1 (X to Z_DOT)", words)
            words = re.sub("^the problem", "the encounter", words)
            raise ValueError(f"{names[i]}: {words}") from None


def read_cdm(
    paths: _Path | Iterable[_Path],
    radius: ArrayLike | None = None,
    *,
    repair: bool = False,
    progress: bool = False,
) -> Encounter:
    """Read conjunction data messages (CCSDS 508.0), in KVN or XML, in metres and seconds.

    Parameters
    ----------
    paths : path, or iterable of paths
        One path gives one encounter, and k paths a batch of shape (k,).
    radius : array_like, optional
        The sum of the two hard-body radii in metres, which broadcasts against the files. The
        default is what each file states.
    repair : bool
        As in `Encounter`.
    progress : bool
        Show a bar (the extra ``progress``).

    Raises
    ------
    ValueError
        Naming the file and the key, if a message cannot be used. Under
        ``ellipsa.options(invalid="nan")`` it gives a NaN item instead.
    OSError
        If a file cannot be opened.

    Warns
    -----
    UserWarning
        Once for the call, if an object's covariance is all zeros. That may stand for an unknown
        one, and the probability may then be far too small.
    """
    names, batch = _names(paths)
    if radius is not None:
        radius = as_array(radius, "radius")
        broadcast_batches(paths=batch, radius=radius.shape)
    records = np.empty(len(names), _RECORD)
    with progress_bar(names, unit="file") if progress else nullcontext(names) as shown:
        for i, name in enumerate(shown):
            records[i] = _read(name, with_radius=radius is None)

    shaped = records.reshape(batch)
    try:
        encounter = _encounter(shaped, shaped["radius"] if radius is None else radius, repair)
    except ValueError:
        _blame_a_file(names, records, repair)
        raise
    exact = np.flatnonzero((records["covariances"] == 0).all((2, 3)).any(1))
    if exact.size:
        warn(
            f"an object's covariance is all zeros in {exact.size} of {len(names)} files, first in "
            f"{names[exact[0]]}: if it stands for an unknown one, the probability may be far too "
            "small"
        )
    return encounter
