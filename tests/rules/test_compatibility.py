"""Programs and pickles written against a release keep working.

`make record` runs this file, which records new public names and stores the pickles of a new format
or type. It never changes what is already recorded.
"""

import functools
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from catalog import collect
from every_call import properties
from numpy.testing import assert_array_equal

import ellipsa as el
from ellipsa._kernel import Kernel
from ellipsa._options import chunk_settings
from ellipsa._random import _draw_from_value
from ellipsa._value import _TYPES, FORMAT, Value

STORED = Path(__file__).parents[1] / "stored"
SIGNATURES = STORED / "signatures.json"
#: Private base classes that are recorded, and a class that has each of their members.
HEIRS = {"_Estimates": "TruncatedState", "ObserverTrack": "SetTrack"}


def describe(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    mark = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**", parameter.KEYWORD_ONLY: "+"}
    return mark.get(parameter.kind, "") + parameter.name + default.replace(" ", "")


def members(owner, prefix):
    """Yield each public name with its parameters, where + marks one that is keyword-only."""
    inherited = () if inspect.ismodule(owner) else (*dir(tuple), *dir(ArithmeticError))
    for name in getattr(owner, "__all__", None) or dir(owner):
        if name.startswith("_") or name in inherited:
            continue
        member = getattr(owner, name)
        if inspect.ismodule(member) or inspect.isclass(member):
            yield from members(member, f"{prefix}{name}.")
        takes_arguments = callable(member) and member is not el.ConvergenceError
        parameters = inspect.signature(member).parameters.values() if takes_arguments else ()
        yield prefix + name, " ".join(map(describe, parameters))


def interface():
    found = dict(members(el, ""))
    for module in (el.plot, el.reference):
        found.update(members(module, module.__name__.removeprefix("ellipsa.") + "."))
    for name, kind in _TYPES.items():  # results and states, which users meet but do not make
        found.update(members(kind, f"{name}."))
    return found


def recorded_names():
    for name, recorded in json.loads(SIGNATURES.read_text()).items():
        owner, dot, member = name.partition(".")
        yield HEIRS.get(owner, owner) + dot + member, recorded


def test_every_recorded_name_keeps_its_signature():
    found = interface()
    for name, recorded in recorded_names():
        old, new = recorded.split(), found[name].split()
        assert [word for word in new if word in old] == old, name
        assert all("=" in word or word[0] == "*" for word in new if word not in old), name
        positional = [word for word in old if word[0] not in "+*"]
        assert new[: len(positional)] == positional, name


def test_every_public_name_is_recorded():
    assert set(interface()) == set(dict(recorded_names()))


def nested(value):
    yield value
    for _, part, _ in value._parts():
        if isinstance(part, Value):
            yield from nested(part)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.pickle")), ids=lambda path: path.stem)
def test_stored_pickles_open_whole(path):
    for value, recorded in pickle.loads(path.read_bytes()):
        found = dict(properties(value))
        for name, expected in recorded.items():
            np.testing.assert_allclose(
                found[name], np.array(expected), rtol=1e-9, atol=1e-9, err_msg=name
            )


@pytest.mark.parametrize("version", range(1, FORMAT))
def test_a_value_of_an_older_format_has_only_the_present_fields(version):
    for old, _ in pickle.loads((STORED / f"format-{version}.pickle").read_bytes()):
        for part in nested(old):
            assert set(part._settings) <= set(vars(part))
            assert set(vars(part)) <= {"_batch_shape", *part._fields, *part._settings}
        assert pickle.loads(pickle.dumps(old)) == old


@pytest.mark.parametrize("version", range(1, FORMAT))
def test_estimators_of_an_older_format_go_on_from_their_tracks(version):
    stored = [
        value for value, _ in pickle.loads((STORED / f"format-{version}.pickle").read_bytes())
    ]
    pairs = [
        (estimator, track)
        for estimator in stored
        for track in stored
        if type(track) is getattr(estimator, "_track_type", None)
    ]
    assert len({type(track) for _, track in pairs}) == 4
    for estimator, track in pairs:
        missing = np.full(getattr(estimator, "observation", np.eye(2)).shape[-2], np.nan)
        state = estimator.update(track.final, missing)
        assert_array_equal(state.ellipsoid.center, track.ellipsoid[:, -1].center)
        if not isinstance(track, el.SetTrack | el.TruncatedTrack):
            continue
        z = np.zeros((1, len(missing)))
        later = estimator.run(track.final, z)
        assert estimator.update(estimator.predict(track.final), z[0]) == later.final
        if version < 3:
            assert track.accepted.shape == (*track.consistent.shape, 0)
            assert not np.stack([track.final, later.final]).accepted[0].any()
        again = estimator.run(track.final, np.repeat(z, track.consistent.shape[-1], axis=0))
        assert np.stack([track, again])[1] == again


def test_the_calls_that_lazy_values_of_format_1_store_give_what_they_gave():
    """The file has the task of one chunk for every kernel of that release, under each option.

    That release took the points of a scan as given, so they are given in the present order.
    """
    tasks = pickle.loads((STORED / "format-1-lazy-calls.tasks").read_bytes())
    assert len(tasks) > 150
    # That filter took too much variance for a gentle cut: its Gaussian has since been corrected.
    corrected = {(126, output) for output in (0, 1, 5, 6)}
    for i, (task, arguments, recorded) in enumerate(tasks):
        for j, (found, expected) in enumerate(zip(task(*arguments), recorded, strict=True)):
            if (i, j) in corrected:
                assert found.shape == expected.shape
                continue
            # Across a singular covariance, which is now rounded up, a distance is vast but finite.
            found = np.where((expected == np.inf) & (found > 1e8), expected, found)
            assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_a_stored_call_may_lack_inputs_that_were_appended_since():
    prior, z = el.ExtendedObject([0, 0, 1, 1, 0], np.eye(5) / 16), np.ones(2)
    blocks = prior.mean, prior.cov, z, np.eye(2)
    wholes = (*(block.shape for block in blocks), None, None)  # without sensor and clutter
    task = Kernel("extended_update").run_chunk
    mean, _ = task([0.0] * 8, chunk_settings(), wholes, (), (), *blocks)
    assert_array_equal(mean, prior.update(z, np.eye(2)).mean)


def test_stored_draws_on_an_interval_are_those_of_format_1():
    law = el.TruncatedGaussian([0], [[1]], el.Ellipsoid.ball([7.5], 0.5))
    task = functools.partial(_draw_from_value, el.TruncatedGaussian.rvs, law._outline())
    released = [7.042482791542182, 7.1323115943583, 7.114313797293117]
    np.testing.assert_allclose(
        task((3,), 0, *(leaf for leaf, _ in law._leaves()))[:, 0], released, rtol=1e-12
    )


def types_without_a_pickle():
    paths = STORED.glob(f"format-{FORMAT}[-.]*")
    stored = [value for path in paths for value, _ in pickle.loads(path.read_bytes())]
    concrete = {kind for kind in _TYPES.values() if not kind.__subclasses__()}
    return concrete - {type(part) for value in stored for part in nested(value)}


def test_the_current_format_has_a_pickle_of_every_type():
    assert not types_without_a_pickle()


if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    before = json.loads(SIGNATURES.read_text()) if SIGNATURES.exists() else {}
    SIGNATURES.write_text(json.dumps(interface() | before, indent=0, sort_keys=True) + "\n")
    if missing := types_without_a_pickle():
        values = [value[1:3] for value in collect("VALUES")]
        if (path := STORED / f"format-{FORMAT}.pickle").exists():
            path = path.with_stem("-".join([path.stem, *sorted(kind.__name__ for kind in missing)]))
            values = [value for value in values if missing & set(map(type, nested(value)))]
        records = [(v, {name: part.tolist() for name, part in properties(v)}) for v in values]
        path.write_bytes(pickle.dumps(records, protocol=4))
