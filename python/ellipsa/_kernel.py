"""The one way from Python into a kernel."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._convert import as_array, convert
from ._errors import argument_error, item_error
from ._native import core
from ._options import default_workers, settings
from ._types import Shape


class Kernel:
    """A compiled kernel. Its signature, declared in C++, drives broadcasting and error messages.

    `names` maps names in that signature to what a caller's users know those arguments as.
    """

    def __init__(self, name: str, names: Mapping[str, str] | None = None) -> None:
        compiled = core.Kernel(name, convert, default_workers, dict(names or {}))
        self._call = compiled.call
        self._layout = compiled.layout
        self._signature = compiled.signature

    def __call__(
        self,
        *arguments: Any,
        options: tuple[float, ...] = (),
        progress: Callable[[int], object] | None = None,
    ) -> tuple[NDArray[Any], ...]:
        """Return one new array for each output, with the broadcast batch shape in front."""
        results, failure = self._call(arguments, options, *settings.get(), progress)
        if failure is not None:
            raise self._explain(arguments, *failure)
        return results

    def layout(self, *arguments: Any) -> tuple[Shape, dict[str, int]]:
        """Check the shapes, and return the batch shape and the length of each core axis."""
        return self._layout(arguments)

    def _explain(
        self, arguments: tuple[Any, ...], cause: str, position: int, item: int, batch: Shape
    ) -> Exception:
        index = tuple(map(int, np.unravel_index(item, batch)))
        if position < 0:
            return item_error(cause, index)
        name, axes = re.findall(r"([\w.]+)\((.*?)\)", self._signature)[position]
        array = as_array(arguments[position], name)
        own_batch = array.shape[: max(0, array.ndim - len(re.findall("[A-Za-z]", axes)))]
        trailing = index[len(index) - len(own_batch) :]
        own = tuple(i if length > 1 else 0 for i, length in zip(trailing, own_batch, strict=True))
        return argument_error(cause, name, own, np.asarray(array[own]))
