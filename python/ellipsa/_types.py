"""The names that annotations use."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Shape: TypeAlias = tuple[int, ...]
#: An array with one entry for each item, or a NumPy scalar for a single item.
Numbers: TypeAlias = Any
Verdicts: TypeAlias = Any
Size: TypeAlias = int | Sequence[int] | None
#: Whatever `numpy.random.default_rng` takes.
Seed: TypeAlias = Any
