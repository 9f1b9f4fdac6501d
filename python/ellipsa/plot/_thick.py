"""The two bounds of a thick ellipsoid."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.patches import Ellipse

from .._convert import expect
from .._sets import ThickEllipsoid
from ._ellipse import ellipse


def thick(
    ellipsoid: ThickEllipsoid, *, ax: Axes | None = None, dims: Sequence[int] = (0, 1), **style: Any
) -> list[Ellipse]:
    """Draw the shadow of each outer set, lightly shaded, and that of each inner set on top of it.

    `style` goes to `matplotlib.patches.Ellipse`, and a ``label`` stands once for the batch.
    Returns the patches of the outer sets, then those of the inner sets that exist.
    """
    expect(ellipsoid, "ellipsoid", ThickEllipsoid)
    style = normalize_kwargs(style, Ellipse)
    color = style.pop("color", "C0")
    style = {"facecolor": color, "edgecolor": color, "alpha": 0.3, **style}
    outer = ellipse(ellipsoid.outer, ax=ax, dims=dims, **style)
    style.pop("label", None)
    return outer + ellipse(ellipsoid.inner, ax=ax, dims=dims, **style)
