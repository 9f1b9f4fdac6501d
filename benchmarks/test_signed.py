import numpy as np
import pytest

from ellipsa import gchi2

BODY, FAR = "gchi2 sf, 4 signed terms", "gchi2 sf below 1e-20, 4 signed terms"
FORM = "quadratic form to gchi2, n = 3"
RANGES = {BODY: (-10, 20), FAR: (200, 600)}
# With two degrees of freedom each, partial fractions give the truth.
WEIGHTS = np.array([2, 0.7, -0.4, -1.5])


def points(rng, problem, size):
    x = rng.uniform(*RANGES[problem], size)
    shares = [np.prod([a / (a - b) for b in WEIGHTS if b != a]) for a in WEIGHTS]
    parts = shares * np.exp(-abs(x[:, None] / (2 * WEIGHTS)))
    truth = np.where(x > 0, parts[:, :2].sum(1), 1 - parts[:, 2:].sum(1))
    return x, lambda found: np.max(abs(found / truth - 1))


def forms(rng, size):
    root, A = rng.normal(size=(2, size, 3, 3))
    mean, b = rng.normal(size=(2, size, 3))
    return mean, root @ root.swapaxes(1, 2) + np.eye(3), A + A.swapaxes(1, 2), b


@pytest.mark.ours
@pytest.mark.parametrize("problem", RANGES)
def test_tail(ours, rng, problem):
    x, error = points(rng, problem, 10_000)
    ours(problem, lambda: gchi2.sf(x, WEIGHTS, 2), len(x), error)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("problem", "method"), [(BODY, "auto"), (FAR, "tail")])
def test_tail_of_gx2(measure, rng, problem, method):
    gx2 = pytest.importorskip("gx2")
    x, error = points(rng, problem, 500 if method == "auto" else 10_000)
    terms = WEIGHTS, np.full(4, 2), np.zeros(4), 0, 0

    def call():
        return gx2.cdf(x, *terms, side="upper", method=method)

    measure(problem, f"gx2 `{method}`", call, len(x), error, rounds=2)


@pytest.mark.ours
def test_quantile(ours, rng):
    q = 10 ** rng.uniform(-12, 0, 2000)
    ours("gchi2 isf, 4 signed terms", lambda: gchi2.isf(q, WEIGHTS, 2), len(q))


@pytest.mark.ours
def test_form(ours, rng):
    arguments = forms(rng, 50_000)
    ours(FORM, lambda: gchi2.from_quadratic_form(*arguments), 50_000)


def test_form_of_gx2(measure, rng):
    gx2 = pytest.importorskip("gx2")
    items = list(zip(*forms(rng, 300), strict=True))

    def call():
        return [
            gx2.norm_quad_to_gx2_params(mean, cov, {"q2": A, "q1": b, "q0": 0})
            for mean, cov, A, b in items
        ]

    measure(FORM, "gx2, looped", call, len(items))
