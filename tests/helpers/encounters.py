"""Random encounters, and their probability in multiple precision."""

import mpmath as mp
import numpy as np
from support import directions, transposed


def orbits(rng, size):
    """Return state1, cov1, state2 and cov2 of low orbits, with long errors along the track."""
    position, arguments = 7e6 * directions(rng, size, 3), []
    for offset in 0, rng.normal(0, 100, (size, 3)):
        heading = np.cross(position, rng.normal(size=(size, 3)))
        velocity = 7500 * heading / np.linalg.norm(heading, axis=1, keepdims=True)
        root = np.eye(3) + 0.2 * rng.normal(size=(size, 3, 3))
        root *= rng.lognormal(np.log([40, 2000, 50]), 0.4, (size, 3))[..., None]
        state = np.hstack([position + offset, velocity + rng.normal(0, 20, (size, 3))])
        arguments += [state, root @ transposed(root)]
    return arguments


def cross(a, b):
    return mp.matrix([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


@mp.workdps(30)
def exact_log_probability(state1, cov1, state2, cov2, radius, spin):
    """By quadrature over the disc, in a basis that owes nothing to the miss."""
    positions, velocities, total = [], [], mp.zeros(3)
    for state, cov in (state1, cov1), (state2, cov2):
        r = mp.matrix(state[:3].tolist())
        v = mp.matrix(state[3:].tolist()) + mp.matrix([-r[1], r[0], 0]) * spin
        normal = cross(list(r), list(v))
        rows = r, cross(list(normal), list(r)), normal
        axes = mp.matrix([list(row / mp.norm(row)) for row in rows])
        total += axes.T * mp.matrix(cov.tolist()) * axes
        positions.append(r)
        velocities.append(v)
    w = list(velocities[1] - velocities[0])
    first = cross(w, [1, 2, 3])
    basis = mp.matrix([list(row / mp.norm(row)) for row in (first, cross(w, list(first)))])
    S = basis * total * basis.T
    variances, axes = mp.eigsy((S + S.T) / 2)
    (x, y), (sx, sy) = axes.T * basis * (positions[1] - positions[0]), variances.apply(mp.sqrt)

    def chord(angle):
        half = radius * mp.cos(angle)
        along = mp.ncdf(half, abs(y), sy) - mp.ncdf(-half, abs(y), sy)
        return half * mp.npdf(radius * mp.sin(angle), x, sx) * along

    # The quadrature's tolerance is absolute.
    ends = [-mp.pi / 2, 0, mp.pi / 2]
    unit = max(map(chord, ends))
    return float(mp.log(unit * mp.quad(lambda t: chord(t) / unit, ends, method="gauss-legendre")))
