"""Collision probabilities, in the encounter plane and from the states on.

The error is the worst relative one against multiple precision, on the first few problems.
"""

import functools

import numpy as np
import pytest
from catalog.conjunction import MESSAGE
from encounters import exact_log_probability, orbits
from support import covariances, rotations, transposed

import ellipsa as el
from ellipsa import reference
from ellipsa.conjunction import Encounter, read_cdm

SIZE, CHECKED = 100_000, 8
IN_PLANE, FROM_STATES = "collision in the plane, from arrays", "collision from states, from arrays"


def judge(logs):
    return lambda found: np.max(np.abs(found[:CHECKED] / np.exp(logs) - 1))


@functools.cache
def in_plane():
    """A radius of 0.03 to 1.4 short deviations and a miss of about two, as in real messages."""
    rng = np.random.default_rng(0)
    deviations = 60 * 10 ** (rng.uniform(0.3, 2.3, (SIZE, 1)) * [1, 0])
    root, z = rotations(rng, SIZE, 2) * deviations[:, None], rng.normal(0, 1.5, (SIZE, 2))
    radius = 60 * 10 ** rng.uniform(-1.5, 0.15, SIZE)
    return (root @ z[..., None])[..., 0], root @ transposed(root), radius


@functools.cache
def from_states():
    arguments = orbits(np.random.default_rng(0), SIZE)
    first = zip(*(a[:CHECKED] for a in arguments), strict=True)
    return (*arguments, 10), judge([exact_log_probability(*item, 10, 0) for item in first])


@pytest.mark.ours
def test_in_plane(ours):
    miss, cov, radius = in_plane()
    ours(IN_PLANE, lambda: el.Ellipsoid.ball([0, 0], radius).gaussian_mass(miss, cov), SIZE)


def test_in_plane_numpy(measure):
    arguments = [a[:5000] for a in in_plane()]  # a batch that stays in the cache suits NumPy best
    measure(IN_PLANE, "NumPy", lambda: reference.disc_mass(*arguments), 5000, rounds=30)


@pytest.mark.ours
def test_from_states(ours):
    arguments, error = from_states()
    ours(FROM_STATES, lambda: Encounter(*arguments, cov_frame="rtn").probability(), SIZE, error)


def test_from_states_numpy(measure):
    (*arguments, radius), error = from_states()
    arguments = *(a[:5000] for a in arguments), radius
    call = functools.partial(reference.collision_probability, *arguments)
    measure(FROM_STATES, "NumPy", call, 5000, error, rounds=30)


def inertial(count):
    """Return each object's positions, velocities and covariances on inertial axes, for peers."""
    state1, cov1, state2, cov2, _ = from_states()[0]
    objects = []
    for state, cov in (state1, cov1), (state2, cov2):
        r, v = np.hsplit(state[:count], 2)
        axes = np.stack([r, np.cross(np.cross(r, v), r), np.cross(r, v)], axis=-1)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        cov = axes @ cov[:count] @ transposed(axes)
        objects.append((r, v, (cov + transposed(cov)) / 2))
    return objects


@pytest.mark.parametrize("method", ["FOSTER_EQUAL_AREA", "FOSTER_NUMERICAL", "ALFANO_2005"])
def test_from_states_sidereon(measure, method):
    sidereon = pytest.importorskip("sidereon")
    first, second = (
        [sidereon.ConjunctionState(*item) for item in zip(r / 1e3, v / 1e3, cov / 1e6, strict=True)]
        for r, v, cov in inertial(500)
    )
    chosen = getattr(sidereon.PcMethod, method)

    def call():
        pairs = zip(first, second, strict=True)
        return np.array([sidereon.collision_probability(*p, 0.01, chosen).pc for p in pairs])

    measure(FROM_STATES, f"sidereon `{method}`, looped", call, 500, from_states()[1])


@pytest.mark.parametrize("method", ["pc_chan", "pc_foster"])
def test_from_states_kessler_toolkit(measure, method):
    peer = pytest.importorskip("kessler_toolkit.collision_probability")
    (r1, v1, cov1), (r2, v2, cov2) = inertial(300)
    items = list(zip(r2 - r1, v2 - v1, cov1, cov2, strict=True))

    def call():
        planes = (peer.encounter_plane_projection(*item) for item in items)
        return np.array([getattr(peer, method)(*plane, 10) for plane in planes])

    measure(FROM_STATES, f"kessler-toolkit `{method}`, looped", call, 300, from_states()[1])


@pytest.mark.ours
def test_max_probability(ours):
    encounters = Encounter(*from_states()[0], cov_frame="rtn")[:20_000]
    ours("highest collision probability", encounters.max_probability, 20_000)


@pytest.mark.ours
def test_gradient(ours, rng):
    region, gaussian = ((rng.normal(size=(SIZE, 3)), covariances(rng, SIZE, 3)) for _ in "ab")
    call = functools.partial(el.Ellipsoid(*region).gaussian_mass_gradient, *gaussian)
    ours("gaussian_mass_gradient, n = 3", call, SIZE)


@pytest.mark.ours
def test_messages(measure):
    measure("read_cdm, a message of 80 lines", "ellipsa", lambda: read_cdm([MESSAGE] * 300), 300)
