from functools import partial

from ellipsa import gchi2

from . import Call, definite, numbers, vectors

TERMS = {"weights": numbers(0.5, 2, 3), "df": numbers(1, 3, 3).round(), "nc": numbers(0, 2, 3)}
FRACTIONAL = {**TERMS, "df": numbers(0.02, 3, 3)}
X = numbers(1, 30)
# Neighbours of every kind: nonnegative, nonpositive, mixed, and with or without a normal term.
SIGNED = {
    **TERMS,
    "weights": vectors(3) + numbers(-1, 1, 1).round(),
    "normal_sd": numbers(0, 1).round(),
    "offset": vectors(),
}
FORM = {
    "mean": vectors(3),
    "cov": definite(3),
    "quadratic": vectors(3, 3),
    "linear": vectors(3),
    "constant": vectors(),
}

CALLS = [
    *(
        Call(f"gchi2.{f.__name__}", f, {"x": X, **terms}, takes_nan=("x",))
        for f, terms in [
            (gchi2.cdf, TERMS),
            (gchi2.sf, TERMS),
            (gchi2.pdf, TERMS),
            (gchi2.logcdf, FRACTIONAL),
            (gchi2.logsf, FRACTIONAL),
            (gchi2.logpdf, FRACTIONAL),
        ]
    ),
    Call("gchi2.cdf laguerre", partial(gchi2.cdf, method="laguerre"), {"x": X, **TERMS}, ("x",)),
    Call("gchi2.ppf", gchi2.ppf, {"q": numbers(0.01, 0.99), **TERMS}, takes_nan=("q",)),
    Call("gchi2.isf", gchi2.isf, {"q": numbers(0.01, 0.99), **FRACTIONAL}, takes_nan=("q",)),
    Call("gchi2.mean", gchi2.mean, TERMS),
    Call("gchi2.var", gchi2.var, TERMS),
    Call("gchi2.rvs", partial(gchi2.rvs, rng=1), TERMS, random=True),
    *(
        Call(f"gchi2.{f.__name__} signed", f, {"x": numbers(-9, 9), **SIGNED}, takes_nan=("x",))
        for f in (gchi2.cdf, gchi2.logsf, gchi2.pdf)
    ),
    Call("gchi2.ppf signed", gchi2.ppf, {"q": numbers(0.01, 0.99), **SIGNED}, takes_nan=("q",)),
    Call("gchi2.var signed", gchi2.var, SIGNED),
    Call("gchi2.rvs signed", partial(gchi2.rvs, rng=1), SIGNED, random=True),
    Call("gchi2.from_quadratic_form", gchi2.from_quadratic_form, FORM),
]
