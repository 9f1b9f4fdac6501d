from pathlib import Path

import numpy as np

from ellipsa.conjunction import Encounter, read_cdm

from . import Call, definite, numbers, vectors

MESSAGE = Path(__file__).parents[3] / "examples/message.cdm"
ORBITS = {
    "state1": vectors(6) + np.array([64, 0, 0, 0, 8, 0]),
    "cov1": definite(3),
    "state2": vectors(6) + np.array([64, 4, 0, 0, 0, 8]),
    "cov2": definite(3),
    "radius": numbers(0.1, 3),
    "spin": numbers(0, 1) / 64,
}


def parts(e):
    return e.miss, e.cov, e.basis, e.radius, e.time_offset, e.repaired, e.nonlinearity


def in_frame(frame, post):
    return lambda **arguments: post(Encounter(**arguments, cov_frame=frame))


CALLS = [
    Call("Encounter", in_frame("rtn", parts), ORBITS),
    Call("Encounter.probability", in_frame("state", Encounter.probability), ORBITS),
    Call("Encounter.max_probability", in_frame("rtn", Encounter.max_probability), ORBITS),
    Call(
        "conjunction.read_cdm",
        lambda radius: parts(read_cdm(MESSAGE, radius)),
        {"radius": numbers(1, 20)},
    ),
]

VALUES = [Encounter(**ORBITS, cov_frame="rtn")]
