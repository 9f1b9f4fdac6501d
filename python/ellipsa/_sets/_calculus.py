"""Outer bounds of sums and intersections of ellipsoids. All are rounded outward."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._convert import choice, expect
from .._kernel import Kernel
from . import _ellipsoid
from ._ellipsoid import Ellipsoid, Intersection

_outer_sum = Kernel("outer_sum")
_outer_intersection = Kernel("outer_intersection")
_fogel_huang = Kernel("fogel_huang")


def outer_sum(
    a: Ellipsoid, b: Ellipsoid, *, criterion: Literal["volume", "trace"] = "volume"
) -> Ellipsoid:
    """Return an ellipsoid that holds ``x + y`` for every x in `a` and y in `b`.

    Among the shapes ``(1 + 1/p) A + (1 + p) B`` it has the least volume, which does not depend on
    the units of the coordinates, or the least trace, which does but avoids long thin results.

    Examples
    --------
    >>> outer_sum(Ellipsoid.ball([0, 0], 1), Ellipsoid.ball([5, 0], 2)).axes().semi_axes
    array([3., 3.])
    """
    expect(a, "a", Ellipsoid)
    expect(b, "b", Ellipsoid)
    options = _ellipsoid.OUTWARD, choice(criterion, "criterion", ("volume", "trace"))
    center, factor = _outer_sum(a._center, a._factor, b._center, b._factor, options=options)
    return Ellipsoid._of(_center=center, _factor=factor)


def outer_intersection(
    a: Ellipsoid, b: Ellipsoid, *, matrix: ArrayLike | None = None
) -> Intersection:
    """Return an ellipsoid that holds every x in `a` with ``matrix @ x`` in `b`.

    It has the least volume among the weighted means of the two quadratic constraints, so it is no
    larger than `a`. For a single row, `Ellipsoid.cut` is tighter.

    Parameters
    ----------
    a, b : Ellipsoid
        Of dimensions n and m. Either may be flat.
    matrix : array_like, shape (..., m, n), optional
        The default is the identity.

    Returns
    -------
    ellipsoid, consistent
        Where `consistent` is False the intersection is empty, and `ellipsoid` is `a`.

    Examples
    --------
    >>> lens, consistent = outer_intersection(Ellipsoid.ball([-3, 0], 5), Ellipsoid.ball([3, 0], 5))
    >>> lens.axes().semi_axes
    array([4., 4.])
    """
    expect(a, "a", Ellipsoid)
    expect(b, "b", Ellipsoid)
    if matrix is None:
        if a.dim != b.dim:
            raise ValueError(f"a has dimension {a.dim} and b {b.dim}, so they need a matrix")
        matrix = np.eye(a.dim)
    operands = a._center, a._factor, b._center, b._factor
    return a._narrowed(*_outer_intersection(*operands, matrix, options=(_ellipsoid.OUTWARD,)))


def fogel_huang(
    prior: Ellipsoid, rows: ArrayLike, values: ArrayLike, bounds: ArrayLike, *, tighten: bool = True
) -> Intersection:
    """Cut an ellipsoid with the strips ``|rows @ x - values| <= bounds``, one after another.

    Parameters
    ----------
    prior : Ellipsoid
    rows : array_like, shape (..., k, n)
    values, bounds : array_like, shape (..., k)
        One bound may stand for all.
    tighten : bool
        Move a plane that misses the ellipsoid until it touches, which makes each step the
        least-volume cut. False gives the recursion as Fogel and Huang published it.

    Returns
    -------
    ellipsoid, consistent
        Where `consistent` is False some strip missed the ellipsoid of its step, so the intersection
        is empty, and `ellipsoid` is the prior. True does not prove that the strips have a point in
        common.
    """
    expect(prior, "prior", Ellipsoid)
    options = _ellipsoid.OUTWARD, bool(tighten)
    results = _fogel_huang(prior._center, prior._factor, rows, values, bounds, options=options)
    return prior._narrowed(*results)
