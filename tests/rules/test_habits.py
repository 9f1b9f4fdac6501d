"""What users of NumPy, pandas and Dask type."""

import datetime
import inspect
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from catalog import collect
from numpy.testing import assert_allclose, assert_array_equal
from support import rotations

import ellipsa as el
from ellipsa import gchi2, plot

DISC = el.Ellipsoid.ball([0, 0], 1)
PUBLIC = [
    getattr(module, name)
    for module in (el, gchi2, el.integrity, el.conjunction, plot)
    for name in module.__all__
]


class Variable:
    """Gives a masked array, as a variable of netCDF4 does."""

    def __array__(self, dtype=None, copy=None):
        return np.ma.masked_values([1, -999], -999)


@pytest.mark.parametrize(
    "given",
    [
        Variable(),
        [Variable()],
        [[1.0], np.ma.masked_all(1)],
        (1, np.ma.masked),
        [1, pd.NA],
        pd.Series([1, None], dtype="Int64"),
        pd.DataFrame({"a": [1], "b": [None]}, dtype="Float64"),
    ],
)
def test_a_masked_entry_is_nan_in_any_wrapper(given):
    assert_array_equal(gchi2.sf(given, [1]).ravel(), gchi2.sf([1, np.nan], [1]))


@pytest.mark.parametrize("nullable", ["Float64", "Float32", "Int64", "UInt8", "boolean"])
@pytest.mark.parametrize("beside", ["Float64", "float32", "int64", "bool", "object"])
def test_a_frame_of_nullable_and_other_columns(nullable, beside):
    frame = pd.DataFrame({"a": pd.array([1, None], nullable), "b": [0, 1]})
    frame = frame.astype({"b": beside})
    before = frame.copy()
    assert_allclose(gchi2.sf(frame, [0.5], df=2), np.exp([[-1, 0], [np.nan, -1]]), rtol=1e-14)
    pd.testing.assert_frame_equal(frame, before)


def test_text_beside_a_nullable_column_is_refused():
    with pytest.raises(TypeError, match="x must hold real numbers, not str"):
        gchi2.sf(pd.DataFrame({"a": [1.5], "b": ["2"]}).convert_dtypes(), [1])


def test_a_masked_lazy_rotation_is_judged_by_its_own_type(rng):
    turns = rotations(rng, 50, 3).round(4).astype(np.float32)
    lazy = el.Ellipsoid.from_axes([0, 0, 0], [1, 2, 3], da.ma.masked_invalid(da.from_array(turns)))
    assert lazy.compute() == el.Ellipsoid.from_axes([0, 0, 0], [1, 2, 3], turns)


def test_lazy_selections(rng):
    points = da.from_array(np.c_[np.arange(10) == 5, np.zeros(10)] * 9, chunks=(4, 2))
    alone = points[points[:, 0] > 1].compute_chunk_sizes()
    assert DISC.distance(alone).compute().tolist() == [8]
    balls = el.Ellipsoid.ball(points, 1)
    with pytest.raises(ValueError, match="compute"):
        balls[balls.contains([0, 0])]
    with pytest.raises(TypeError, match="compute"):
        assert balls[0] in balls
    assert [balls[:], balls].index(balls) == 1
    assert np.concatenate([balls[:3], balls[3:].compute()]).compute() == balls.compute()


@pytest.mark.parametrize("chunks", [6, 3])
def test_lazy_results_are_writable(chunks):
    for x in da.ones(6, chunks=chunks), da.broadcast_to(da.ones(1), (6,), chunks=(chunks,)):
        assert gchi2.cdf(x, [1, 2]).to_delayed()[0].compute().flags.writeable


def test_an_infinite_side_of_a_cut_is_open():
    found = DISC.cut([1, 0], [-np.inf, 0, -np.inf], [0, np.inf, np.inf])
    halves = DISC.cut([1, 0], upper=0).ellipsoid, DISC.cut([1, 0], lower=0).ellipsoid
    assert found.consistent.all() and tuple(found.ellipsoid) == (*halves, DISC)
    assert_allclose(halves[1].center, [1 / 3, 0], atol=1e-13)


def test_signatures_are_short_in_help():
    methods = [m for kind in PUBLIC if inspect.isclass(kind) for m in vars(kind).values()]
    for call in filter(inspect.isfunction, PUBLIC + methods):
        assert len(str(inspect.signature(call))) < 450, call


def test_every_value_and_result_has_a_public_type():
    law = el.TruncatedGaussian.uniform(DISC)
    found = el.discrepancy(el.Estimate([0], [[1]]), el.Estimate([1]))
    results = [DISC.axes(), DISC.bounds(), DISC.cut([1, 0], 0), law.update([0, 0], np.eye(2), law)]
    results += [found.witness, gchi2.from_quadratic_form([0], [[1]], [[1]])]
    for result in collect("VALUES") + results:
        assert type(result) in PUBLIC and type(result).__doc__


@pytest.mark.parametrize(
    ("module", "name"),
    [("_ellipsoid", "Bounds"), ("_calculus", "outer_sum"), ("_thick._interval", "Interval")],
)
def test_a_pickle_may_name_the_module_of_a_release(module, name):
    assert pickle.loads(f"cellipsa.{module}\n{name}\n.".encode()) is getattr(el, name)


DAYS = pd.date_range("1970-01-11", periods=3)


@pytest.mark.parametrize(
    "time",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.to_numpy(),
        [datetime.date(1970, 1, day) for day in (11, 12, 13)],
        pd.to_timedelta([10, 11, 12], "s"),
        [datetime.timedelta(seconds=s) for s in (10, 11, 12)],
    ],
)
def test_bounds_against_dates_and_durations(ax, time):
    band = plot.bounds(DISC[None][[0, 0, 0]], time=time, ax=ax)[0]
    assert set(band.get_paths()[0].vertices[:, 0]) == {10, 11, 12}


@pytest.mark.parametrize("deviations", [[2, 1e-18], [1e-18, 2], [1e20, 3]])
@pytest.mark.parametrize("r", [0.75, -0.75])
def test_outlines_in_mixed_units(ax, deviations, r):
    correlation, angles = np.array([[1, r], [r, 1]]), np.arange(7)
    cov = correlation * np.outer(deviations, deviations)
    (patch,) = plot.ellipse(el.Ellipsoid(da.zeros(2), cov), ax=ax)
    ellipse = patch.get_patch_transform().transform(np.c_[np.cos(angles), np.sin(angles)])
    gate = plot.gate(el.Estimate([0, 0], cov), threshold=1, ax=ax)[0].get_xy()
    for outline in ellipse / deviations, gate / deviations:
        assert_allclose(np.sum(outline @ np.linalg.inv(correlation) * outline, 1), 1)
    assert_allclose((gate / deviations).max(0), 1, atol=1e-3)


def test_in_searches_every_batch_axis():
    balls = el.Ellipsoid.ball(np.arange(12.0).reshape(2, 3, 2), 1)
    assert balls[1, 2] in balls
    assert balls[1] in balls
    assert el.Ellipsoid.ball([0, 0], 1) not in balls


def test_joins_that_ask_for_objects_get_them():
    balls = el.Ellipsoid.ball(np.arange(4.0).reshape(2, 2), 1)
    for joined in (
        np.concatenate([balls, [balls[0], balls[1]]]),
        np.concatenate([[], balls, balls]),
        np.concatenate([balls, balls], axis=None),
        np.concatenate([balls, balls], dtype=object),
    ):
        assert joined.tolist() == [*balls, *balls]


def test_tracks_of_scans_of_different_lengths_stack(rng):
    noise, scans = 0.01 * np.eye(2), rng.normal(size=(4, 5, 2))
    prior, tracker = el.ExtendedObject.from_scan(scans[0], noise), el.ExtendedObjectTracker(noise)
    both = np.stack([tracker.run(prior, scans[:, :3]), tracker.run(prior, scans)])
    shorter = np.where(np.arange(5)[:, None] < 3, scans, np.nan)
    assert both == tracker.run(prior, np.stack([shorter, scans]))
