"""What other libraries hand over: units, masks, durations, columns, padding and tables."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ellipsa as el
from ellipsa import Ellipsoid, gchi2

DISC, EYE = Ellipsoid.ball([0, 0], 1), np.eye(2)
LAW = el.TruncatedGaussian.uniform(DISC)


class Tagged(np.ndarray):
    pass


def tagged(numbers, **attributes):
    array = np.array(numbers, float).view(Tagged)
    vars(array).update(attributes)
    return array


@pytest.mark.parametrize(
    "wrap", [lambda a: a, lambda a: [a], lambda a: (a, [3, 4])], ids=["bare", "list", "mixed"]
)
@pytest.mark.parametrize("attribute", ["unit", "units"])
def test_a_unit_draws_one_warning_at_the_callers_line(wrap, attribute):
    offset = wrap(tagged([3, 4], **{attribute: "km"}))
    for value in (DISC, LAW):
        with pytest.warns(UserWarning, match="offset carries the unit km") as seen:
            moved = value.transform(EYE, offset)
        assert [warning.filename for warning in seen] == [__file__]
    assert np.all(moved.support.center == [3, 4])


@pytest.mark.parametrize(
    "point",
    [
        tagged([3, 4], unit=None),
        tagged([3, 4], unit=""),
        pd.Series({"unit": 3, "mask": 4}),
        xr.DataArray([3, 4], attrs={"mask": True}),
    ],
)
def test_a_label_is_no_unit_and_no_mask(point):
    assert DISC.distance(point) == 4


class Quantity:
    """Wraps any array, as Pint does."""

    units = "km"

    def __init__(self, magnitude):
        self.magnitude = magnitude

    def __getattr__(self, name):
        return getattr(self.magnitude, name)


@pytest.mark.parametrize(
    "x",
    [
        Quantity(np.ma.array([2, 9], mask=[False, True])),
        Quantity(da.from_array([2, np.nan])),
        xr.DataArray([2, np.nan], attrs={"units": "km"}),
    ],
    ids=["masked", "lazy", "labelled"],
)
def test_a_wrapper_hides_neither_its_unit_nor_a_mask(x):
    with pytest.warns(UserWarning, match="x carries the unit km"):
        assert_allclose(gchi2.sf(x, [1, 1]), [np.exp(-1), np.nan])


def test_a_mask_of_any_library_counts_as_nan():
    mask = np.array([False, True])
    for x in (tagged([2, 9], mask=mask), tagged([0, 0], mask=mask, unmasked=np.array([2, 9]))):
        assert_allclose(gchi2.sf(x, [1, 1]), [np.exp(-1), np.nan])
        assert_allclose(gchi2.sf([x], [1, 1]), [[np.exp(-1), np.nan]])


@pytest.mark.parametrize(
    "duration", [np.timedelta64(100, "ms"), np.timedelta64(100, "ns"), pd.Timedelta(1, "s")]
)
def test_a_duration_among_numbers_is_refused(duration):
    for x in (duration, [duration], [0.5, duration], np.array([0.5, duration], object)):
        with pytest.raises(TypeError, match="x must hold real numbers"):
            gchi2.cdf(x, [1])


COLUMN = np.array([[3.0], [4.0]])


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("offset", lambda v: DISC.transform(EYE, v)),
        ("offset", lambda v: LAW.transform(EYE, v)),
        ("bounds", lambda v: el.fogel_huang(DISC, EYE, [0, 0], v).ellipsoid),
        ("values", lambda v: el.Strip(EYE, v, 1)),
        ("noise_bound", lambda v: el.SetObserver(el.QuasiLinearModel(EYE), EYE, v)),
    ],
)
def test_a_column_is_a_batch_and_draws_one_warning(name, call):
    with pytest.warns(UserWarning, match=rf"{name} has shape \(2, 1\)") as seen:
        assert call(COLUMN).batch_shape == (2,)
    assert len(seen) == 1
    assert call(COLUMN[:, 0]).batch_shape == ()
    assert call(np.ones((3, 1))).batch_shape == (3,)


def test_a_column_beside_a_batch_is_meant():
    assert_array_equal(
        Ellipsoid.ball([0, 0], [1, 2]).transform(EYE, COLUMN).center, COLUMN * [1, 1]
    )


@pytest.mark.parametrize("padding", [0, -1, np.nan, np.inf])
def test_a_term_of_weight_zero_is_not_looked_at(padding):
    form = {"weights": [2, 0], "df": [3, padding], "nc": [1, padding]}
    law = stats.ncx2(3, 1, scale=2)
    assert_allclose(gchi2.sf(5, **form), law.sf(5))
    assert_allclose(gchi2.pdf(5, **form), law.pdf(5))
    assert_allclose(gchi2.ppf(0.3, **form), law.ppf(0.3))
    assert_allclose([gchi2.mean(**form), gchi2.var(**form)], law.stats())
    assert stats.kstest(gchi2.rvs(**form, size=2000, rng=0), law.cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match=r"df\[1\] is not positive .* weight is not zero"):
        gchi2.sf(5, [0, 2], [[padding, 1], [padding, 0]])


def test_a_data_array_of_chunks_stays_lazy(rng):
    means, loaded = rng.normal(size=(8, 2)), []
    chunks = da.from_array(means, (4, 2)).map_blocks(
        lambda block: loaded.append(1) or block, meta=np.empty((0, 0))
    )
    labelled = xr.DataArray(chunks, dims=["event", "axis"])
    found = (
        DISC.gaussian_mass(labelled, EYE),
        Ellipsoid.ball(labelled, 1).gaussian_mass([0, 0], EYE),
    )
    assert not loaded
    for mass in found:
        assert_allclose(mass.compute(), stats.ncx2.cdf(1, 2, np.sum(means**2, axis=1)))


def test_one_value_fills_a_cell_and_a_batch_a_column():
    table = pd.DataFrame({"height": [1, 2, 3]}).assign(zone=Ellipsoid.ball([0, 0], [4, 5, 6]))
    table.loc[table.height > 2, "zone"] = table.loc[0, "zone"] = DISC
    assert [*table.zone] == [DISC, Ellipsoid.ball([0, 0], 5), DISC]
    assert (DISC.ndim, DISC[None, None].ndim) == (0, 2)
