import numpy as np

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker

from . import Call, definite, numbers, vectors


def itself(result):
    return result


def parts(value):
    return value.mean, value.cov, value.consistent


def track_parts(track):
    outline = track.ellipsoid.center, track.ellipsoid.shape_matrix
    return *parts(track), *parts(track.final), *outline, track.log_likelihood, track.accepted


def state(n):
    mean = vectors(n)
    mean[:, 2:4] = numbers(0.5, 1, 2)
    mean[::4, 2:4] *= -1
    cov = definite(n) / 32
    cov[::5, 2:5] = cov[::5, :, 2:5] = 0
    return {"mean": mean, "cov": cov}


def point():
    return {"z": 4 * vectors(2), "noise_cov": definite(2) / 4}


def scans(*core):
    return 6 * vectors(*core, 2)


def on_object(name, n, post=parts, options=None, **arguments):
    def function(mean, cov, **rest):
        if "scaling.mean" in rest:
            rest["scaling"] = rest.pop("scaling.mean"), rest.pop("scaling.variance")
        return post(getattr(ExtendedObject(mean, cov), name)(**rest, **options or {}))

    return Call(f"ExtendedObject.{name} n={n}", function, {**state(n), **point(), **arguments})


def on_tracker(name, n, post=parts, takes_nan=(), by_point=(), **arguments):
    def function(mean, cov, **rest):
        sources = "contour" if "sensor" in rest else "uniform"
        tracker = ExtendedObjectTracker(
            np.eye(2), velocity_noise=np.eye(2), gate=0.25, sources=sources
        )
        return post(getattr(tracker, name)(ExtendedObject(mean, cov), **rest))

    label = f"ExtendedObjectTracker.{name} n={n}"
    return Call(label, function, {**state(n), **arguments}, takes_nan, by_point=by_point)


def with_settings(**settings):
    prior = ExtendedObject([0, 0, 1, 1, 0, 0, 0], np.eye(7) / 16)
    return track_parts(ExtendedObjectTracker(**settings).run(prior, [[[1, 0], [0, 3]], [[2, 1]]]))


CONTOUR = {"sources": "contour"}
SCALING = {"scaling.mean": numbers(0.25, 1), "scaling.variance": numbers(0, 0.25)}
SETTINGS = {
    "noise_cov": definite(2),
    "velocity_noise": definite(2),
    "dt": numbers(0.25, 2),
    "size_noise": numbers(0, 0.1),
    "turn_noise": numbers(0, 0.1),
    "shape_noise": definite(3) / 256,
    "gate": numbers(0, 0.5),
}

CALLS = [
    Call("ExtendedObject", lambda **a: parts(ExtendedObject(**a)), state(6)),
    Call(
        "ExtendedObject.from_scan",
        lambda **a: parts(ExtendedObject.from_scan(**a)),
        {
            "points": vectors(4, 2),
            "noise_cov": definite(2) / 16,
            "velocity_cov": definite(2),
            "radius": numbers(1, 2),
        },
    ),
    Call(
        "ExtendedObject.from_ellipsoid",
        lambda center, shape_matrix, **a: parts(
            ExtendedObject.from_ellipsoid(Ellipsoid(center, shape_matrix), **a)
        ),
        {
            "center": vectors(2),
            "shape_matrix": definite(2),
            "center_cov": definite(2),
            "size_variance": numbers(0, 0.25),
            "velocity_cov": definite(2),
        },
    ),
    *(on_object("update", n) for n in (5, 6, 13)),
    on_object("update", 7, options={"method": "baum"}),
    on_object("update", 5, options={"method": "baum"}, **SCALING),
    on_object("log_likelihood", 7, itself, {"sources": "gaussian"}),
    on_object("gate", 7, itself, alpha=numbers(0, 0.5)),
    Call("ExtendedObjectTracker", with_settings, SETTINGS),
    on_tracker("start", 7),
    on_tracker("predict", 7, u=vectors(7) / 8, dt=numbers(0, 2)),
    on_tracker("predict", 6, transition=definite(6), process_noise=definite(6)),
    on_tracker("update", 8, takes_nan=("z",), z=scans(3)),
    *(
        on_tracker(
            "run",
            n,
            track_parts,
            ("scans", "noise_cov"),
            scans=scans(3, 2),
            u=vectors(3, n) / 16,
            dt=numbers(0, 2, 3),
            noise_cov=definite(2)[:, None, None],
        )
        for n in (7, 13)
    ),
    on_object("update", 8, options=CONTOUR, sensor=9 * vectors(2), clutter=numbers(0, 0.25)),
    on_object("log_likelihood", 5, itself, CONTOUR, sensor=9 * vectors(2)),
    on_tracker(
        "update",
        7,
        takes_nan=("z",),
        by_point=[("clutter", (2,))],
        z=scans(3),
        sensor=vectors(2),
        clutter=numbers(0, 0.25, 3),
    ),
    on_tracker(
        "run",
        14,
        track_parts,
        ("scans",),
        [("sensor", (1,)), ("clutter", (1, 2))],
        scans=scans(2, 3),
        sensor=vectors(2, 2),
        clutter=numbers(0, 0.25, 2, 3),
    ),
]

VALUES = [
    ExtendedObject(**state(7)),
    ExtendedObjectTracker(**SETTINGS),
    ExtendedObjectTracker(np.eye(2)).run(ExtendedObject(**state(5)), scans(3, 2)),
    ExtendedObjectTracker(np.eye(2), gate=0.5).update(ExtendedObject(**state(5)), scans(1)),
]
