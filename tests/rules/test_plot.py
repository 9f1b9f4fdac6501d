"""What the pictures draw lies where it should."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import covariances, quadratic_form

import ellipsa as el
from ellipsa import plot


def test_an_ellipse_is_the_shadow_of_the_ellipsoid(rng, ax):
    E = el.Ellipsoid(rng.normal(size=(3, 4)), covariances(rng, 3, 4))
    patches = plot.ellipse(E, ax=ax, dims=(3, 1), ec="red", label="once")
    circle = np.exp(1j * np.arange(7)).view(float).reshape(-1, 2)
    for patch, item in zip(patches, E, strict=True):
        offsets = patch.get_patch_transform().transform(circle) - item.center[[3, 1]]
        assert_allclose(quadratic_form(item.shape_matrix[np.ix_([3, 1], [3, 1])], offsets), 1)
    assert ax.get_legend_handles_labels()[1] == ["once"]
    assert ax.get_xlim()[1] >= E.bounds().upper[:, 3].max()


@pytest.mark.parametrize("dims", [(0, 0), (0, 2), (0,)])
def test_bad_dims_are_refused(ax, dims):
    with pytest.raises(ValueError, match="dims"):
        plot.ellipse(el.Ellipsoid.ball([0, 0], 1), ax=ax, dims=dims)


@pytest.mark.parametrize(
    "model", [{}, {"max_correlation": 0.7}, {"cross_cov": np.full((3, 2), 0.03)}]
)
def test_the_outline_of_a_gate_is_at_the_threshold(rng, ax, model):
    x = el.Estimate([1, 2, 3], *covariances(rng, 2, 3))
    errors, model = covariances(rng, 2, 2), {"Hx": rng.normal(size=(2, 3)), **model}
    (patch,) = plot.gate(x, el.Estimate([0, 0], *errors), alpha=np.exp(-2), ax=ax, **model)
    assert_allclose(el.discrepancy(x, el.Estimate(patch.get_xy(), *errors), **model).distance2, 4)
