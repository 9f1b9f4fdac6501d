"""How well whole tracks end. The bounds leave about four standard errors of room."""

import extended_scenes as scenes
import numpy as np
import pytest
from extended_scenes import I2, PRIOR, error
from scipy import stats
from support import quadratic_form

from ellipsa import Ellipsoid, ExtendedObject, ExtendedObjectTracker

GROUP_PRIOR = ExtendedObject(
    [0.7, 0.7, 0.3, 0.3, 0, 8, 0], np.diag([0.08, 0.08, 0.008, 0.008, 0.0016, 0.1, 0.3])
)
GROUP_STEPS = np.r_[0, np.ones(29)]  # the prior holds at the first scan


def final(scene, prior=PRIOR, **options):
    return ExtendedObjectTracker(scene.noise, **options).update(prior, scene.scans[:, :, 0])


def median_size(found, scene):
    return np.median(np.sqrt(found.ellipsoid.volume() / scene.truth.volume()))


def median_nees(found, scene):
    truth = ExtendedObject.from_ellipsoid(scene.truth).mean
    return np.median(quadratic_form(found.cov, found.mean - truth))


@pytest.mark.parametrize(("variance", "bound"), [(1, 0.33), (0.01, 0.135), (4, 0.70)])
def test_a_static_ellipse_is_found_with_an_honest_covariance(rng, variance, bound):
    scene = scenes.static(rng, variance)
    found = final(scene)
    assert error(found.ellipsoid, scene.truth) <= bound
    assert 0.95 <= median_size(found, scene) <= 1.03
    assert 3 <= median_nees(found, scene) <= 6.5  # chi-square with 5 degrees: 4.35


def test_a_cross_comes_near_its_enclosing_ellipse(rng):
    scene = scenes.cross(rng)
    assert error(final(scene).ellipsoid, scene.truth) <= 0.51


@pytest.mark.parametrize(("law", "bound"), [(scenes.gaussian, 0.29), (scenes.with_strays, 0.19)])
def test_sources_that_are_not_uniform(rng, law, bound):
    scene = scenes.static(rng, law=law)
    assert error(final(scene).ellipsoid, scene.truth) <= bound


def test_gaussian_sources_suit_the_option_of_that_name(rng):
    scene = scenes.static(rng, law=scenes.gaussian)
    suited = error(final(scene, sources="gaussian").ellipsoid, scene.truth)
    assert suited < 0.9 * error(final(scene).ellipsoid, scene.truth)


def test_a_start_from_five_points(rng):
    scene = scenes.static(rng, points=305)
    prior = ExtendedObject.from_scan(scene.scans[:, :5, 0], scene.noise)
    found = final(scene._replace(scans=scene.scans[:, 5:]), prior)
    assert error(found.ellipsoid, scene.truth) <= 0.17


@pytest.mark.parametrize(
    ("center", "radius", "bound"), [(2, 10, 0.2), (2, 0.4, 0.33), (50, 2, 0.18)]
)
def test_a_poor_prior_recovers(rng, center, radius, bound):
    scene = scenes.static(rng)
    prior = ExtendedObject.from_ellipsoid(Ellipsoid.ball([center] * 2, radius), center_cov=5 * I2)
    assert error(final(scene, prior).ellipsoid, scene.truth) <= bound


def test_the_papers_turning_group(rng):
    scene = scenes.group(rng)
    tracker = ExtendedObjectTracker(scene.noise, velocity_noise=0.25 * I2)
    track = tracker.run(GROUP_PRIOR, scene.scans, dt=GROUP_STEPS)
    assert error(track.ellipsoid[:, 5:], scene.truth[5:]) <= 0.76


@pytest.mark.parametrize(("variance", "bound"), [(0.04, 0.50), (1, 0.88)])
def test_a_turning_object(rng, variance, bound):
    scene = scenes.turning(rng, variance)
    prior = ExtendedObject.from_scan(scene.scans[:, 0], scene.noise, velocity_cov=9 * I2)
    tracker = ExtendedObjectTracker(scene.noise, velocity_noise=0.04 * I2)
    track = tracker.run(prior, scene.scans[:, 1:])
    assert error(track.ellipsoid[:, 5:], scene.truth[6:]) <= bound


def test_the_papers_update_is_too_large_and_too_sure(rng):
    scene = scenes.static(rng, 1)
    found = final(scene, method="baum")
    assert 1.30 <= median_size(found, scene) <= 1.42
    assert median_nees(found, scene) > 20
    scene = scenes.cross(rng)
    assert 1.26 <= median_size(final(scene, method="baum"), scene) <= 1.32


def test_the_papers_update_loses_its_own_group(rng):
    scene = scenes.group(rng)
    tracker = ExtendedObjectTracker(
        scene.noise,
        velocity_noise=0.25 * I2,
        size_noise=0,
        turn_noise=0,
        shape_noise=np.diag([0.0004, 0.0004, 0.0012]),
        method="baum",
    )
    found = tracker.run(GROUP_PRIOR, scene.scans, dt=GROUP_STEPS).ellipsoid
    assert 1.9 <= error(found[:, :10], scene.truth[:10]) <= 2.13
    assert error(found[:, -1], scene.truth[-1]) > 10


@pytest.mark.parametrize("variance", [0.01, 1, 4])
def test_the_gate_passes_true_points(rng, variance):
    scene = scenes.static(rng, variance)
    known = ExtendedObject.from_ellipsoid(scene.truth, center_cov=0 * I2, size_variance=0)
    # 60 of these 60,000 are expected outside at the most, give or take 8.
    assert (~known.gate(scene.scans, scene.noise)).sum() <= 90


def test_the_gate_keeps_clutter_from_the_outline(rng):
    scene = scenes.static(rng, runs=50)
    scene.scans[:, 20::10] += 100
    assert error(final(scene, gate=0.001).ellipsoid, scene.truth) < 0.2
    assert error(final(scene).ellipsoid, scene.truth) > 1


def test_theorem_1_the_squared_scaling_factor_of_uniform_sources_is_uniform(rng):
    shape = np.array([[7.0, 3], [3, 4]])
    box = rng.uniform(-3, 3, (40_000, 2))
    sources = box[quadratic_form(shape, box) <= 1]
    _, _, a, b, c = ExtendedObject.from_ellipsoid(Ellipsoid([0, 0], shape)).mean
    squared = np.sum((sources @ [[a, 0], [c, b]]) ** 2, axis=1)
    assert stats.kstest(squared, "uniform").pvalue > 1e-3
    assert stats.kstest(np.sqrt(squared), "uniform").pvalue < 1e-9
