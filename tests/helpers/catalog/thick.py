import numpy as np

import ellipsa as el

from . import SIZE, Call, definite, numbers, vectors


def parts(T):
    return T.center, T.factor, T.inner_radius, T.outer_radius


def ends(interval):
    return interval.lower, interval.upper, interval.midpoint, interval.radius


def near_identity(n, scale=1.0):
    return scale * (np.eye(n) + vectors(n, n) / (4 * 2 ** np.ceil(np.log2(n))))


def thick(n, scale=1.0):
    return {
        "center": vectors(n) / 4,
        "factor": near_identity(n, scale),
        "inner_radius": numbers(0, 1),
        "outer_radius": numbers(1, 2),
    }


def method(name, function, n, scale=1.0, **arguments):
    def call(center, factor, inner_radius, outer_radius, **rest):
        return parts(
            function(el.ThickEllipsoid(center, factor, inner_radius, outer_radius), **rest)
        )

    return Call(f"ThickEllipsoid.{name} n={n}", call, {**thick(n, scale), **arguments})


def combination(name, n):
    other = el.ThickEllipsoid(np.full(n, 0.1), np.eye(n), 0.8, 1.1)

    def function(T):
        return getattr(T, name)(other, el.Ellipsoid.ball(np.zeros(n), 2))

    return method(name, function, n)


def strips(n):
    return {"rows": vectors(2, n), "values": vectors(2) / 4, "bounds": numbers(0.5, 2, 2)}


def observer(kind, n, **settings):
    def build(A, state_terms, B, observation, noise_bound):
        noise = el.Interval.from_midpoint(np.zeros(n), 0.01)
        model = el.QuasiLinearModel(A, state_terms=state_terms, B=B, noise=noise)
        return kind(model, observation, noise_bound, **settings)

    def results(state):
        return state.lower, state.upper, state.consistent, state.ellipsoid.shape_matrix

    def run(y, u, **system):
        return results(build(**system).run(prior, y, u))

    def step(z, u, **system):
        made = build(**system)
        return results(made.update(made.predict(made.start(prior), u), z))

    prior = el.Ellipsoid.ball(np.zeros(n), 1)
    observation = vectors(2, n)
    observation[::2, 0] = np.eye(n)[1]
    system = {
        "A": near_identity(n),
        "state_terms": vectors(n, n, n) / 64 * (vectors(n, n, n) > 0.8),
        "B": vectors(n, 2) / 8,
        "observation": observation,
        "noise_bound": numbers(0.1, 0.5, 2),
    }
    system["A"][::4, 0] = 0
    name = kind.__name__
    return (
        Call(
            f"QuasiLinearModel {name} {name}.run n={n}",
            run,
            {**system, "y": vectors(3, 2), "u": vectors(3, 2)},
            takes_nan=("y",),
        ),
        Call(
            f"{name}.start {name}.predict {name}.update n={n}",
            step,
            {**system, "z": vectors(2), "u": vectors(2)},
            takes_nan=("z",),
        ),
    )


def changing(n, **changes):
    def sense(x, k):
        return [np.hypot(x[0] - 3, x[1]) - 3, np.sin(x[0] * (k + 1))]

    def run(y, **given):
        made = el.SetObserver(el.QuasiLinearModel(np.eye(n)), np.eye(2, n), 1, reject="reading")
        functions = {"A": np.sin, "observation": sense}
        track = made.run(el.Ellipsoid.ball(np.zeros(n), 1), y, **functions | given)
        return track.lower, track.upper, track.accepted

    arguments = {"y": vectors(3, 2), "noise_bound": numbers(0.1, 0.5, 3, 2), **changes}
    return Call(f"SetObserver.run {' '.join(arguments)} n={n}", run, arguments, takes_nan=("y",))


def by(how):
    return lambda T, matrix, **base: T.transform(matrix, method=how, **base)


CALLS = [
    Call(
        "Interval",
        lambda **a: ends(el.Interval(**a)),
        {"lower": numbers(-2, 0), "upper": numbers(0, 2)},
    ),
    Call(
        "Interval.from_midpoint",
        lambda **a: ends(el.Interval.from_midpoint(**a)),
        {"midpoint": numbers(-2, 2), "radius": numbers(0, 2)},
    ),
    Call("ThickEllipsoid", lambda **a: parts(el.ThickEllipsoid(**a)), thick(3)),
    Call(
        "ThickEllipsoid.from_ellipsoid",
        lambda **a: parts(el.ThickEllipsoid.from_ellipsoid(el.Ellipsoid(**a))),
        {"center": vectors(3), "shape_matrix": definite(3)},
    ),
    *(method("transform", by("norm"), n, matrix=near_identity(n)) for n in (2, 3, 13)),
    *(
        method(f"transform {how}", by(how), 2, 0.5, matrix=near_identity(2), base=near_identity(2))
        for how in ("norm", "exact", "eigenvalue", "gershgorin")
    ),
    *(combination(name, n) for name in ("intersection", "union") for n in (3, 13)),
    method("intersection Strip", lambda T, **a: T.intersection(el.Strip(**a)), 3, **strips(3)),
    *observer(el.SetObserver, 3),
    observer(el.SetObserver, 6)[0],
    *observer(el.ThickObserver, 3),
]

MODEL = el.QuasiLinearModel(near_identity(2), state_terms=vectors(2, 2, 2) / 64, B=vectors(2, 1))
OBSERVERS = [kind(MODEL, vectors(1, 2), 0.5) for kind in (el.SetObserver, el.ThickObserver)]
TRACKS = [
    made.run(el.Ellipsoid.ball([0, 0], 1), vectors(4, 1), np.zeros((SIZE, 4, 1)))
    for made in OBSERVERS
]

VALUES = [
    el.Interval(numbers(-2, 0), 1),
    el.Strip(**strips(3)),
    el.ThickEllipsoid(**thick(3)),
    el.ThickEllipsoid.from_ellipsoid(el.Ellipsoid(vectors(2), definite(2))),
    MODEL,
    *OBSERVERS,
    *TRACKS,
    *(track.final for track in TRACKS),
    OBSERVERS[0].refine(el.Ellipsoid.ball([0, 0], 1), np.zeros((1, 1))),
]
CALLS += [changing(3), changing(13), changing(2, A=vectors(3, 2, 2), observation=vectors(3, 2, 2))]
