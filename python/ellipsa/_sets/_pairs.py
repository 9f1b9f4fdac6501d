"""The pairs that meet among many ellipsoids, by a spatial index."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._convert import expect, zeros
from .._kernel import Kernel, renamed
from ._ellipsoid import Ellipsoid

_tree_size = Kernel("pair_tree_size")
_tree = Kernel("pair_tree")
_partners = Kernel("pair_partners", names={"ellipsoid": "a"})

_FIRST_ROOM = 8


def intersecting_pairs(
    a: Ellipsoid, b: Ellipsoid | None = None
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the pairs of ellipsoids that meet, without trying every pair.

    The result is that of ``np.nonzero(a[:, None].intersects(b))``. A tree of bounding boxes finds
    the candidates, and `Ellipsoid.intersects` decides. Memory grows with the items and the pairs
    found, and time also with the pairs whose boxes meet.

    Parameters
    ----------
    a, b : Ellipsoid
        Batches with one axis. Without `b`, the pairs i < j within `a`. Under
        ``options(invalid="nan")`` an item that has failed meets nothing.

    Returns
    -------
    i, j : ndarray of int
        Indices into `a` and `b`, sorted by i and then by j.

    Examples
    --------
    >>> intersecting_pairs(Ellipsoid.ball([[0, 0], [9, 0], [1, 1], [9, 2]], 1))
    (array([0, 1]), array([2, 3]))
    """
    others, name = (a, "a") if b is None else (b, "b")
    for own, batch in {"a": a, name: others}.items():
        expect(batch, own, Ellipsoid)
        if batch.ndim != 1:
            raise ValueError(
                f"{own} must be a batch with one axis, but has batch shape {batch.batch_shape}"
            )
        if batch._is_lazy():
            raise ValueError(f"{own} is lazy, and the pairs have no known number: call compute()")
    if a.dim != others.dim:
        raise ValueError(f"b has dimension {others.dim}, but a has {a.dim}")

    boxes = renamed("pair_boxes", "ellipsoid", name)(ellipsoid=others).box
    tree = vars(_tree(boxes=boxes, size=zeros(int(_tree_size(boxes=boxes).size))))
    rows = np.arange(len(a))

    def search(
        queries: Ellipsoid, numbers: NDArray[np.intp], room: int
    ) -> tuple[NDArray[np.intp], ...]:
        """Return how many each query meets, and the keys of the pairs of those that had room."""
        after = numbers if b is None else -1
        found = _partners(ellipsoid=queries, after=after, others=others, room=zeros(room), **tree)
        count = np.nan_to_num(found.count).astype(np.intp)
        fits = np.where(count <= room, count, 0)
        partners = found.found[np.arange(room) < fits[:, None]].astype(np.intp)
        return count, np.repeat(numbers, fits) * len(others) + partners

    count, keys = search(a, rows, _FIRST_ROOM)
    # The others go again, with less than twice the room that they need.
    parts, room = [keys], _FIRST_ROOM
    while (rows := rows[count[rows] > room]).size:
        room *= 2
        if (now := rows[count[rows] <= room]).size:
            parts.append(search(a[now], now, room)[1])
    keys = np.concatenate(parts)
    keys.sort()
    return np.divmod(keys, max(len(others), 1))
