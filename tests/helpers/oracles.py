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
    return _logs(*ruben_sums(mp.mpf(float(x)), w, df, nc, 1e-20))


def ruben_sums(x, w, df, nc, tolerance):
    """The same from and to numbers of mpmath, without the logarithms."""
    beta = min(w)
    y, a = x / (2 * beta), mp.fsum(df) / 2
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
            and c < tolerance * (1 - max(decay)) * min(sf, mass)
            and step < tolerance * min(sf, pdf)
            and lower[-1] < tolerance * max(lower)
        ):
            return sum(lower), sf, pdf / x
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


@mp.workdps(700)
def signed_exponentials(x, weights, sd=0):
    """Distinct weights of any sign with two degrees of freedom each, plus a normal term."""
    x, sd, w = mp.mpf(float(x)), mp.mpf(float(sd)), [mp.mpf(float(v)) for v in weights]
    cdf, sf = (mp.ncdf(x / sd), mp.ncdf(-x / sd)) if sd else (int(x >= 0), int(x < 0))
    pdf = 0
    for a in w:
        rate, sign = 1 / (2 * a), mp.sign(a)
        part = mp.exp((rate * sd) ** 2 / 2 - rate * x) * mp.fprod(a / (a - b) for b in w if b != a)
        part *= sign * (mp.ncdf(sign * (x / sd - rate * sd)) if sd else (x >= 0) == (a > 0))
        cdf, sf, pdf = cdf - part, sf + part, pdf + rate * part
    return _logs(cdf, sf, pdf)


def _chi2_density(y, df, nc):
    m = mp.mpf(df) / 2
    return mp.exp(-(y + nc) / 2) * (y / 2) ** (m - 1) * mp.hyp0f1(m, nc * y / 4) / 2 / mp.gamma(m)


def _integral(f, points):
    # The quadrature stops at an absolute error, so the integrand is scaled to about one.
    scale = max(f(mp.mpf(point)) for point in points[1:-1])
    value, error = mp.quad(lambda y: f(y) / scale, points, error=True)
    assert error < 1e-14 * value
    return value * scale


@mp.workdps(20)
def difference(x, df, weight, other_df, other_nc):
    """chi2(df) - weight chi2(other_df, other_nc) at x >= 0, by convolution."""
    x, m, power = mp.mpf(float(x)), mp.mpf(df) / 2, 2 / mp.mpf(min(other_df, 1))

    def convolve(f):  # y = u^power removes the singularity at zero
        def integrand(u):
            y = u**power
            return power * y / u * _chi2_density(y, other_df, other_nc) * f(x + weight * y)

        return _integral(integrand, [y ** (1 / power) for y in (0, 1e-3, 1, 10, 50, 400)])

    sf = convolve(lambda y: mp.gammainc(m, y / 2, regularized=True))
    return _logs(1 - sf, sf, convolve(lambda y: _chi2_density(y, df, 0)))


@mp.workdps(30)
def square_plus_normal(x, nc, sd):
    """chi2(1, nc) + sd Z, by convolution."""
    x, mu = mp.mpf(float(x)), mp.sqrt(nc)
    top = mp.sqrt(max(x, 0)) + mu + 12
    points = mp.linspace(0, top, 25)
    return _logs(
        *(
            _integral(
                lambda u, f=f: (mp.npdf(u - mu) + mp.npdf(u + mu)) * f((x - u * u) / sd), points
            )
            for f in (mp.ncdf, lambda z: mp.ncdf(-z), lambda z: mp.npdf(z) / sd)
        )
    )


@mp.workdps(60)
def log_density_of_difference(x, df):
    """chi2(df) - chi2(df) is variance-gamma; with df = 1, four times a product of normals."""
    x, m = abs(mp.mpf(float(x))), mp.mpf(float(df)) / 2
    bessel = mp.besselk(m - 0.5, x / 2)
    return _logs(x ** (m - 0.5) * bessel / (4**m * mp.sqrt(mp.pi) * mp.gamma(m)))[0]


def log_error(found, expected):
    """Return a probability's relative error; once it underflows, 700 times its logarithm's."""
    return np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected) / 700))
