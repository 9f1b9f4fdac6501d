"""Missed-detection probabilities by routes that share nothing with the contour integral."""

import mpmath as mp


@mp.workdps(40)
def log_miss(means, variances, threshold):
    """Ruben's series for independent coordinates, whose terms are all positive."""
    variances = [mp.mpf(v) for v in variances]
    least = min(variances)
    gammas = [1 - least / v for v in variances]
    shifts = [mp.mpf(m) ** 2 / v for m, v in zip(means, variances, strict=True)]
    x, a = threshold / least / 2, mp.mpf(len(variances)) / 2
    weight = mp.exp(-sum(shifts) / 2) * mp.sqrt(mp.fprod(1 - g for g in gammas))
    # Summed by parts: each step of the gamma cdf meets the sum of the weights so far.
    step = mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1))
    once, twice = [0] * len(gammas), [0] * len(gammas)
    so_far, total, k = weight, 0, 0
    while k < x or step * so_far > 1e-25 * total:
        total += step * so_far
        k += 1
        step *= x / (a + k)
        once = [weight + g * s for g, s in zip(gammas, once, strict=True)]
        twice = [s + g * t for g, s, t in zip(gammas, once, twice, strict=True)]
        parts = zip(gammas, shifts, once, twice, strict=True)
        weight = sum(g * s + d * (1 - g) * t for g, d, s, t in parts) / (2 * k)
        so_far += weight
    return float(mp.log(total))


@mp.workdps(120)
def log_tangent_bound_3d(b, threshold, least, most):
    """In three dimensions the mass of a ball is elementary, however large the ball is."""
    R = mp.sqrt(threshold)
    radius, gap = R * mp.sqrt(most) / least, (b - R) / mp.sqrt(most if b > R else least)
    far = 2 * radius + gap
    mass = mp.ncdf(-gap) - mp.ncdf(-far) - (mp.npdf(gap) - mp.npdf(far)) / (radius + gap)
    return float(mp.log(mass))
