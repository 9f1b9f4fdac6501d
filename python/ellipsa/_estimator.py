"""What the recursive estimators share. Their loop over time is in cpp/batch/loop.hpp."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._convert import as_array, is_lazy
from ._kernel import Kernel, StepKernel
from ._progress import progress_bar
from ._types import Array

#: The first two options of an estimator's kernel.
PREDICT, UPDATE, BOTH = (True, False), (False, True), (True, True)


def as_step(value: ArrayLike, name: str, core: int = 1) -> Array:
    """Return the data of one step, which has `core` axes, as a series of length one."""
    array = as_array(value, name)
    if array.ndim < core:
        axes = "one axis" if core == 1 else f"{core} axes"
        raise ValueError(f"{name} must have at least {axes}, but has shape {array.shape}")
    return array[(..., None, *[slice(None)] * core)]


@cache
def _for_one_step(kernel: Kernel) -> StepKernel:
    """Return the kernel in the words of `predict` and `update`, whose measurement is always z."""
    name, names = kernel._recipe
    return StepKernel(name, {"y": "z", "scans": "z", **names})


def run_kernel(
    kernel: Kernel, *arguments: Any, options: tuple[float, ...], progress: bool
) -> tuple[NDArray[Any], ...]:
    """Call an estimator's kernel, whose steps lie along the axis T, behind an optional bar.

    With one stage switched off this is a single step, whose data have been through `as_step`.
    """
    if options[:2] != BOTH:
        step = _for_one_step(kernel)
        try:
            return step(*arguments, options=options)
        except ValueError:
            step.check_steps(arguments)
            raise
    if not progress or any(map(is_lazy, arguments)):  # Dask has bars of its own
        return kernel(*arguments, options=options)
    batch, extents = kernel.layout(*arguments)
    with progress_bar(total=math.prod(batch) * extents["T"], unit="step", unit_scale=True) as bar:
        results = kernel(*arguments, options=options, progress=lambda n: bar.update(n - bar.n))
        bar.update(bar.total - bar.n)
    return results


def no_envelope(n: int) -> Array:
    """Return the envelope of a new state, which its first prediction fills in.

    It caps the directions that no sensor sees. Only cpp/sets/envelope_arguments.hpp reads the numbers.
    """
    return np.zeros(2 * n * n + n + 1)
