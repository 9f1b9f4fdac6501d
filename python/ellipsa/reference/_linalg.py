"""Products and solves over stacks of vectors and matrices."""

from typing import Any

import numpy as np


def apply(matrix: Any, vector: Any) -> Any:
    return np.einsum("...ij,...j->...i", matrix, vector)


def dot(a: Any, b: Any) -> Any:
    return np.einsum("...i,...i->...", a, b)


def solve(matrix: Any, vector: Any) -> Any:
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


def transposed(matrix: Any) -> Any:
    return np.swapaxes(matrix, -1, -2)
