"""Random problems with signed weights."""

import numpy as np

from ellipsa import gchi2

FAMILIES = ["ordinary", "wide", "shifts", "fractional", "few", "faint"]
DECADES_OF_DF = {"fractional": (-1.5, 6), "few": (-2, 0.3), "faint": (-12, 1)}


def logs(x, weights, df=1, nc=0, normal_sd=0, offset=0):
    functions = gchi2.logcdf, gchi2.logsf, gchi2.logpdf
    return np.array([f(x, weights, df, nc, normal_sd=normal_sd, offset=offset) for f in functions])


def problems(rng, family, size):
    """Return x, weights, df, nc and normal_sd, with two to four terms."""
    shape = size, 4

    def decades(low, high, share=1.0):
        return 10 ** rng.uniform(low, high, shape) * (rng.random(shape) < share)

    signs = rng.choice([-1, 0, 1], shape)
    signs[:, :2] = 1, -1
    df = decades(*DECADES_OF_DF.get(family, (0, 0)))
    if family == "ordinary":
        weights, nc, sd = decades(-1, 1), decades(-1, 1, 0.5), decades(-1, 1, 0.3)[:, 0]
    else:
        weights = decades(-1, 1) ** rng.choice([1, 6, 12, 100], (size, 1))
        nc = decades(-8, 3 if family in ("few", "faint") else 12, 0.5)
        sd = decades(-12, 3, 0.3)[:, 0]
    if family == "shifts":
        nc = decades(0, 12)
        weights = decades(-2, 2) / nc
        weights[:, 0], nc[:, 0] = 1, 0
    terms = signs * weights, df, nc
    x = gchi2.mean(*terms) + gchi2.var(*terms, normal_sd=sd) ** 0.5 * rng.standard_cauchy(size)
    return x * rng.choice([1, 1, 1, 1, -1, 100, 1e-3, 1e-60, 0], size), *terms, sd


def split_error(x, weights, df, nc, sd):
    """How far the three logarithms move when each term is cut in two and the sign is turned."""
    whole = logs(x, weights, df, nc, sd)
    halves = (np.tile(part, 2)[:, ::-1] for part in (-weights, df / 2, nc / 2))
    split = logs(-x, *halves, sd)[[1, 0, 2]]
    with np.errstate(invalid="ignore"):
        return np.where(whole == split, 0, abs(whole - split) / np.maximum(1, abs(whole) / 700))
