"""Simulated extended objects, for the tests and the benchmarks."""

from typing import NamedTuple

import numpy as np

from ellipsa import Ellipsoid, ExtendedObject

I2 = np.eye(2)
#: The prior of the paper's static example.
PRIOR = ExtendedObject([2, 2, 0.5, 0.5, 0], np.diag([5, 5, 0.02, 0.02, 0.04]))


class Scene(NamedTuple):
    scans: np.ndarray  # (runs, T, k, 2)
    truth: Ellipsoid  # one, or one for each scan
    noise: np.ndarray


def turned(angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), (0, 1), (-2, -1))


def on_disc(rng, size):
    return np.sqrt(rng.random((*size, 1))) * turned(rng.uniform(0, 2 * np.pi, size))[..., 0]


def gaussian(rng, size):
    return rng.normal(0, 0.5, (*size, 2))


def with_strays(rng, size):
    return on_disc(rng, size) * np.where(rng.random((*size, 1)) < 0.02, 5, 1)


def observe(rng, sources, center, angle, semi_axes, variance):
    """Scan `sources`, which are given in the object's own frame."""
    rotation = turned(angle)
    points = np.expand_dims(center, -2) + sources @ rotation.swapaxes(-1, -2)
    scans = points + rng.normal(0, variance**0.5, points.shape)
    return Scene(scans, Ellipsoid.from_axes(center, semi_axes, rotation), variance * I2)


def static(rng, variance=0.1, law=on_disc, runs=200, points=300):
    sources = law(rng, (runs, points, 1)) * [3, 1.5]
    return observe(rng, sources, np.ones(2), np.pi / 6, [3, 1.5], variance)


def cross(rng, runs=200, points=300):
    box = rng.uniform([-3, -2], [3, 2], (4 * runs * points, 2))
    sources = box[abs(box).min(axis=1) <= 0.5][: runs * points].reshape(runs, points, 1, 2)
    return observe(rng, sources, np.ones(2), np.pi / 6, np.sqrt([115 / 12, 115 / 28]), 0.1)


def course(scans, speed, angle, steps):
    heading = angle * np.clip((np.arange(scans) - 10) / steps, 0, 1)
    moves = speed * turned(heading)[..., 0]
    return np.cumsum(moves, axis=0) - moves[0], heading


def turning(rng, variance, runs=200):
    sources = on_disc(rng, (runs, 41, 10)) * [3, 1.5]
    return observe(rng, sources, *course(41, 2, np.pi / 2, 20), [3, 1.5], variance)


def group(rng, runs=200):
    members = np.array([(x, y) for x in (-2.5, 0, 2.5) for y in (-1.25, 0, 1.25)])
    sources = members[rng.random((runs, 30, 9)).argsort()]
    centers, heading = course(30, 8, np.pi / 4, 8)
    return observe(rng, sources, centers + 0.7, heading, 2 * members.std(axis=0), 0.8)


def cars(rng, points, variance, runs=16, scans=20):
    """A car that passes the origin, seen ten times a second."""
    centers = np.array([-8, 6]) + np.arange(scans)[:, None] * [0.8, 0.1]
    sources = on_disc(rng, (runs, scans, points)) * [2.3, 0.9]
    return observe(rng, sources, centers, np.full(scans, np.arctan(1 / 8)), [2.3, 0.9], variance)


def by_bearing(scene):
    order = np.argsort(np.arctan2(scene.scans[..., 1], scene.scans[..., 0]))
    return scene._replace(scans=np.take_along_axis(scene.scans, order[..., None], -2))


def in_clutter(rng, scene, density):
    """Add false points in a square of side 20 about the object, to all scans but the first."""
    false = rng.uniform(-10, 10, (*scene.scans.shape[:2], round(400 * density), 2))
    false[:, 0] = np.nan
    scans = np.concatenate([scene.scans, scene.truth.center[:, None] + false], axis=2)
    return scene._replace(scans=scans)


def lidar(rng, variance=0.03**2, runs=16, beams=40):
    """The first hits of evenly spread beams from the origin on the ellipse of `cars`."""
    truth = cars(rng, 0, variance).truth
    root = np.linalg.cholesky(truth.shape_matrix)
    origin = np.linalg.solve(root, -truth.center[..., None])[..., 0] @ [1, 1j]
    distance = abs(origin)[:, None]
    # On the unit disc, a beam that passes the center at the distance s.
    s = (np.arange(beams) + rng.random((runs, len(origin), 1))) * 2 / beams - 1
    hits = origin[:, None] / distance * np.exp(1j * (np.arcsin(s) - np.arcsin(s / distance)))
    sources = np.stack([hits.real, hits.imag], axis=-1) @ root.swapaxes(1, 2)
    points = truth.center[:, None] + sources
    return Scene(rng.normal(points, variance**0.5), truth, variance * I2)


def rms_error(center, shape, truth):
    """In the Gaussian Wasserstein distance."""
    true_shape = truth.shape_matrix
    areas = np.sqrt(np.linalg.det(shape) * np.linalg.det(true_shape))
    overlap = np.sqrt(np.sum(shape * true_shape, axis=(-1, -2)) + 2 * areas)
    traces = np.trace(shape + true_shape, axis1=-2, axis2=-1)
    return np.sqrt(np.mean(np.sum((center - truth.center) ** 2, axis=-1) + traces - 2 * overlap))


def error(found, truth):
    return rms_error(found.center, found.shape_matrix, truth)
