"""Track several objects in clutter, from points that carry no labels.

With no argument, three ships cross a simulated radar picture. With a CSV file, its points are
tracked. The columns are scan, x and y. Scans count up by one, a scan without rows is empty, and a
row without x or y is a beam with no return. The options suit people before a planar laser, in
metres and seconds. Remove the walls first.

`SceneTracker` is a heuristic with one hypothesis. Objects that start in one cluster stay one track,
and an object with gaps wider than `link` becomes several. It knows nothing of occlusion, so
`max_misses` must outlast one. Its dense arrays suit tens of objects, not thousands.
"""

import argparse
import itertools
import sys
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker

I2 = np.eye(2)
NONE = -1  # the id of a tentative track, and the cluster of a track that has none
CONFIRMING_SCORE = 10  # the log of the odds of an object against clutter
RATE_GAIN = 0.2  # the rate of points follows the last five scans or so
#: For each track: its id, its points a scan, its score, and the scans since it had a cluster.
RECORD = np.dtype([("id", int), ("rate", float), ("score", float), ("misses", int)])


@dataclass(frozen=True, eq=False)
class Scene:
    """All tracks, oldest first. `objects` and `ids` are the confirmed ones."""

    tracks: ExtendedObject
    records: NDArray[Any]
    next_id: int = 0

    @property
    def objects(self) -> ExtendedObject:
        return self.tracks[self.records["id"] != NONE]

    @property
    def ids(self) -> NDArray[np.int_]:
        return self.records["id"][self.records["id"] != NONE]


@dataclass(frozen=True, eq=False)
class SceneTracker:
    """Starts, feeds and ends the tracks of `tracker`.

    Points within `link` of each other form a cluster. `clutter` is the number of false points in a
    unit of area and one scan. A free cluster of `min_points` starts a track with `velocity_cov`,
    and `max_misses` scans without a cluster end one.
    """

    tracker: ExtendedObjectTracker
    _: KW_ONLY
    link: float
    clutter: float
    velocity_cov: ArrayLike
    min_points: int = 3
    max_misses: int = 3

    def __post_init__(self) -> None:
        for name in ("link", "clutter", "min_points", "max_misses"):
            if not 0 < (value := getattr(self, name)) < np.inf:
                raise ValueError(f"{name} must be positive and finite, not {value}")
        if self.tracker.method != "mixture" or self.tracker.batch_shape:
            raise ValueError("tracker must be a single one, with method='mixture'")

    def start(self) -> Scene:
        return Scene(self._born(np.empty((0, 1, 2)), I2), np.empty(0, RECORD))

    def predict(self, scene: Scene, *, dt: float | None = None) -> Scene:
        return replace(scene, tracks=self.tracker.predict(scene.tracks, dt=dt))

    def update(
        self,
        scene: Scene,
        z: ArrayLike,
        *,
        sensor: ArrayLike | None = None,
        noise_cov: ArrayLike | None = None,
    ) -> Scene:
        """Return the scene after the scan `z`, shape (k, 2), in which a NaN marks no point."""
        z, noise = _sorted_points(z, self.tracker.noise_cov if noise_cov is None else noise_cov)
        clusters = _clusters(z, self.link)
        records, rates = scene.records.copy(), scene.records["rate"][:, None]

        # Without the blur, the two legs of a walker would be two tracks.
        blurred = noise + (self.link / 4) ** 2 * I2
        law = {"sources": self.tracker.sources, "sensor": sensor}
        density = rates * np.exp(scene.tracks[:, None].log_likelihood(z, blurred, **law))
        chosen = self._choose(density, clusters, records)

        # To a track, the others that share its cluster are more clutter.
        holds = chosen[:, None] == clusters
        own = density * holds
        rest = self.clutter + (1 - np.eye(len(own))) @ own
        points = np.where(holds[..., None], z, np.nan)
        tracks = self.tracker.update(
            scene.tracks, points, noise_cov=noise, sensor=sensor, clutter=rest / rates
        )
        seen = chosen != NONE
        records["score"] += np.log1p(own / rest).sum(axis=1) - records["rate"]
        records["rate"] += RATE_GAIN * seen * ((own / (own + rest)).sum(axis=1) - records["rate"])
        records["misses"] = np.where(seen, 0, records["misses"] + 1)

        tentative = records["id"] == NONE
        lives = np.where(tentative, records["score"] > 0, records["misses"] < self.max_misses)
        holds_center = tracks.ellipsoid[:, None].contains(tracks.mean[:, :2])
        lives &= ~np.triu(holds_center & seen & (chosen[:, None] == chosen), 1).any(axis=0)
        confirmed = lives & tentative & (records["score"] > CONFIRMING_SCORE)
        records["id"][confirmed] = scene.next_id + np.arange(confirmed.sum())

        parts, sizes = [tracks[lives]], np.bincount(clusters)
        free = np.setdiff1d(np.flatnonzero(sizes >= self.min_points), chosen)
        for members in clusters == free[:, None]:
            parts.append(self._born(z[None, members], noise[members].mean(axis=0)))
        new = np.array([(NONE, size, 0, 0) for size in sizes[free]], RECORD)
        next_id = scene.next_id + int(confirmed.sum())
        return Scene(np.concatenate(parts), np.concatenate([records[lives], new]), next_id)

    def run(
        self,
        scene: Scene,
        scans: Iterable[ArrayLike],
        *,
        dt: ArrayLike | None = None,
        sensor: ArrayLike | None = None,
    ) -> list[Scene]:
        """Predict, then update, for each scan. `dt` and `sensor` hold for all, or for each."""
        scans, scenes = list(scans), [scene]
        steps = [None] * len(scans) if dt is None else _for_each(dt, "dt", len(scans))
        places = (
            [None] * len(scans) if sensor is None else _for_each(sensor, "sensor", len(scans), 2)
        )
        for z, step, place in zip(scans, steps, places, strict=True):
            scenes.append(self.update(self.predict(scenes[-1], dt=step), z, sensor=place))
        return scenes[1:]

    def _born(self, points: NDArray[Any], noise: NDArray[Any]) -> ExtendedObject:
        return ExtendedObject.from_scan(
            points, noise, velocity_cov=self.velocity_cov, radius=self.link
        )

    def _choose(
        self, density: NDArray[Any], clusters: NDArray[Any], records: NDArray[Any]
    ) -> NDArray[np.int_]:
        """Return the cluster of each track. Only confirmed tracks may share one."""
        count, chosen = clusters.max(initial=NONE) + 1, np.full(len(records), NONE)

        def gain(i: int, rivals: Any = 0) -> NDArray[Any]:
            evidence = np.log1p(density[i] / (self.clutter + rivals))
            return np.bincount(clusters, evidence, count) - records["rate"][i] / 2

        def assign(tracks: NDArray[Any]) -> None:
            free = np.setdiff1d(np.arange(count), chosen)
            gains = np.reshape([gain(i)[free] for i in tracks], (len(tracks), len(free)))
            i, j = linear_sum_assignment(np.maximum(gains, 0), maximize=True)
            chosen[tracks[i]] = np.where(gains[i, j] > 0, free[j], NONE)

        confirmed = np.flatnonzero(records["id"] != NONE)
        assign(confirmed)
        for i in confirmed if count else ():
            chosen[i] = NONE
            gains = gain(i, (density * (chosen[:, None] == clusters)).sum(axis=0))
            chosen[i] = gains.argmax() if gains.max() > 0 else NONE
        assign(np.flatnonzero(records["id"] == NONE))
        return chosen


def _for_each(value: ArrayLike, name: str, count: int, *core: int) -> NDArray[Any]:
    if (shape := np.shape(value)) not in (core, (count, *core)):
        raise ValueError(f"{name} must have shape {core} or {(count, *core)}, but has {shape}")
    return np.broadcast_to(value, (count, *core))


def _sorted_points(z: ArrayLike, noise_cov: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the present points and their noises, in an order that the caller's does not affect."""
    z = z.to_numpy(float, na_value=np.nan) if hasattr(z, "iloc") else z
    z = np.ma.filled(np.ma.asarray(z, float), np.nan)
    z = z.reshape(-1, 2) if z.shape in ((0,), (2,)) else z
    if z.ndim != 2 or z.shape[1] != 2:
        raise ValueError(f"z must have shape (k, 2), but has shape {z.shape}")
    if np.isinf(z).any():
        raise ValueError(f"z[{np.isinf(z).any(axis=1).argmax()}] is infinite: mark it with NaN")
    order = np.lexsort(z.T[::-1])
    order = order[~np.isnan(z[order]).any(axis=1)]
    return z[order], _for_each(noise_cov, "noise_cov", len(z), 2, 2)[order]


def _clusters(z: NDArray[Any], link: float) -> NDArray[np.int_]:
    pairs = KDTree(z).query_pairs(link, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(z), len(z)))
    return connected_components(graph, directed=False)[1]


def simulate() -> tuple[list[NDArray[Any]], Ellipsoid]:
    """Return 40 scans of three ships among 100 false points each, and the ships' outlines."""
    rng, t = np.random.default_rng(0), np.arange(40)[:, None]
    heading = np.array([0.2, 2.4, -1.4]) + np.array([0.015, 0, -0.02]) * t
    ahead = np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    centers = np.array([[8, 15], [85, 10], [45, 75]]) + np.cumsum(1.8 * ahead, axis=0)
    rotations = np.stack([ahead, ahead[..., ::-1] * [-1, 1]], axis=-1)
    semi_axes = np.array([[4, 1.5], [3, 1.2], [2.5, 1.5]])
    scans = []
    for center, axes in zip(centers, rotations * semi_axes[:, None], strict=True):
        ship = np.repeat(np.arange(3), rng.poisson(14, 3))
        disc = np.sqrt(rng.random(len(ship))) * np.exp(2j * np.pi * rng.random(len(ship)))
        sources = center[ship] + np.einsum("kij,jk->ki", axes[ship], [disc.real, disc.imag])
        scans.append(np.r_[rng.normal(sources, 0.2), rng.uniform(0, [100, 80], (100, 2))])
    return scans, Ellipsoid.from_axes(centers, semi_axes, rotations)


def read_scans(path: str) -> list[NDArray[Any]]:
    from _tables import read_table  # here, so that SceneTracker needs no pandas

    table = read_table(
        path, ["run", "scan", "x", "y"], labels=["run"], optional=["run"], gaps=["x", "y"]
    )
    if "run" in table and (other := table["run"] != table["run"].iloc[0]).any():
        raise ValueError(f"line {other.idxmax()} starts another run: give each a file of its own")
    numbers = table["scan"] - table["scan"].min()
    steps = np.diff(np.unique(numbers))
    if (table["scan"] % 1).any() or (steps.size and (steps.min() > 1 or steps.mean() > 100)):
        raise ValueError("scan must count the scans, in whole numbers that go up by one")
    changes = numbers[numbers.diff() != 0]
    if (again := changes.duplicated()).any() and len(changes) < len(numbers) / 2:
        raise ValueError(f"line {again.idxmax()} returns to an earlier scan: sort the rows by scan")
    table = table.assign(scan=numbers).dropna()
    points, rows = table[["x", "y"]].to_numpy(), table.groupby("scan").indices
    return [points[rows.get(t, [])] for t in range(int(numbers.max()) + 1)]


def draw(scans: list[NDArray[Any]], scenes: list[Scene], truth: Ellipsoid | None = None) -> None:
    """Draw six moments, each with its points, its outlines and the path that led there."""
    import matplotlib.pyplot as plt

    from ellipsa import plot

    width, height = np.ptp(np.concatenate(scans), axis=0) if any(map(len, scans)) else (1, 1)
    grid, size = ((1, 6), (13, 4.8)) if height > 1.5 * width else ((2, 3), (11, 6.6))
    figure, panels = plt.subplots(
        *grid, figsize=size, sharex=True, sharey=True, layout="constrained"
    )
    moments = np.linspace(0, len(scans) - 1, 7).round().astype(int)
    for ax, (since, t) in zip(panels.flat, itertools.pairwise(moments), strict=True):
        ax.plot(*scans[t].T, ".", color="0.3", markersize=2)
        if truth is not None:
            plot.ellipse(truth[t], ax=ax, edgecolor="0.5", linestyle=":")
        for number, found in zip(scenes[t].ids, scenes[t].objects, strict=True):
            path = [past.objects.mean[past.ids == number, :2] for past in scenes[since : t + 1]]
            color = f"C{number % 10}"
            ax.plot(*np.concatenate(path).T, color=color, linewidth=0.8)
            plot.ellipse(found.ellipsoid, ax=ax, edgecolor=color, linewidth=1.5)
            ax.annotate(number, found.mean[:2], (9, 9), textcoords="offset points", color=color)
        ax.set(title=f"scan {t}", xlabel="x", ylabel="y", aspect="equal")
        ax.label_outer()
    figure.savefig("scene.png", dpi=85)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n\n`")[0])
    parser.add_argument("csv", nargs="?")
    for name, default, meaning in [
        ("sigma", 0.03, "the deviation of a point's noise"),
        ("dt", 0.1, "the time between scans"),
        ("link", 0.7, "the widest gap within an object"),
        ("clutter", 0.05, "false points in a unit of area and one scan"),
        ("speed", 2**0.5, "the deviation of a new object's velocity"),
        ("agility", 0.1**0.5, "the deviation of its change between scans"),
        ("max-misses", 8, "the scans for which an object may be hidden"),
    ]:
        parser.add_argument(
            f"--{name}", type=type(default), default=default, help=f"{meaning} ({default:.2g})"
        )
    given, truth = parser.parse_args(), None
    for name, value in vars(given).items():
        if name != "csv" and not 0 < value < 1e100:
            parser.error(f"--{name.replace('_', '-')} must be positive and finite")
    try:
        if given.csv is None:
            scans, truth = simulate()
            tracker = ExtendedObjectTracker(0.04 * I2, velocity_noise=0.01 * I2)
            model = SceneTracker(tracker, link=2.5, clutter=100 / 8000, velocity_cov=4 * I2)
        else:
            scans = read_scans(given.csv)
            motion = {"velocity_noise": given.agility**2 * I2, "dt": given.dt}
            model = SceneTracker(
                ExtendedObjectTracker(given.sigma**2 * I2, **motion),
                link=given.link,
                clutter=given.clutter,
                velocity_cov=given.speed**2 * I2,
                max_misses=given.max_misses,
            )
        scenes = model.run(model.start(), scans)
    except (OSError, ValueError) as error:
        sys.exit(f"{given.csv}: {error}")

    print(f"{len(scans)} scans, {sum(map(len, scans))} points, {scenes[-1].next_id} ids")
    for count, times in enumerate(np.bincount([len(scene.ids) for scene in scenes])):
        if times:
            print(f"confirmed tracks: {count} in {times} of the scans")
    for number, found in zip(scenes[-1].ids, scenes[-1].objects, strict=True):
        (x, y), (a, b) = found.mean[:2], found.ellipsoid.axes().semi_axes
        print(f"track {number} ends at ({x:.2f}, {y:.2f}), with semi-axes {a:.2f} and {b:.2f}")
    draw(scans, scenes, truth)


if __name__ == "__main__":
    main()
