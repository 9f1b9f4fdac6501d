"""An encounter, seen along the relative velocity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.patches import Ellipse

from .._convert import as_array, expect
from .._options import options
from .._sets._ellipsoid import Ellipsoid
from ..conjunction import Encounter
from ._common import current
from ._ellipse import ellipse


def encounter(
    encounter: Encounter,
    *,
    probabilities: Sequence[float] = (0.5, 0.9, 0.99),
    ax: Axes | None = None,
    **style: Any,
) -> list[Ellipse]:
    """Draw the encounter plane: the disc of a collision, and where the second object may pass.

    It passes within each ellipse with one of the `probabilities`. `style` goes to those
    `matplotlib.patches.Ellipse`. Items that are NaN are left out. Returns the ellipses of all
    items, and then their discs.
    """
    expect(encounter, "encounter", Encounter)
    levels = as_array(probabilities, "probabilities").ravel()
    if not np.all((levels >= 0) & (levels < 1)):
        raise ValueError(f"probabilities must lie in [0, 1), but are {levels}")
    with options(invalid="nan"):
        items = encounter[..., None]
        regions = Ellipsoid.from_gaussian(items.miss, items.cov, levels)
        discs = Ellipsoid.ball([0, 0], encounter.radius)

    ax, style = current(ax), normalize_kwargs(style, Ellipse)
    style.setdefault("label", ", ".join(f"{100 * p:g}%" for p in levels) + " of the passes")
    if "color" not in style:
        style.setdefault("edgecolor", "C0")
    patches = ellipse(regions, ax=ax, **style)
    patches += ellipse(discs, ax=ax, color="C3", fill=True, linewidth=2, label="collision")
    ax.set_xlabel(ax.get_xlabel() or "along the miss")
    ax.set_ylabel(ax.get_ylabel() or "across the miss")
    return patches
