"""Dask arrays in give lazy arrays out, with the same bits and the same errors."""

from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from catalog import SIZE, collect
from distributed import Client, LocalCluster
from every_call import BAD, assert_same, every_call, fixed_call, spoiled
from numpy.testing import assert_array_equal
from support import python

import ellipsa as el


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def chunked(array, rows=7):
    """Split along the batch, and along the core axes too."""
    return da.from_array(array, chunks=(rows, *[max(2, length - 1) for length in array.shape[1:]]))


def lazily(call, **arguments):
    def refuse(*_, **__):
        raise AssertionError("something was computed early")

    with dask.config.set(scheduler=refuse):
        return call(**arguments)


@fixed_call
def test_lazy_results_equal_the_eager_ones_bit_for_bit(call):
    expected, names = call(), list(call.arguments)
    everything = {
        name: chunked(call.arguments[name], 7 + 3 * (i % 2)) for i, name in enumerate(names)
    }
    results = lazily(call, **everything)
    assert all(isinstance(part, da.Array) for part in results)
    assert [(a.shape, a.dtype) for a in results] == [(a.shape, a.dtype) for a in expected]
    assert_same(dask.compute(*results), expected)
    one = {names[-1]: chunked(call.arguments[names[-1]].astype(np.float32), 12)}
    assert_same(dask.compute(*lazily(call, **one)), expected)


@every_call
def test_errors_name_the_index_in_the_whole_array(call):
    for name in [name for name in call.arguments if name not in call.takes_nan][-1:]:
        array = call.arguments[name].copy()
        array[BAD] = spoiled(array, np.nan)[BAD]
        with pytest.raises(ValueError, match=call.not_finite(name, BAD)):
            dask.compute(*call(**{name: chunked(array)}))
        with el.options(invalid="nan"):
            results, expected = lazily(call, **{name: chunked(array)}), call(**{name: array})
        for found, eager in zip(dask.compute(*results), expected, strict=True):
            assert_array_equal(np.isnan(found), np.isnan(eager))


@pytest.mark.parametrize("call", [c for c in collect("CALLS") if c.random], ids=lambda c: c.name)
def test_draws_differ_between_chunks_and_are_reproducible(call):
    same = {name: chunked(np.repeat(a[1:2], SIZE, axis=0)) for name, a in call.arguments.items()}
    (first,), (second,) = (dask.compute(*lazily(call, **same)) for _ in range(2))
    assert first.shape == call()[0].shape
    assert_array_equal(first, second)
    assert len(np.unique(first, axis=0)) == SIZE


def test_a_lazy_value_indexes_broadcasts_and_computes(rng):
    centers = rng.normal(size=(SIZE, 2))
    lazy, eager = (el.Ellipsoid.ball(c, 1) for c in (chunked(centers), centers))
    assert_array_equal(lazy[:, None].intersects(lazy[3:]), eager[:, None].intersects(eager[3:]))
    assert "batch_shape=()" in repr(lazy[0])
    assert repr(lazy[4].compute()) == repr(eager[4])
    assert lazy.contains(lazy.sample((2, 3), rng=0)).compute().shape == (2, 3, SIZE)
    assert lazy[:0].contains([0, 0]).compute().shape == (0,)


def test_bad_lazy_input_is_refused_at_once():
    x = da.ones(6, chunks=2)
    with pytest.raises(ValueError, match="do not broadcast"):
        el.gchi2.cdf(x, np.ones((5, 2)))
    with pytest.raises(TypeError, match="complex"):
        el.gchi2.cdf(x * 1j, [1])
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        el.gchi2.cdf(x[x > 0], [1])


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.heavy
def test_two_processes_share_a_batch(rng):
    means = rng.normal(size=(5000, 2))
    region, bad = el.Ellipsoid.ball([0, 0], 1), means.copy()
    bad[4321] = np.inf
    cluster = LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_port=0,
    )
    with cluster, Client(cluster) as client:
        found = client.compute(region.gaussian_mass(chunked(means, 500), np.eye(2))).result()
        with pytest.raises(ValueError, match=r"mean\[4321\]"):
            client.compute(region.gaussian_mass(chunked(bad, 500), np.eye(2))).result()
    assert_array_equal(found, region.gaussian_mass(means, np.eye(2)))


IN_EXPRESSION_MODE = """
import catalog, dask.array as da, pytest
for call in catalog.collect("CALLS"):
    for name, array in call.arguments.items():
        with pytest.raises(ValueError, match="expression mode.*DASK_ARRAY__QUERY_PLANNING"):
            call(**{name: da.from_array(array)})
"""


def test_arrays_of_the_expression_mode_are_refused_clearly():
    helpers = str(Path(__file__).parents[1] / "helpers")
    result = python(IN_EXPRESSION_MODE, DASK_ARRAY__QUERY_PLANNING="True", PYTHONPATH=helpers)
    assert result.returncode == 0, result.stderr
