"""Whatever it is given, a call gives a valid answer or a clear error.

The search is seeded. ELLIPSA_FUZZ sets the number of examples for each call, for a long run.
"""

import os
import re

import numpy as np
from every_call import every_call
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import ellipsa as el

EXAMPLES = int(os.environ.get("ELLIPSA_FUZZ", "15"))
SPECIAL = [
    np.nan,
    np.inf,
    -np.inf,
    0.0,
    -0.0,
    5e-324,
    1e-310,
    1e-300,
    1e300,
    1.7e308,
    -1.0,
    1.0,
    1e17,
]
ITEMS = 5

scales = st.sampled_from([1.0, 1e-150, 1e-75, 1e-20, 1e-8, 1e8, 1e20, 1e75, 1e150])


def is_square(array):
    return array.ndim >= 3 and array.shape[-1] == array.shape[-2]


@st.composite
def values_of(draw, array):
    """The same shape, with awkward numbers."""
    array, place = array.copy(), draw(st.integers(0, max(array.size - 1, 0)))
    kind = draw(st.sampled_from(["scale", "units", "special", "fill", "rank", "repeat"]))
    if kind == "scale":
        return array * draw(scales) ** (2 if is_square(array) and draw(st.booleans()) else 1)
    if kind == "units":
        units = np.array([draw(scales) for _ in range(array.shape[-1])])
        return array * units * (units[:, None] if is_square(array) else 1)
    if kind == "special":
        array.flat[place : place + 1] = draw(st.sampled_from(SPECIAL))
    elif kind == "fill":
        array[...] = draw(st.sampled_from(SPECIAL))
    elif kind == "rank" and is_square(array):
        column = array[..., :1] / 3
        array = column * column.swapaxes(-1, -2) + draw(st.sampled_from([0, 1e-17, 1e-14])) * array
    elif array.ndim > 1:
        array[:, 1:] = array[:, :1]
    return array


@st.composite
def shapes_of(draw, array):
    axis = draw(st.integers(0, array.ndim - 1))
    return draw(
        st.sampled_from(
            [
                array.take([], axis),
                array.take([0], axis),
                array.take(0, axis),
                array.take([0, 0, 0, 0, 0, 0, 0], axis),
                np.expand_dims(array, axis + 1),
                array[(slice(None), *[slice(0)] * (array.ndim - 1))],
                array.flat[0],
            ]
        )
    )


@st.composite
def arguments_of(draw, call):
    arguments = {name: array[:ITEMS] for name, array in call.arguments.items()}
    names = st.sampled_from(list(arguments))
    with np.errstate(all="ignore"):
        if draw(st.booleans()):
            scale = draw(scales)
            for name in draw(st.sets(names)):
                arguments[name] = arguments[name] * scale ** (
                    2 if is_square(arguments[name]) else 1
                )
        for name in draw(st.lists(names, max_size=3)):
            arguments[name] = draw(values_of(arguments[name]))
    if draw(st.integers(0, 4)) == 0:
        name = draw(names)
        arguments[name] = draw(shapes_of(arguments[name]))
    return arguments


@every_call
@seed(EXAMPLES)
@settings(
    max_examples=EXAMPLES, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(data=st.data())
def test_an_answer_or_a_clear_error(call, data):
    arguments = data.draw(arguments_of(call))
    try:
        results = call(**arguments)
    except (ValueError, el.ConvergenceError) as error:
        message = str(error)
    else:
        if not any(np.isnan(arguments.get(name, 0)).any() for name in call.takes_nan):
            assert not any(np.isnan(part).any() for part in results)
        return
    subjects = [
        *arguments,
        "item",
        "the problem",
        "batch shapes",
        "must have",
        "ellipsoid",
        "thick",
        "others",
        "dimension",
    ]
    assert re.search("|".join(subjects), message)
