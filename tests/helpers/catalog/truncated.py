import numpy as np

from ellipsa import Ellipsoid, TruncatedGaussian, TruncatedGaussianFilter

from . import Call, definite, numbers, vectors


def parent(n):
    return {
        "parent_mean": 2 * vectors(n),
        "parent_cov": definite(n),
        "center": vectors(n),
        "shape_matrix": definite(n),
    }


def make(parent_mean, parent_cov, center, shape_matrix):
    return TruncatedGaussian(parent_mean, parent_cov, Ellipsoid(center, shape_matrix))


def parts(law):
    return law.mean(), law.cov(), law.support.center, law.support.shape_matrix


def on_law(name, function, n=3, takes_nan=(), random=False, **arguments):
    def call(parent_mean, parent_cov, center, shape_matrix, **rest):
        return function(make(parent_mean, parent_cov, center, shape_matrix), **rest)

    names = " ".join(f"TruncatedGaussian.{word}" for word in name.split())
    return Call(f"{names} n={n}", call, {**parent(n), **arguments}, takes_nan, random)


def series(law):
    return tuple(ask(method="laguerre") for ask in (law.log_mass, law.mean, law.cov))


def update(law, z, observation):
    posterior, consistent = law.update(z, observation, NOISE)
    return *parts(posterior), consistent


def estimates(result):
    support = result.support
    return result.mean, result.cov, support.center, support.shape_matrix, result.consistent


def build(transition, observation, noise_gain, control, method="conditioning"):
    return TruncatedGaussianFilter(
        transition,
        observation,
        NOISE,
        process_noise=NOISE,
        noise_gain=noise_gain,
        control=control,
        method=method,
    )


def run(method):
    def call(z, u, **model):
        track = build(**model, method=method).run(PRIOR, z, u)
        return *estimates(track), *estimates(track.final)

    arguments = {**MODEL, "z": 3 * vectors(3, 2), "u": vectors(3, 1)}
    return Call(f"TruncatedGaussianFilter.run {method}", call, arguments, takes_nan=("z",))


def step(z, u, **model):
    estimator = build(**model)
    return estimates(estimator.update(estimator.predict(estimator.start(PRIOR), u), z))


NOISE = TruncatedGaussian([0.25, 0], [[1, 0.5], [0.5, 2]], Ellipsoid.ball([0, 0], 1))
PRIOR = TruncatedGaussian.radial([0, 0, 0], np.eye(3), 4)
MODEL = {
    "transition": vectors(3, 3),
    "observation": vectors(2, 3),
    "noise_gain": vectors(3, 2),
    "control": vectors(3, 1),
}

CALLS = [
    *(on_law("mean cov", parts, n) for n in (1, 3, 13)),
    on_law("log_mass mode entropy", lambda law: (law.log_mass(), law.mode(), law.entropy())),
    on_law("log_mass mean cov", series, 2, parent_mean=vectors(2) / 2, center=vectors(2) / 2),
    on_law("pdf logpdf", lambda law, x: (law.pdf(x), law.logpdf(x)), 2, ("x",), x=vectors(2)),
    on_law("mgf", lambda law, t: law.mgf(t), t=vectors(3)),
    on_law("rvs", lambda law: law.rvs(rng=0), 2, random=True),
    on_law("__add__", lambda law: parts(law + NOISE), 2),
    *(
        on_law(
            "transform",
            lambda law, **affine: parts(law.transform(**affine)),
            2,
            matrix=vectors(m, 2),
            offset=vectors(m),
        )
        for m in (1, 3)
    ),
    on_law("update", update, z=4 * vectors(2), observation=vectors(2, 3)),
    Call(
        "TruncatedGaussian.radial",
        lambda **a: parts(TruncatedGaussian.radial(**a)),
        {"mean": vectors(2), "parent_cov": definite(2), "k": numbers(0.5, 9)},
    ),
    Call(
        "TruncatedGaussian.uniform",
        lambda **a: parts(TruncatedGaussian.uniform(Ellipsoid(**a))),
        {"center": vectors(2), "shape_matrix": definite(2)},
    ),
    Call(
        "TruncatedGaussian.from_moments",
        lambda mean, cov, **a: parts(TruncatedGaussian.from_moments(mean, cov, Ellipsoid(**a))),
        {
            "mean": vectors(2),
            "cov": definite(2),
            "center": vectors(2),
            "shape_matrix": 16 * definite(2),
        },
    ),
    run("conditioning"),
    run("cozman"),
    Call(
        " ".join(f"TruncatedGaussianFilter.{name}" for name in ("start", "predict", "update")),
        step,
        {**MODEL, "z": 3 * vectors(2), "u": vectors(1)},
        takes_nan=("z",),
    ),
]

TRACK = build(**MODEL).run(PRIOR, vectors(4, 2))
VALUES = [
    make(**parent(2)),
    make(**parent(2)).transform(np.eye(2)),
    TRACK,
    TRACK.final,
    build(**MODEL),
]
