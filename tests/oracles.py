"""The generalized chi-square in multiple precision, by routes that use no contour.

Each function returns the logarithms of the cdf, the sf and the pdf.
"""

import mpmath as mp
import numpy as np


def _logs(*values):
    return np.array([float(mp.log(value)) for value in values])


@mp.workdps(60)
def ruben(x, weights, df, nc):
    """Ruben's mixture of central chi-squares, whose terms are all positive."""
    w, df, nc = ([mp.mpf(float(v)) for v in a] for a in np.broadcast_arrays(weights, df, nc))
    beta = min(w)
    y, a = mp.mpf(float(x)) / (2 * beta), sum(df) / 2
    c = mp.exp(-sum(nc) / 2) * mp.fprod((beta / wi) ** (d / 2) for wi, d in zip(w, df, strict=True))
    decay = [1 - beta / wi for wi in w]
    upper, step = (
        mp.gammainc(a, y, regularized=True),
        mp.exp(a * mp.log(y) - y - mp.loggamma(a + 1)),
    )
    s, t, sf, pdf, mass, lower = [0] * len(w), [0] * len(w), 0, 0, 0, []
    for k in range(1, 100_000):
        mass += c
        sf, pdf = sf + c * upper, pdf + c * step * a
        lower.append(mass * step)  # the cdf, summed by parts so that nothing is subtracted
        if (
            k > y + 20
            and c < 1e-20 * (1 - max(decay)) * min(sf, mass)
            and step < 1e-20 * min(sf, pdf)
            and lower[-1] < 1e-20 * max(lower)
        ):
            return _logs(sum(lower), sf, pdf / mp.mpf(float(x)))
        upper, a = upper + step, a + 1
        step *= y / a
        s = [c + g * si for g, si in zip(decay, s, strict=True)]
        t = [si + g * ti for g, si, ti in zip(decay, s, t, strict=True)]
        c = sum(
            d * g * si + n * (1 - g) * ti
            for d, g, si, n, ti in zip(df, decay, s, nc, t, strict=True)
        ) / (2 * k)
    raise AssertionError("the oracle did not converge")


@mp.workdps(700)
def exponentials(x, weights):
    """Distinct weights with two degrees of freedom each, by partial fractions."""
    x, w = mp.mpf(float(x)), [mp.mpf(float(v)) for v in weights]
    parts = [mp.exp(-x / (2 * a)) * mp.fprod(a / (a - b) for b in w if b != a) for a in w]
    return _logs(
        1 - sum(parts), sum(parts), sum(p / (2 * a) for p, a in zip(parts, w, strict=True))
    )


@mp.workdps(400)
def squared_normal(x, nc):
    """One term with one degree of freedom."""
    r, mu = mp.sqrt(float(x)), mp.sqrt(float(nc))
    sf = mp.ncdf(mu - r) + mp.ncdf(-mu - r)
    return _logs(
        mp.ncdf(r - mu) - mp.ncdf(-r - mu), sf, (mp.npdf(r - mu) + mp.npdf(r + mu)) / (2 * r)
    )


@mp.workdps(80)
def central(x, df):
    y, a = mp.mpf(float(x)) / 2, mp.mpf(float(df)) / 2
    step = mp.exp(a * mp.log(y) - y - mp.loggamma(a + 1))
    if y > a + 10 * mp.sqrt(a) + 10:
        sf = mp.gammainc(a, y, regularized=True)
        return _logs(1 - sf, sf, step * a / (2 * y))
    cdf = step * mp.hyp1f1(1, a + 1, y, maxterms=10**6)
    return _logs(cdf, 1 - cdf, step * a / (2 * y))


def log_error(found, expected):
    """The relative error of a probability; of its logarithm, times 700, once it underflows."""
    return np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected) / 700))
