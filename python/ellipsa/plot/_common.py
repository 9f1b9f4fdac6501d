"""What the pictures share."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.patches import Patch

P = TypeVar("P", bound=Patch)


def current(ax: Axes | None) -> Axes:
    return plt.gca() if ax is None else ax


def plane(dims: Sequence[int], dim: int) -> list[int]:
    """Return `dims` as two different coordinates of a space of dimension `dim`."""
    pair = [operator.index(d) for d in dims]
    if len(pair) != 2 or not all(-dim <= d < dim for d in pair) or (pair[0] - pair[1]) % dim == 0:
        raise ValueError(f"dims must be two different coordinates of the {dim}, not {tuple(pair)}")
    return pair


def add_patches(
    ax: Axes, kind: type[P], shapes: Iterable[dict[str, Any]], style: dict[str, Any]
) -> list[P]:
    """Add a patch for each set of arguments: unfilled unless `style` asks, and labelled once."""
    style = normalize_kwargs(style, kind)
    style.setdefault("fill", "facecolor" in style)
    patches = []
    for shape in shapes:
        patches.append(kind(**shape, **style))
        ax.add_patch(patches[-1])
        style.pop("label", None)
    ax.autoscale_view()
    return patches
