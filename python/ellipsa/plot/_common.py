"""What the pictures share."""

import operator
from collections.abc import Sequence

import matplotlib.pyplot as plt
from matplotlib.axes import Axes


def current(ax: Axes | None) -> Axes:
    return plt.gca() if ax is None else ax


def plane(dims: Sequence[int], dim: int) -> list[int]:
    """Return `dims` as two different coordinates of a space of dimension `dim`."""
    pair = [operator.index(d) for d in dims]
    if len(pair) != 2 or not all(-dim <= d < dim for d in pair) or (pair[0] - pair[1]) % dim == 0:
        raise ValueError(f"dims must be two different coordinates of the {dim}, not {tuple(pair)}")
    return pair
