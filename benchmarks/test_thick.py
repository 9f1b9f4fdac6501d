"""In place of an error, these report tightness, as each problem's name says."""

import itertools

import numpy as np
import pytest

import ellipsa as el

IMAGE = "interval map, 3-D (excess of the mean radius over the LMI's)"
DIKIN = "Dikin intersection, 3-D"
OBSERVER = "observer step, hovercraft (final width of the surge)"
SUM, MAP = "outer sum by trace, 3-D", "linear map of an ellipsoid, 3-D"
JUDGED = 8  # the first items, for which the LMI is solved


def ellipsoids(size, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, 3, 3))
    return el.Ellipsoid(np.zeros(3), root @ root.swapaxes(1, 2) / 3 + 0.1 * np.eye(3))


def matrices(size):
    return np.eye(3) + 0.1 * np.random.default_rng(1).normal(size=(size, 3, 3))


def maps(size):
    thick = el.ThickEllipsoid.from_ellipsoid(ellipsoids(size))
    return thick, el.Interval.from_midpoint(matrices(size), 0.01)


def least_volumes():
    """Solve the paper's LMI (21) for least volume, over the 32 vertices that can be extreme."""
    cp = pytest.importorskip("cvxpy")
    signs = np.array(list(itertools.product([1, -1], repeat=3)))
    volumes = []
    for T, A in zip(*maps(JUDGED), strict=True):
        root = cp.Variable((3, 3), PSD=True)  # of the inverse of the shape
        vertices = (A.midpoint + np.outer(y, z) * A.radius for y in signs[:4] for z in signs)
        within = [cp.sigma_max(root @ V @ T.factor) <= 1 for V in vertices]
        volumes.append(np.exp(-cp.Problem(cp.Maximize(cp.log_det(root)), within).solve("CLARABEL")))
    return np.array(volumes)


@pytest.fixture(scope="module")
def excess():
    least = least_volumes()

    def judge(factor, radius):
        sizes = radius[:JUDGED] * np.cbrt(abs(np.linalg.det(factor[:JUDGED])) / least)
        return np.median(sizes)

    return judge


@pytest.mark.ours
@pytest.mark.parametrize(("method", "size"), [("norm", 100_000), ("exact", 4000)])
def test_image(ours, excess, method, size):
    T, A = maps(size)
    problem = IMAGE if method == "norm" else IMAGE.replace("3-D", "3-D, exact")
    ours(
        problem,
        lambda: T.transform(A, method=method),
        size,
        lambda image: excess(image.factor, image.outer_radius) - 1,
    )


def test_image_numpy(measure, excess):
    T, A = maps(20_000)
    measure(
        IMAGE,
        "NumPy",
        lambda: el.reference.thick_transform(T.center, T.factor, 1, 1, A.midpoint, A.radius),
        len(T),
        lambda parts: excess(parts[1], parts[3]) - 1,
    )


def test_image_lmi(measure):
    measure(IMAGE, "cvxpy, looped", least_volumes, JUDGED, rounds=1)


def pairs(size):
    centers = 0.1 * np.random.default_rng(2).normal(size=(size, 3))
    return ellipsoids(size), el.Ellipsoid(centers, ellipsoids(size, 3).shape_matrix)


@pytest.mark.ours
def test_dikin(ours):
    a, b = map(el.ThickEllipsoid.from_ellipsoid, pairs(50_000))
    ours(DIKIN, lambda: a.intersection(b), len(a))


def test_dikin_numpy(measure):
    sets = pairs(20_000)

    def intersect():
        forms = [np.linalg.inv(E.shape_matrix) for E in sets]
        return el.reference.dikin_intersection([E.center for E in sets], forms, [1, 1])

    measure(DIKIN, "NumPy", intersect, len(sets[0]))


def hovercraft(runs=200, steps=300):
    A, terms = np.diag([0.9898, 0.9998, 0.98625, 1, 1, 1]), np.zeros((6, 6, 6))
    A[[0, 0, 1, 2], [1, 3, 4, 5]] = -0.03, -0.02, -0.02, 0.125
    terms[2, :2, :2] = [[0, 0.1], [-0.1, 0]]
    states = itertools.accumulate(
        range(steps),
        lambda x, _: (A + x[2] * terms[2]) @ x,
        initial=np.array([2.3, -0.2, 0.1, -0.25, 0, 0.05]),
    )
    y = np.array(list(states))[1:, :3] + np.random.default_rng(0).uniform(
        -0.07, 0.07, (runs, steps, 3)
    )
    return A, terms, el.Ellipsoid([2, 0.1, 0.01, 0, 0, 0], np.diag([1, 1, 0.1, 1, 1, 1])), y


def surge_width(box):
    return np.median(box[1][:, -1, 0] - box[0][:, -1, 0])


@pytest.mark.ours
@pytest.mark.parametrize("kind", [el.SetObserver, el.ThickObserver])
def test_observer(ours, kind):
    A, terms, prior, y = hovercraft()
    observer = kind(el.QuasiLinearModel(A, state_terms=terms), np.eye(6)[:3], 0.07)
    problem = OBSERVER if kind is el.SetObserver else f"thick {OBSERVER}"
    ours(
        problem,
        lambda: observer.run(prior, y),
        y.size // 3,
        lambda t: surge_width((t.lower, t.upper)),
    )


def test_observer_numpy(measure):
    A, terms, prior, y = hovercraft()
    arguments = A, terms, np.zeros(6), prior.center, prior.shape_matrix, y, 0.07
    measure(
        OBSERVER,
        "NumPy",
        lambda: el.reference.set_observer(*arguments),
        y.size // 3,
        surge_width,
        rounds=2,
    )


@pytest.mark.ours
def test_sum(ours):
    a, b = pairs(100_000)
    ours(SUM, lambda: el.outer_sum(a, b, criterion="trace"), len(a))


@pytest.mark.ours
def test_map(ours):
    E, M = ellipsoids(100_000), matrices(100_000)
    ours(MAP, lambda: E.transform(M), len(E))


@pytest.mark.parametrize("operation", [SUM, MAP])
def test_codac(measure, operation):
    codac = pytest.importorskip("codac")

    def convert(batch):
        roots = np.linalg.cholesky(batch.shape_matrix)
        parts = zip(batch.center.tolist(), roots.tolist(), strict=True)
        return [codac.Ellipsoid(codac.Vector(c), codac.Matrix(G)) for c, G in parts]

    a, b = map(convert, pairs(500))
    M, zero = [codac.Matrix(M) for M in matrices(500).tolist()], codac.Vector([0, 0, 0])
    calls = {
        SUM: lambda: [x + y for x, y in zip(a, b, strict=True)],
        # Its rigorous map gives NaN for some matrices, and ours is not rounded outward either.
        MAP: lambda: [
            codac.unreliable_linear_mapping(*pair, zero) for pair in zip(a, M, strict=True)
        ],
    }
    measure(operation, "codac, looped", calls[operation], len(a))


@pytest.mark.parametrize("operation", [SUM, MAP])
def test_toolbox(measure, operation):
    toolbox = pytest.importorskip("ellipsoidal_toolbox")
    a, b = ([toolbox.Ellipsoid(E.center, E.shape_matrix) for E in batch] for batch in pairs(200))
    M, direction = matrices(200), np.ones(3)
    calls = {
        SUM: lambda: [toolbox.minksum_ea(pair, direction) for pair in zip(a, b, strict=True)],
        MAP: lambda: [E.linear_map(matrix) for E, matrix in zip(a, M, strict=True)],
    }
    measure(operation, "ellipsoidal-toolbox, looped", calls[operation], len(a))
