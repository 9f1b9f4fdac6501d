import numpy as np

from ellipsa import Estimate, covariance_bound, discrepancy, validate

from . import Call, definite, numbers, vectors

OTHER = Estimate([0.5, 0], cov=[[2, 1], [1, 2]], bound=np.diag([0.25, 0]))
ESTIMATE = {"value": 8 * vectors(3), "cov": definite(3), "bound": definite(3) / 4}
MAPS = {"Hx": vectors(2, 3) + np.eye(2, 3), "Hy": definite(2)}


def against_other(function):
    return lambda value, cov, bound, **model: function(Estimate(value, cov, bound), OTHER, **model)


def everything(*pair, **model):
    found = discrepancy(*pair, **model)
    return found.distance2, *found.bracket, found.p_value, *found.witness


CALLS = [
    Call("Estimate", lambda **a: tuple(getattr(Estimate(**a), name) for name in a), ESTIMATE),
    Call(
        "validate",
        against_other(validate),
        {**ESTIMATE, **MAPS, "max_correlation": numbers(0, 1), "alpha": numbers(0.1, 0.9)},
    ),
    Call(
        "validate threshold",
        against_other(validate),
        {**ESTIMATE, **MAPS, "cross_cov": vectors(3, 2) / 4, "threshold": numbers(0, 4)},
    ),
    Call(
        "discrepancy",
        against_other(everything),
        {**ESTIMATE, **MAPS, "max_correlation": numbers(0, 1)},
    ),
    Call(
        "covariance_bound",
        against_other(covariance_bound),
        {**ESTIMATE, **MAPS, "max_correlation": numbers(0, 1), "kappa": numbers(-0.4, 0.4)},
    ),
]

VALUES = [
    Estimate(**ESTIMATE),
    Estimate(vectors(2)),
    discrepancy(Estimate(**ESTIMATE), OTHER, **MAPS),
]
