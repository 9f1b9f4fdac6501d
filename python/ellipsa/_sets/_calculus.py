"""Outer bounds of sums and intersections of ellipsoids. All are rounded outward."""

from __future__ import annotations

from typing import Literal, cast

from numpy.typing import ArrayLike

from .._convert import expect
from .._kernel import Kernel
from ._ellipsoid import Ellipsoid, Intersection

_outer_sum = Kernel("outer_sum")
_outer_intersection = Kernel("outer_intersection")
_fogel_huang = Kernel("fogel_huang")


def outer_sum(
    a: Ellipsoid, b: Ellipsoid, *, criterion: Literal["volume", "trace"] = "volume"
) -> Ellipsoid:
    """Return an ellipsoid that holds ``x + y`` for every x in `a` and y in `b`.

    Among the shapes ``(1 + 1/p) A + (1 + p) B`` it has the least volume, which does not depend on
    the units of the coordinates, or the least trace, which does but avoids long thin results. In a
    loop over time, the least volume can diverge although the true set stays small: use the trace
    there, or `SetObserver`.

    Examples
    --------
    >>> outer_sum(Ellipsoid.ball([0, 0], 1), Ellipsoid.ball([5, 0], 2)).axes().semi_axes
    array([3., 3.])
    """
    return cast(Ellipsoid, _outer_sum(a=a, b=b, criterion=criterion).sum)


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
    if matrix is None and a.dim != b.dim:
        raise ValueError(f"a has dimension {a.dim} and b {b.dim}, so they need a matrix")
    return a._narrowed(_outer_intersection(a=a, b=b, matrix=matrix).result)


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
    found = _fogel_huang(prior=prior, rows=rows, values=values, bounds=bounds, tighten=tighten)
    return prior._narrowed(found.result)
