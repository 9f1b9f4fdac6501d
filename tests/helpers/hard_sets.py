"""Batches of ellipsoids that are hard to round, each with a rational point just inside it."""

from dataclasses import dataclass

import numpy as np
from exact import rational, squared_gauge
from support import apply, directions, rotations, transposed

import ellipsa as el


@dataclass(frozen=True)
class Family:
    """Spans are in decades."""

    name: str
    thinness: tuple = (0, 1)  # of the shortest axis
    units: float = 0  # between coordinates
    sizes: float = 1  # between the sets of one problem
    distance: float | None = None  # of the point from the origin, in half-widths
    singular: bool = False  # exactly, by integer factors
    coplanar: bool = False


FAMILIES = [
    Family("tangent", thinness=(0, 3), sizes=6),
    Family("thin", thinness=(4, 10)),
    Family("flat", singular=True, distance=1),
    Family("coplanar", singular=True, coplanar=True, distance=1),
    Family("far", distance=9),
    Family("mixed units", thinness=(0, 5), units=8, distance=1),
]


def gauges(centers, shapes, points):
    offsets = points - rational(centers)
    return np.array([squared_gauge(*pair) for pair in zip(shapes, offsets, strict=True)])


class Scene:
    """`count` problems of one family in n dimensions. `sound` marks those whose sets all hold."""

    def __init__(self, rng, family, count, n):
        self.rng, self.family, self.count, self.n = rng, family, count, n
        self.sound = np.ones(count, bool)
        self.units = self.powers_of_two(family.units, count, n)
        self.plane = self.integers(3, count, n, n) * self.kept_columns(n)

    def powers_of_two(self, decades, *shape):
        return 2.0 ** np.round(self.rng.uniform(-3.32, 3.32, shape) * decades)

    def integers(self, most, *shape):
        return self.rng.integers(-most, most + 1, shape).astype(float)

    def kept_columns(self, n):
        return np.arange(n) < self.rng.integers(1, max(n, 2), (self.count, 1, 1))

    def small(self, least, most, *shape):
        return 10 ** self.rng.uniform(least, most, (self.count, *shape))

    def point(self):
        if self.family.distance is None:
            return rational(np.zeros((self.count, self.n)))
        far = self.small(0, self.family.distance, 1) * self.rng.normal(size=(self.count, self.n))
        return rational(self.units * (np.round(far) if self.family.singular else far))

    def rows(self, m):
        """Maps of the space. Some repeat a row, and some look along a coordinate."""
        shape = self.count, m, self.n
        rows = self.integers(3, *shape) if self.family.singular else self.rng.normal(size=shape)
        rows[::5, 0] = np.eye(self.n)[0]
        rows[::7, -1] = rows[::7, 0]
        return rows / self.units[:, None]

    def factors(self, n=None):
        """In the space itself, or in the n-dimensional image of `rows`."""
        units, own, n = (self.units[..., None], True, self.n) if n is None else (1, False, n)
        if self.family.singular:
            F = self.integers(300, self.count, n, 1) + self.integers(9, self.count, n, n)
            return units * (
                self.plane @ F if self.family.coplanar and own else F * self.kept_columns(n)
            )
        axes = self.small(-self.family.thinness[1], 0, 1, n)
        axes[..., 0], axes[..., -1] = 1, self.small(*np.negative(self.family.thinness[::-1]), 1)
        size = self.powers_of_two(self.family.sizes / 2, self.count, 1, 1)
        return units * size * rotations(self.rng, self.count, n) * axes

    def around(self, points, F, normal=None):
        """Return ellipsoids of the factors F, and about their normals at the points."""
        n = F.shape[-1]
        u = directions(self.rng, self.count, n)
        if normal is not None:
            wanted = apply(transposed(F), normal)
            wanted /= np.linalg.norm(wanted, axis=1, keepdims=True) + 1e-300
            u = wanted + u * self.small(-9, 0, 1)
        u = u * F.any(axis=1)
        u /= np.linalg.norm(u, axis=1, keepdims=True) + 1e-300
        shapes = F @ transposed(F)
        shapes = (shapes + transposed(shapes)) / 2
        near = points.astype(float)
        if self.family.singular:
            centers = near - apply(F, np.trunc(u * 2**26) / 2**26)
        else:
            # This keeps a thin shape definite, with an axis that no rank decision can see.
            shapes *= 1 + 2.0**-51 * np.eye(n)
            offsets = apply(F, u)
            level = gauges(near - offsets, shapes, points).astype(float)
            depth = 1 - self.small(-16, -6)
            centers = near - offsets * (depth / np.sqrt(np.clip(level, 1e-9, 1e300)))[:, None]
        E = el.Ellipsoid(centers, shapes)
        self.sound &= gauges(E.center, E.shape_matrix, points) <= 1
        scales = np.linalg.norm(F, axis=2) + (~F.any(axis=2))
        inverse = np.linalg.pinv(transposed(F / scales[..., None]), 1e-13)
        normal = apply(inverse, u) / scales
        return E, normal / (abs(normal * scales).max(axis=1, keepdims=True) + 1e-300)
