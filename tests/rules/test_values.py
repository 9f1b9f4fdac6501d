"""The behaviour that all value types share."""

import copy
import pickle

import numpy as np
import pytest
from catalog import SIZE, collect
from every_call import properties

import ellipsa as el

every_value = pytest.mark.parametrize("value", collect("VALUES"), ids=lambda v: type(v).__name__)


def arrays(value):
    return [part for _, part in properties(value)]


def assert_holds(value, expected):
    for a, b in zip(arrays(value), expected, strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


@every_value
def test_a_value_is_immutable(value):
    with pytest.raises(AttributeError, match="immutable"):
        value.anything = 1
    before = [array.copy() for array in arrays(value)]
    for array in arrays(value):
        if array.flags.writeable:  # computed for this caller alone
            array[...] = 0
    assert before
    assert_holds(value, before)


@every_value
@pytest.mark.parametrize(
    "index", [3, -1, slice(2, 9, 3), [4, 1, 4], np.arange(SIZE) % 2 == 0, None]
)
def test_a_value_indexes_like_an_array(value, index):
    assert value[index].batch_shape == np.empty(SIZE)[index].shape
    assert_holds(value[index], [array[index] for array in arrays(value)])


@every_value
def test_an_index_reaches_the_batch_axes_alone(value):
    assert value[:, None][..., 0].batch_shape == (SIZE,)
    for index in (SIZE, (0, 0)):
        with pytest.raises(IndexError):
            value[index]


@every_value
def test_a_batch_iterates_and_a_single_item_does_not(value):
    assert [item.batch_shape for item in value] == [()] * len(value) == [()] * SIZE
    with pytest.raises(TypeError, match="single"):
        iter(value[0])


@every_value
def test_repr_names_the_type(value):
    assert f"{type(value).__name__} with batch_shape=({SIZE},)" in repr(value)
    assert repr(value[0]).startswith(f"{type(value).__name__}(")


@every_value
@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_a_value_survives_pickling_and_copying(value, protocol):
    for part in (value, value[0], value[:0]):
        for twin in (pickle.loads(pickle.dumps(part, protocol)), copy.deepcopy(part)):
            assert (type(twin), twin.batch_shape) == (type(part), part.batch_shape)
            assert_holds(twin, arrays(part))


def test_what_a_batch_shares_is_stored_and_pickled_once():
    batch = el.Ellipsoid(np.zeros((1000, 10)), np.eye(10))
    assert batch.shape_matrix.strides[0] == 0
    assert len(pickle.dumps(batch)) < 1.1 * batch.center.nbytes


def test_a_pickle_from_a_later_format_is_refused():
    restore, (version, *rest) = el.Ellipsoid.ball([0], 1).__reduce__()
    with pytest.raises(ValueError, match="upgrade"):
        restore(version + 1, *rest)
