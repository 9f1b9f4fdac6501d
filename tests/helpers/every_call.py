"""What the tests of the rules share."""

import numpy as np
import pytest
from catalog import SIZE, collect

CALLS = collect("CALLS")
#: The first item that `spoiled` makes bad.
BAD = 11
every_call = pytest.mark.parametrize("call", CALLS, ids=lambda call: call.name)
fixed_call = pytest.mark.parametrize(
    "call", [call for call in CALLS if not call.random], ids=lambda call: call.name
)


def assert_same(found, expected):
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


def spoiled(array, value):
    array = array.copy()
    array[BAD:].reshape(SIZE - BAD, -1)[::3, -1] = value
    return array


def properties(value, prefix=""):
    """Every array that the public properties of a value lead to, with its path."""
    for name in dir(type(value)):
        if isinstance(getattr(type(value), name), property) and not name.startswith("_"):
            part = getattr(value, name)
            if isinstance(part, np.ndarray | np.generic):
                yield prefix + name, part
            elif hasattr(part, "batch_shape"):
                yield from properties(part, f"{prefix}{name}.")
