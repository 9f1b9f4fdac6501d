import numpy as np

from ellipsa import integrity

from . import SIZE, Call, definite, numbers, vectors
from .ellipsoid import parts


def call(name, arguments, post=lambda result: result, **options):
    def function(**given):
        return post(getattr(integrity, name)(**given, **options))

    return Call(f"integrity.{name} {options or ''}", function, arguments)


def known(n):
    return {"bias": 4 * vectors(n), "cov": definite(n), "threshold": numbers(1, 30)}


def epochs(m, n):
    return {
        "geometry": vectors(m, n),
        "residuals": 4 * vectors(m),
        "sigma": numbers(0.5, 2, m),
        "false_alarm": numbers(0.01, 0.2),
        "missed_detection": numbers(0.01, 0.2),
        **VARIANCES,
    }


def parity_calls(m, n):
    """Vary the geometry in a call of its own, since any length is right for its last axis."""
    arguments = epochs(m, n)
    first = {name: array[0] for name, array in arguments.items()}

    def function(**given):
        result = integrity.parity_test(**{**first, **given})
        names = "statistic threshold alert available dof detectable_fault"
        return tuple(getattr(result, name) for name in names.split())

    geometry = {"geometry": arguments.pop("geometry")}
    for part in geometry, arguments:
        yield Call(f"integrity.parity_test n={n}", function, part, ("residuals",))


DOF = 1.0 + np.arange(SIZE) % 7
VARIANCES = {"min_variance": numbers(0, 1), "max_variance": numbers(1, 9)}
MONITOR = {"threshold": numbers(1, 30), "dof": DOF, **VARIANCES}

CALLS = [
    call("tangent_ellipsoid", {"contact": vectors(3), "cov": definite(3)}, parts),
    *(call(name, known(n)) for name in ("missed_detection", "directional_bound") for n in (3, 13)),
    call(
        "worst_missed_detection",
        {
            "magnitude": numbers(0, 8),
            "eigenvalues": numbers(0.1, 6, 3),
            "threshold": numbers(1, 30),
        },
    ),
    call(
        "alert_threshold",
        {"false_alarm": numbers(0.01, 0.9), "dof": DOF, "max_variance": numbers(1, 9)},
    ),
    *(
        call(name, {**first, **MONITOR}, method=method)
        for name, first in [
            ("missed_detection_bound", {"magnitude": numbers(0, 9)}),
            ("detectable_bias", {"probability": numbers(0.01, 0.9)}),
        ]
        for method in ("tangent", "envelope")
    ),
    *parity_calls(7, 4),
    *parity_calls(16, 13),
]


def protection(m, n, d, **fixed):
    arguments = epochs(m, n) | {"risk": numbers(0.05, 0.2), "unmonitored": numbers(0, 0.02)}
    del arguments["missed_detection"]
    geometry, arguments["prior"] = (
        arguments.pop("geometry")[0],
        numbers(0, 0.1, len(fixed.get("faults", range(m)))),
    )

    def function(**given):
        result = integrity.protect(geometry, axes=np.eye(d, n), exclude=1, **fixed, **given)
        names = "level unmonitored statistic threshold alert available dof estimate excluded"
        return tuple(getattr(result, name) for name in names.split())

    return Call(f"integrity.protect n={n}", function, arguments, ("residuals",))


CALLS += [
    protection(6, 2, 1, correlation=(np.eye(6) + 1) / 2),
    protection(6, 2, 2, faults=[[1, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0]]),
    protection(16, 13, 2),
]

EPOCHS = epochs(6, 4)
VALUES = [
    integrity.parity_test(**EPOCHS),
    integrity.protect(
        *[*EPOCHS.values()][:3], np.eye(2, 4), risk=1e-3, false_alarm=1e-9, prior=1e-3
    ),
]
