"""Protection levels: the time for an epoch, with the median level in metres in place of an error.

Each epoch has nine GPS and eight Galileo satellites at random places in the sky. The risk is 1e-7,
a false alarm 1e-5, and the prior of a satellite 1e-5. sidereon's ARAIM takes one epoch a call, and
gives both levels in it. Here it has no nominal bias, and the whole risk for each level.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

from ellipsa import integrity, reference

sys.path.append(str(Path(__file__).parent.parent / "tests/helpers"))
from skies import LEVEL, UP, sky, with_constellations

DESIGN = {"risk": 1e-7, "false_alarm": 1e-5}
JUDGED, DAY = 200, 86_400
AXES = {"vertical": UP, "horizontal": LEVEL}
each_axis = pytest.mark.parametrize("name", AXES)
each_prior = pytest.mark.parametrize("whole", [0, 1e-4])


def title(name, whole, least=1):
    more = ", constellations too" * bool(whole) + ", any smaller variance" * (not least)
    return f"{name} protection level{more}"


def epochs(size):
    """The first ones are the same for every size."""
    parts = sky(np.random.default_rng(0), JUDGED), sky(np.random.default_rng(1), size - JUDGED)
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def median(levels):
    return np.median(levels[:JUDGED])


@pytest.mark.ours
@each_axis
@each_prior
@pytest.mark.parametrize("least", [1, 0])
def test_level(ours, name, whole, least):
    G, sigma = epochs(4000)
    modes = {"faults": with_constellations(), "prior": np.r_[[1e-5] * 17, whole, whole]}
    given = (
        DESIGN | (modes if whole else {"prior": 1e-5}) | {"unmonitored": 0, "min_variance": least}
    )
    ours(
        title(name, whole, least),
        lambda: integrity.protect(G, 0 * sigma, sigma, AXES[name], **given).level,
        len(G),
        median,
    )


@pytest.mark.ours
def test_a_day_with_both_levels_and_exclusion(measure, rng):
    G, sigma = epochs(DAY)
    y = rng.normal(0, sigma) + 50 * (rng.random(sigma.shape) < 1e-3)
    given = DESIGN | {"prior": 1e-5, "exclude": 1}
    measure(
        "both levels with exclusion, a day at 1 Hz",
        "ellipsa",
        lambda: [integrity.protect(G, y, sigma, axes, **given) for axes in AXES.values()],
        DAY,
        rounds=2,
    )


@each_axis
def test_numpy(measure, name):
    G, sigma = epochs(400)
    measure(
        title(name, 0),
        "NumPy",
        lambda: reference.protection_level(G, sigma, AXES[name], prior=1e-5, **DESIGN),
        len(G),
        median,
        rounds=3,
    )


@each_axis
@each_prior
@pytest.mark.parametrize("least", [1, 0])
def test_araim(measure, name, whole, least):
    """Its equation needs no lower limit of the variance, so it is the same in both rows."""
    peer = pytest.importorskip("sidereon")
    systems = [peer.GnssSystem.GPS, peer.GnssSystem.GALILEO]
    names = [f"{letter}{k + 1:02}" for letter, count in [("G", 9), ("E", 8)] for k in range(count)]
    usual = peer.SatelliteIsmModel(1, 1, 0, 1e-5)
    constellations = [peer.ConstellationIsm(system, whole, usual) for system in systems]
    shares = peer.IntegrityAllocation(2e-7, 1e-7, 1e-7, 1e-5, 1e-5, 8e-8, 1)

    def problem(G, sigma):
        # At latitude and longitude zero, the Earth's axes are up, east and north.
        sights = -G[:, [2, 0, 1]]
        rows = [peer.AraimRow(n, s, np.arcsin(s[0])) for n, s in zip(names, sights, strict=True)]
        own = [peer.SatelliteIsm(n, s, s, 0, 1e-5, s, s) for n, s in zip(names, sigma, strict=True)]
        return peer.AraimGeometry(rows, peer.Wgs84Geodetic(0, 0, 0), systems), peer.Ism(
            constellations, own
        )

    problems, field = [*map(problem, *epochs(JUDGED))], name[0] + "pl_m"
    measure(
        title(name, whole, least),
        "sidereon's ARAIM, one epoch a call",
        lambda: [getattr(peer.araim(*given, shares), field) for given in problems],
        JUDGED,
        median,
        rounds=3,
    )
