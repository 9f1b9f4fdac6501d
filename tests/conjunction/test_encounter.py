"""Encounters, against multiple precision from the states on, and against laws."""

import subprocess
import sys

import numpy as np
import pytest
from encounters import exact_log_probability, orbits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support import apply, directions, transposed

import ellipsa as el
from ellipsa import plot, reference
from ellipsa.conjunction import Encounter

SPIN = 7.292115e-5
OURS, THEIRS = [7e6, 0, 0, 0, 7500, 0], [7e6 + 60, 0, 0, 0, 0, 7500]


def on_state_axes(state, cov):
    r, normal = state[:, :3], np.cross(state[:, :3], state[:, 3:])
    axes = np.stack([r, np.cross(normal, r), normal], -1)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes @ cov @ transposed(axes)


def in_plane(miss, cov, radius, **keywords):
    """An encounter along z, with this miss and covariance in x and y."""
    miss, cov = np.asarray(miss, float), np.asarray(cov, float)
    state = np.concatenate([miss, np.broadcast_to([0, 0, 0, 1], (*miss.shape[:-1], 4))], -1)
    cov = np.pad(cov, [(0, 0)] * (cov.ndim - 2) + [(0, 1)] * 2)
    return Encounter(
        np.zeros(6), np.zeros((3, 3)), state, cov, radius, cov_frame="state", **keywords
    )


@pytest.mark.parametrize("spin", [0, SPIN])
def test_the_probability_from_the_states_on(rng, spin):
    arguments = orbits(rng, 12)
    e = Encounter(*arguments, 15, cov_frame="rtn", spin=spin)
    expected = [exact_log_probability(*item, 15, spin) for item in zip(*arguments, strict=True)]
    assert_allclose(e.probability(log=True), expected, rtol=0, atol=1e-11)
    assert_allclose(e.probability(), np.exp(expected), rtol=1e-11)


def test_the_numpy_reference(rng):
    arguments = *orbits(rng, 300), rng.uniform(1, 60, 300)
    expected = Encounter(*arguments, cov_frame="rtn").probability()
    assert_allclose(reference.collision_probability(*arguments), expected, rtol=1e-10)


def test_the_reference_numbers_in_the_plane():
    # The Hubble telescope and object 2017 on 13 June 2023, on the axes of their covariance.
    e = in_plane([41.552228304, 12303.26137], np.diag([21.610922319, 10383.000564]) ** 2, 10)
    assert_allclose(np.hypot(*e.miss), 12303.33, rtol=5e-7)
    assert_allclose(e.probability(), 1.86223353e-5, rtol=3e-9)
    assert_allclose(e.max_probability().probability, 3.22941968e-5, rtol=3e-9)
    assert_allclose(e.max_probability().scale, 1.580974, rtol=5e-7)


def test_the_geometry(rng):
    state1, cov1, state2, cov2 = orbits(rng, 50)
    e = Encounter(state1, cov1, state2, cov2, 10, cov_frame="rtn")
    d, w = np.split(state2 - state1, 2, axis=1)
    total = on_state_axes(state1, cov1) + on_state_axes(state2, cov2)
    assert_allclose(
        e.basis @ transposed(e.basis), np.broadcast_to(np.eye(2), (50, 2, 2)), atol=1e-15
    )
    assert_allclose(np.cross(e.basis[:, 0], e.basis[:, 1]), w / np.hypot.reduce(w, 1)[:, None])
    assert_allclose(apply(transposed(e.basis), e.miss), d + e.time_offset[:, None] * w, atol=1e-12)
    assert np.all(e.miss[:, 0] > 1e13 * np.abs(e.miss[:, 1]))
    assert_allclose(e.cov, e.basis @ total @ transposed(e.basis), rtol=1e-9)


def test_what_must_not_matter(rng):
    state1, cov1, state2, cov2 = arguments = orbits(rng, 50)
    e = Encounter(*arguments, 10, cov_frame="rtn")
    turned = state1, on_state_axes(state1, cov1), state2, on_state_axes(state2, cov2)
    wide = np.pad(cov1, [(0, 0), (0, 3), (0, 3)], constant_values=np.nan)
    fixed = [s - np.c_[np.zeros((50, 3)), np.cross([0, 0, SPIN], s[:, :3])] for s in arguments[::2]]
    twins = [
        Encounter(*turned, 10, cov_frame="state"),
        Encounter(state1, wide, state2, cov2, 10, cov_frame="rtn"),
        Encounter(fixed[0], cov1, fixed[1], cov2, 10, cov_frame="rtn", spin=SPIN),
    ]
    for length, time in (2.0**-10, 64), (2.0**-400, 2.0**300), (2.0**400, 2.0**-300):
        units = np.repeat([length, length / time], 3), length**2
        scaled = (a * units[i % 2] for i, a in enumerate(arguments))
        twins.append(Encounter(*scaled, 10 * length, cov_frame="rtn"))
    for twin in twins:
        assert_allclose(twin.probability(), e.probability(), rtol=1e-9)
        assert_allclose(twin.nonlinearity, e.nonlinearity, rtol=1e-6)
    swapped = Encounter(state2, cov2, state1, cov1, 10, cov_frame="rtn")
    assert_allclose(swapped.probability(), e.probability(), rtol=1e-11)


@pytest.mark.parametrize("velocity", [[1, 0, 0], [0, -2, 0], [0, 0, 3], [1, 1, 1], [3, 0.1, 2]])
@pytest.mark.parametrize("ahead", [0, 0.3])
def test_a_direct_hit(velocity, ahead):
    state = np.r_[ahead * np.array(velocity), velocity]
    e = Encounter(np.zeros(6), np.eye(3), state, 3 * np.eye(3), [0, 2, 1e9], cov_frame="state")
    assert_allclose(e.probability(), [0, -np.expm1(-0.5), 1], rtol=1e-14)
    assert_allclose(e.time_offset, -ahead, atol=1e-15)
    assert_array_equal(e[1:].max_probability(), [[1, 1], [0, 0]])
    assert_array_equal(e.nonlinearity, np.inf)  # at rest at the origin


def test_the_peak_against_a_search(rng):
    deviations = 10 ** rng.uniform(-2, 3, (40, 2))
    miss = directions(rng, 40, 2) * (1 + 10 ** rng.uniform(-3, 3, (40, 1)))
    e = in_plane(miss, deviations[:, None] ** 2 * np.eye(2), 1)
    disc = el.Ellipsoid.ball([0, 0], 1)
    for item, highest, scale in zip(e, *e.max_probability(log=True), strict=True):
        found = optimize.minimize_scalar(
            lambda u, item=item: -disc.gaussian_mass(item.miss, np.exp(2 * u) * item.cov, log=True),
            np.log(scale) + np.array([-0.5, 0.7]),
        )
        assert_allclose(highest, -found.fun, rtol=1e-9)


def test_the_peak_of_a_thin_error_just_outside_the_radius(rng):
    root = rng.normal(size=(4000, 2, 2)) * 10 ** rng.uniform([-1, -8], [3, -2], (4000, 1, 2))
    miss = np.c_[1 + 10 ** rng.uniform(-9, -4, 4000), np.zeros(4000)]
    e = in_plane(miss, root @ transposed(root), 1)
    highest, scale = e.max_probability()
    for factor in 0.1, 0.9, 1.1, 10:
        cov = (factor * scale)[:, None, None] ** 2 * e.cov
        # One unit in the last place of the miss is 1e-7 of the least gap.
        assert np.all(el.Ellipsoid.ball([0, 0], 1).gaussian_mass(e.miss, cov) < highest + 1e-6)


def test_the_peak_of_a_speck_and_its_limits():
    e = in_plane([30, 40], np.diag([9, 4]), 1e-6)
    peak = np.sqrt((30**2 / 9 + 40**2 / 4) / 2)
    for scales in (0, np.inf), (0, 1), (2, 3), (100, np.inf), (5, 5):
        k = np.clip(peak, *scales)
        density = stats.multivariate_normal([30, 40], k**2 * np.diag([9, 4])).logpdf([0, 0])
        found = e.max_probability(scales=scales, log=True)
        assert_allclose(found, [density + np.log(np.pi * 1e-12), k], rtol=1e-7)


def test_the_peak_of_degenerate_encounters():
    line, point = np.diag([1, 0]), np.zeros((2, 2))
    hopeless = in_plane([[5, 2], [5, 0], [5, 0]], [line, point, np.eye(2)], [1, 1, 0])
    assert_array_equal(hopeless.max_probability(), [[0, 0, 0], [1, 1, 1]])
    k = np.sqrt((6**2 - 4**2) / (2 * np.log(6 / 4)))
    expected = stats.norm.cdf(6 / k) - stats.norm.cdf(4 / k)
    assert_allclose(in_plane([5, 0], line, 1).max_probability(), [expected, k], rtol=1e-7)
    inside = in_plane([0, 0], np.eye(2), 2).max_probability(scales=(2, 9))
    assert_allclose(inside, [-np.expm1(-0.5), 2])


@pytest.mark.parametrize("scales", [(2, 1), (-1, 1), (np.nan, 1), (np.inf, np.inf), 1, (0, 1, 2)])
def test_bad_scales_are_refused(scales):
    with pytest.raises(ValueError, match="scales must be two numbers"):
        in_plane([5, 0], np.eye(2), 1).max_probability(scales=scales)


def test_nonlinearity_by_conditioning_the_joint_error(rng):
    state1, cov1, state2, cov2 = orbits(rng, 8)
    cov1, cov2 = on_state_axes(state1, cov1), on_state_axes(state2, cov2)
    batch = Encounter(state1, cov1, state2, cov2, 10, cov_frame="state")
    for e, one, C1, two, C2 in zip(batch, state1, cov1, state2, cov2, strict=True):
        joint = np.block([[C1, np.zeros((3, 3))], [np.zeros((3, 3)), C2]])
        H = np.hstack([e.basis, -e.basis])
        W = np.linalg.inv(H @ joint @ H.T + 25 * np.eye(2))
        gain = joint @ H.T @ W
        second = joint - gain @ H @ joint + np.outer(gain @ e.miss, gain @ e.miss)
        u, h1, h2 = (v / (v @ v) for v in (two[3:] - one[3:], one[3:], two[3:]))
        rows = np.r_[u, -u], np.r_[h1, -h2], np.r_[2 * u + h1, h2 - 2 * u]
        hit, lag, lead = (np.sqrt(a @ second @ a) for a in rows)
        rate, b = np.linalg.norm(one[3:]) / np.linalg.norm(one[:3]), e.basis @ one[:3]
        turn = rate * np.hypot(hit, 10 * np.linalg.norm(u))
        sag, z = rate**2 / 2 * lag * lead * np.sqrt(b @ W @ b), np.sqrt(e.miss @ W @ e.miss)
        assert_allclose(e.nonlinearity, (1 + z) * sag + (1 + z * z) * turn, rtol=1e-8)


@pytest.mark.parametrize("miss", [[30, 10], [-5, 40], [0, 3]])
def test_repair(miss):
    broken = np.array([[100, 1005], [1005, 10_000]])
    with pytest.raises(ValueError, match=r"^item\[1\] .* not positive semidefinite .* repair=True"):
        in_plane(miss, [np.eye(2), broken], 2)
    e = in_plane(miss, [np.eye(2), broken], 2, repair=True)
    (_, wide), axes = np.linalg.eigh(broken)
    thin = (axes[:, 0] @ miss) ** 2
    assert e.repaired.tolist() == [False, True]
    assert e.probability()[0] == in_plane(miss, np.eye(2), 2).probability()
    expected = el.Ellipsoid.ball([0, 0], 2).gaussian_mass(miss @ axes, np.diag([thin, wide]))
    assert_allclose(e.probability()[1], expected, rtol=1e-9)


def test_a_variance_that_is_rounded_below_zero_is_zero(rng):
    # The whole error is along the relative velocity, so the plane sees only its rounding.
    w = directions(rng, 200, 3)
    cov, state = 1e10 * w[:, :, None] * w[:, None], np.hstack([np.zeros((200, 3)), w])
    e = Encounter(np.zeros(6), np.zeros((3, 3)), state, cov, 1, cov_frame="state")
    assert not e.repaired.any()
    assert_array_equal(e.probability(), 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state2": [THEIRS, OURS]}, r"^item\[1\] has no relative velocity"),
        ({"state1": [7e6, 1e6, 0, 0.7, 0.1, 0]}, "^state1 has no orbital plane"),
        ({"state2": np.zeros(6)}, "^state2 has no orbital plane"),
        ({"state1": OURS[:3]}, r"^state1 must have shape \(..., 6\), but has shape \(3,\)"),
        ({"cov2": np.eye(4)}, r"^cov2 must have shape \(..., 3, 3\) or \(..., 6, 6\)"),
        ({"cov1": np.diag([1, -1e-3, 1])}, "^cov1 is not positive semidefinite"),
        ({"cov2": np.ones((3, 3)) - 0.02 * np.eye(3)}, "^cov2 is not positive semidefinite"),
        ({"radius": [1, -1]}, r"^radius\[1\] is negative"),
        ({"cov_frame": "eci"}, "^cov_frame must be one of"),
        ({"cov1": 1e308 * np.eye(3), "cov2": 1e308 * np.eye(3)}, "range of float64"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"state1": OURS, "cov1": np.eye(3), "state2": THEIRS, "cov2": np.eye(3), "radius": 1}
    with pytest.raises(ValueError, match=message):
        Encounter(**good | {"cov_frame": "rtn"} | change)


def test_the_picture(ax):
    with el.options(invalid="nan"):
        e = in_plane([[30, 40], [np.nan, 0]], [[9, 1], [1, 4]], 2)
    *regions, disc = plot.encounter(e, probabilities=[0.5, 0.9], ax=ax, ec="green")
    assert (disc.center, disc.width, disc.height) == ((0, 0), 4, 4)
    for patch, p in zip(regions, [0.5, 0.9], strict=True):
        offset = patch.get_patch_transform().transform([0.6, 0.8]) - e.miss[0]
        assert_allclose(offset @ np.linalg.solve(e.cov[0], offset), -2 * np.log1p(-p))
    with pytest.raises(ValueError, match="probabilities"):
        plot.encounter(e, probabilities=[50], ax=ax)


MEMORY = """
import resource, sys, numpy as np, ellipsa as el
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
size, cov = int(sys.argv[1]), np.diag([400.0, 9e4, 900])
radius = np.empty(size)
radius.reshape(-1, 1000)[:] = np.geomspace(1, 900, 1000)  # series of all lengths, and contours
before = peak()
e = el.conjunction.Encounter({}, cov, {}, cov, radius, cov_frame="rtn")
results = [e.probability(), el.gchi2.cdf(radius, [1, 30]), *(part for part, _ in e._leaves())]
print(peak() - before - sum(part.nbytes for part in results))
"""


@pytest.mark.heavy
@pytest.mark.skipif(sys.platform != "linux", reason="reads ru_maxrss in kilobytes")
def test_memory_beyond_inputs_and_results_does_not_grow_with_the_batch():
    def extra(size):
        command = [sys.executable, "-c", MEMORY.format(OURS, THEIRS), str(size)]
        return int(subprocess.check_output(command, env={"NUMPY_MADVISE_HUGEPAGE": "0"}))

    # One more double for each item would be 16 MB.
    assert extra(2_000_000) - extra(200_000) < 6e6
