from functools import partial

from ellipsa import gchi2

from . import Call, numbers

TERMS = {"weights": numbers(0.5, 2, 3), "df": numbers(1, 3, 3).round(), "nc": numbers(0, 2, 3)}
FRACTIONAL = {**TERMS, "df": numbers(0.02, 3, 3)}
X = numbers(1, 30)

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
]
