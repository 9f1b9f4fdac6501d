"""The rules that hold for every public call, tried on each entry of the catalog."""

import inspect

import numpy as np
import pandas as pd
import pytest
from catalog import SIZE
from every_call import BAD, CALLS, assert_same, every_call, fixed_call, spoiled

import ellipsa as el


def transformed(call, change):
    return {name: change(array) for name, array in call.arguments.items()}


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


def unaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    moved[...] = array
    return moved


FORMS = {
    "list": np.ndarray.tolist,
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "read-only": read_only,
    "unaligned": unaligned,
    "masked": np.ma.masked_array,
    "pandas": lambda a: a if a.ndim > 2 else pd.DataFrame(a) if a.ndim == 2 else pd.Series(a),
    "integer": lambda a: a.astype(np.int16) if np.all(a == a.round()) else a,
}


@every_call
def test_every_form_of_input_gives_the_result_of_its_float64_copy(call):
    expected = call()
    assert all(len(part) == SIZE and not np.isnan(part).any() for part in expected)
    for form in FORMS.values():
        assert_same(call(**transformed(call, form)), expected)


@every_call
def test_input_is_neither_written_to_nor_kept(call):
    copies = transformed(call, np.copy)
    results = call(**copies)
    assert_same(copies.values(), call.arguments.values())
    assert not any(np.shares_memory(a, b) for a in results for b in copies.values())
    assert all(array.flags.writeable for array in copies.values())


@every_call
@pytest.mark.parametrize("size", [0, 1])
def test_batches_of_zero_and_one_keep_their_shape(call, size):
    for small, full in zip(call(**transformed(call, lambda a: a[:size])), call(), strict=True):
        assert (small.shape, small.dtype) == ((size, *full.shape[1:]), full.dtype)


@fixed_call
def test_an_item_does_not_depend_on_its_neighbours(call, rng):
    expected, order = call(), rng.permutation(SIZE)
    assert_same(call(**transformed(call, lambda a: a[order])), [a[order] for a in expected])
    for i in range(SIZE):
        alone = call(**transformed(call, lambda a, i=i: a[i]))
        assert_same(alone, [a[i] for a in expected])
        assert all(isinstance(a, np.generic) for a in alone if np.ndim(a) == 0)


@fixed_call
def test_threads_change_no_bit(call):
    many = transformed(call, lambda a: np.broadcast_to(a, (60, *a.shape)))
    with el.options(workers=3):
        assert_same(call(**many), [np.broadcast_to(a, (60, *a.shape)) for a in call()])


@fixed_call
def test_leading_axes_broadcast(call):
    for name, array in call.arguments.items():
        crossed = call(**{name: array[:3, None]})
        for i in range(3):
            row = call(**{name: np.repeat(array[i : i + 1], SIZE, axis=0)})
            assert_same(
                [np.broadcast_to(a[i], b.shape) for a, b in zip(crossed, row, strict=True)], row
            )


@every_call
def test_batches_that_do_not_broadcast_are_refused(call):
    for name, array in call.arguments.items() if len(call.arguments) > 1 else ():
        with pytest.raises(ValueError, match="do not broadcast"):
            call(**{name: array[:4]})


@every_call
def test_a_wrong_core_shape_is_refused(call):
    with_core = {name: array for name, array in call.arguments.items() if array.ndim > 1}
    for name, array in with_core.items() if len(with_core) > 1 else ():
        with pytest.raises(ValueError, match=r"shape|dimension"):
            call(**{name: np.concatenate([array, array], axis=-1)})


@every_call
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_an_entry_that_is_not_finite_is_named_with_its_index(call, value):
    for name, array in call.arguments.items():
        if name not in call.takes_nan and (name, value) not in call.open_sides:
            with pytest.raises(ValueError, match=call.not_finite(name, BAD)):
                call(**{name: spoiled(array, value)})


@every_call
def test_a_masked_entry_counts_as_nan(call):
    for name, array in call.arguments.items():
        holed = spoiled(array, np.nan)
        masked = np.ma.masked_array(array, np.isnan(holed))
        with el.options(invalid="nan"):
            assert_same(call(**{name: masked}), call(**{name: holed}))
            assert_same(call(**{name: list(masked)}), call(**{name: holed}))


@every_call
def test_invalid_nan_marks_the_bad_items_and_no_others(call):
    bad = spoiled(np.zeros(SIZE), 1) == 1
    for name, array in call.arguments.items():
        if name in call.takes_nan:
            continue
        with el.options(invalid="nan"):
            results = call(**{name: spoiled(array, np.nan)})
        for found, expected in zip(results, call(), strict=True):
            assert not found[bad].any() if found.dtype == bool else np.isnan(found[bad]).all()
            assert not np.isnan(found[~bad]).any()
            if not call.random:
                np.testing.assert_array_equal(found[~bad], expected[~bad])


@every_call
@pytest.mark.parametrize("kind", [complex, str, "datetime64[s]"])
def test_what_is_not_real_is_a_type_error(call, kind):
    for name, array in call.arguments.items():
        with pytest.raises(TypeError, match=f"{name} must hold real numbers"):
            call(**{name: array.astype(int).astype(kind)})


def public_calls(owner, prefix=""):
    for name in getattr(owner, "__all__", None) or dir(owner):
        member = getattr(owner, name)
        if name.startswith("_") or name in (
            "ConvergenceError",
            "compute",
            "intersecting_pairs",  # its result has no batch shape, so it has tests of its own
            "options",
            "refine",  # neither lazy nor on lanes, so it has tests of its own
            "show_config",
        ):
            continue
        if inspect.ismodule(member) or inspect.isclass(member):
            if not (inspect.isclass(member) and issubclass(member, tuple)):
                yield from public_calls(member, f"{name}.")
        elif callable(member):
            yield prefix + name


def test_the_catalog_holds_every_public_call():
    assert set(public_calls(el)) - {word for call in CALLS for word in call.name.split()} == set()
