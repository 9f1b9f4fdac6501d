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


@every_value
def test_values_join_as_arrays_do(value):
    for joined in np.concatenate([value[:5], value[:0], value[5:]]), np.stack(list(value)):
        assert type(joined) is type(value)
        assert_holds(joined, arrays(value))
    pairs = np.stack([value, value[::-1]], axis=-1)
    assert_holds(pairs, [np.stack([array, array[::-1]], 1) for array in arrays(value)])
    assert np.concatenate([pairs[:, :1], pairs[:, 1:]], axis=1) == pairs


@every_value
def test_values_compare_and_hash_by_content(value):
    twin = pickle.loads(pickle.dumps(value))
    assert (twin == value) is True and hash(twin) == hash(value)
    assert value[:3] != value[:4] and value[1] != value[2] and value != 1
    assert len({value[1], twin[1], value[2]}) == 2
    assert value[2] in value and value[2] not in value[:2]
    with pytest.raises(TypeError, match="looks for an item"):
        assert [0, 0] in value


BALL, I2 = el.Ellipsoid.ball([0, 0], 1), np.eye(2)
OBJECT = el.ExtendedObject.from_ellipsoid(BALL)
#: Pairs that keep different fields.
UNLIKE = [
    (BALL, el.Ellipsoid([1, 0], [[2, 0.1], [0.1, 3]])),
    (BALL, el.Ellipsoid([1, 0], [[2, 0.1], [0.1, 3]]).cut([1, 0], -9).ellipsoid),
    (el.ThickEllipsoid([0, 0], I2), el.ThickEllipsoid.from_ellipsoid(BALL)),
    (el.Estimate([0, 0], I2), el.Estimate([1, 0], bound=I2)),
    (el.TruncatedGaussian.uniform(BALL), el.TruncatedGaussian([1, 0], I2, BALL)),
    (el.QuasiLinearModel(I2), el.QuasiLinearModel(el.Interval(I2, 2 * I2), B=I2, noise=BALL)),
    (OBJECT, el.ExtendedObjectTracker(I2, gate=0.1).update(OBJECT, [99, 0])),
]


@pytest.mark.parametrize("pair", UNLIKE, ids=lambda pair: type(pair[0]).__name__)
def test_values_that_were_made_in_different_ways_join(pair):
    joined = np.stack(pair)
    assert tuple(joined) == pair and pair[0] != pair[1]
    assert list(map(hash, joined)) == list(map(hash, pair))


def test_equal_content_from_different_roads():
    assert el.Ellipsoid([0, -0.0], I2) == BALL and hash(el.Ellipsoid([0, -0.0], I2)) == hash(BALL)
    with el.options(invalid="nan"):
        assert el.Ellipsoid.ball([0, 0], [1, -1]) == el.Ellipsoid.ball([0, 0], [1, np.nan])


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: np.concatenate([BALL, BALL]), ValueError, "use stack"),
        (lambda: np.stack([BALL, BALL[None]]), ValueError, "batch shapes must be the same"),
        (lambda: np.concatenate([BALL[None], BALL[None, None]]), ValueError, "must agree"),
        (lambda: np.stack([BALL, BALL], axis=1), np.exceptions.AxisError, "axis 1"),
        (lambda: np.stack([BALL, el.Ellipsoid.ball([0], 1)]), ValueError, "center has the shapes"),
        (lambda: np.stack([BALL, np.zeros(2)]), TypeError, "Ellipsoid and ndarray"),
        (
            lambda: np.stack([el.ExtendedObjectTracker(I2, method=m) for m in ("baum", "mixture")]),
            ValueError,
            "differ in model",
        ),
    ],
)
def test_what_cannot_be_joined(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_other_functions_of_numpy_see_a_sequence():
    balls = el.Ellipsoid.ball([0, 0], [1, 2, 3])
    assert np.shape(balls) == (3,) and np.take(balls, [2])[0] == balls[2]


def test_a_subclass_keeps_its_type():
    class Region(el.Interval):
        pass

    assert type(Region.from_midpoint(0, 1)) is type(np.stack([Region(0, 1)] * 2)) is Region
