"""Every public call, with valid arguments, for the rules in test_every_call.py.

Each module of this package has a list CALLS, and may have a list VALUES.
"""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import numpy as np

#: The batch size: more than two groups of lanes, and no multiple of their width.
SIZE = 19


@dataclass(repr=False)
class Call:
    """`function(**arguments)` returns an array or a tuple of arrays, each with the batch in front.

    Every argument is an array with one batch axis of length SIZE, and is named as the error
    messages name it. Its entries are exact in float32, and each item is valid beside every item of
    the other arguments. `name` lists the public names that the call covers.
    """

    name: str
    function: Callable
    arguments: dict
    takes_nan: tuple = ()  # the arguments in which NaN is not an error
    random: bool = False  # the function fixes its seed, and its items depend on their places
    open_sides: tuple = ()  # pairs of an argument and the infinity that it may hold
    by_point: tuple = ()  # pairs of an argument and the further index of its last point or scan

    def not_finite(self, name, item):
        """Return the pattern of the error for the last entry of an item."""
        index = ", ".join(map(str, (item, *dict(self.by_point).get(name, ()))))
        return re.escape(f"{name}[{index}] is not finite")

    def __repr__(self):
        return self.name

    def __call__(self, **changes):
        result = self.function(**{**self.arguments, **changes})
        return tuple(result) if isinstance(result, tuple) else (result,)


_rng = np.random.default_rng(7)


def numbers(low, high, *core):
    """Multiples of 1/64 between low and high."""
    return _rng.integers(np.ceil(low * 64), np.floor(high * 64) + 1, (SIZE, *core)) / 64


def vectors(*core):
    return numbers(-1, 1, *core)


def definite(n):
    root = _rng.integers(-4, 5, (SIZE, n, n)) / 4
    return root @ root.swapaxes(1, 2) + np.eye(n)


# All at once, since they draw from one generator: their numbers must not depend on who asks first.
_MODULES = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]


def collect(list_name):
    return [entry for module in _MODULES for entry in getattr(module, list_name, [])]
