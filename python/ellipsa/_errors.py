"""Words for the causes that kernels report (see cpp/batch/status.hpp)."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ._types import Array, Shape


class ConvergenceError(ArithmeticError):
    """An iteration or a series missed its tolerance, so there is no number to trust."""

    __module__ = "ellipsa"


def warn(message: str) -> None:
    """Warn at the line where the user's code enters the library."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "ellipsa":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def warn_of_column(name: str, length: int) -> None:
    warn(
        f"{name} has shape ({length}, 1), so it is read as a batch of {length} single numbers: "
        f"for one vector, pass shape ({length},)"
    )


def _indexed(name: str, index: Shape) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


_WHOLE_ITEM = {
    "unconverged": (ConvergenceError, "did not converge to its tolerance"),
    "series_refused": (
        ConvergenceError,
        "is beyond the Laguerre series, which cannot deliver a relative error of 1e-9 there: "
        "use the default, method='contour'",
    ),
    "unresolved": (
        ValueError,
        "has a boundary that float64 cannot place within its Gaussian, whose deviation there is "
        "below 1e-12 of the ellipsoid: use a smaller ellipsoid",
    ),
    "out_of_range": (ValueError, "leaves the range of float64: change the units"),
}

# What is said of a number, what is said of an array, and which entries are meant.
_ENTRIES: dict[str, tuple[str, str, Callable[[Array], Any]]] = {
    "not_finite": ("is not finite", "is not finite", lambda x: ~np.isfinite(x)),
    "infinite": ("is not finite", "is not finite", np.isinf),
    "negative": ("is negative", "has a negative entry", lambda x: x < 0),
    "not_positive": ("is not positive", "has an entry that is not positive", lambda x: x <= 0),
    "not_probability": ("is not a probability in [0, 1]", "", lambda x: (x < 0) | (x > 1)),
    "not_below_one": ("is not a probability in [0, 1)", "", lambda x: (x < 0) | (x >= 1)),
}


def _unit_diagonal(matrix: Array) -> Array:
    scales = np.sqrt(np.abs(np.diagonal(matrix)))
    scales[scales == 0] = 1
    scaled: Array = np.nan_to_num(matrix / scales / scales[:, None])
    return scaled


def _asymmetric(matrix: Array) -> str:
    gap = np.abs(_unit_diagonal(matrix) - _unit_diagonal(matrix).T)
    # Beside a variance that was rounded from zero, a harmless gap looks the largest.
    visible = np.abs(matrix - matrix.T) > 1e-12 * np.max(np.abs(matrix))
    if np.any(gap[visible] > 1e-5):
        gap[~visible] = 0
    i, j = np.unravel_index(np.argmax(gap), gap.shape)
    return f"is not symmetric: [{i}, {j}] is {matrix[i, j]}, but [{j}, {i}] is {matrix[j, i]}"


def _indefinite(matrix: Array) -> str:
    start = "is not positive semidefinite: its smallest eigenvalue is"
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -1e-12 * values[-1]:
        return f"{start} {values[0]:.3g}"
    # The large entries hide it from the eigenvalue solver.
    return f"{start} {np.linalg.eigvalsh(_unit_diagonal(matrix))[0]:.3g} at unit diagonal"


def _not_orthogonal(matrix: Array) -> str:
    defect = np.max(np.abs(matrix.T @ matrix - np.eye(len(matrix))))
    return f"is not orthogonal: its columns are off by {defect:.3g}"


_MATRICES = {
    "asymmetric": _asymmetric,
    "indefinite": _indefinite,
    "not_orthogonal": _not_orthogonal,
}


def item_error(cause: str, index: Shape) -> Exception:
    """Return the error for an item whose arguments are each valid."""
    kind, phrase = _WHOLE_ITEM.get(cause, (ValueError, cause))
    return kind(f"{_indexed('item', index) if index else 'the problem'} {phrase}")


def argument_error(cause: str, name: str, index: Shape, item: Array) -> Exception:
    """Return the error for `item`, which is what the argument `name` holds at `index`."""
    phrase = cause
    if cause in _MATRICES:
        with np.errstate(all="ignore"):
            phrase = _MATRICES[cause](item)
    elif cause in _ENTRIES:
        of_number, of_array, is_bad = _ENTRIES[cause]
        entry = tuple(map(int, np.unravel_index(np.argmax(is_bad(item)), item.shape)))
        where = _indexed(name, index + entry) if entry else "it"
        phrase = f"{of_array if entry and of_array else of_number}: {where} is {item[entry]}"
    elif cause in _WHOLE_ITEM:
        phrase = _WHOLE_ITEM[cause][1]
    else:  # a phrase speaks of a whole value
        name = name.partition(".")[0]
    return ValueError(f"{_indexed(name, index)} {phrase}")
