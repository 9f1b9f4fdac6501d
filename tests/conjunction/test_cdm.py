"""Conjunction data messages, as they are sent, saved and spoiled."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from catalog.conjunction import MESSAGE, parts
from every_call import assert_same
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ellipsa as el
from ellipsa.conjunction import Encounter, read_cdm

KVN = MESSAGE.read_text()
FIELDS = re.findall(r"^(\w+) = (.*?)(?: \[(.*)\])?$", KVN, re.MULTILINE)
XML = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<cdm xmlns="urn:ccsds:schema:ndmxml"><body>\n'
    "<COMMENT>HBR = 12 [m]</COMMENT><COLLISION_PROBABILITY/>\n"
    + "".join(f'<{key} units="{unit}"> {value} </{key}>\n' for key, value, unit in FIELDS[1:])
    + "</body></cdm>\n"
)
NO_RADIUS = KVN.replace("COMMENT HBR = 12 [m]\n", "")


def by_hand(spin=0):
    def both(*keys):
        return np.array([[float(v) for k, v, _ in FIELDS if k == key] for key in keys]).T

    states = 1e3 * both("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    covs = both("CR_R", "CT_R", "CT_T", "CN_R", "CN_T", "CN_N")[
        :, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]
    ]
    return parts(Encounter(states[0], covs[0], states[1], covs[1], 12, cov_frame="rtn", spin=spin))


def with_value(key, value, count=1, text=KVN):
    return re.sub(rf"^{key} = .*$", f"{key} = {value}", text, count=count, flags=re.MULTILINE)


@pytest.fixture
def save(tmp_path):
    def write(content, name="sent.cdm"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


FORMS = {
    "plain": KVN,
    "windows": "\ufeff" + KVN.replace("\n", "\r\n") + "\x1a",
    "old mac": KVN.replace("\n", "\r"),
    "utf-16": KVN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + KVN).encode("utf-16-be"),
    "code page": KVN.replace("EXAMPLE DEBRIS", "Débris…").encode("cp1252"),
    "lower case": KVN.lower(),
    "spaces": KVN.replace(" = ", "\t=\xa0 ").replace("\n", " \n\n  ").replace("[km]", "[ km ]"),
    "no spaces": KVN.replace(" = ", "=").replace(" [", "["),
    "no units": re.sub(r" \[.*\]", "", KVN),
    "caret": KVN.replace("**", "^"),
    "other keys": KVN.replace("\nX =", "\nSEDR = NaN [W\nOBS_USED =\nCOMMENT X = 5\nprose\nX ="),
    "space-track comment": KVN.replace("COMMENT HBR", "COMMENT =HBR"),
    "second covariance": KVN.replace("\nX =", "\nALT_COV_REF_FRAME = ITRF\nCX_X = 1\nX ="),
    "repeated line": re.sub(r"\nX = .*", r"\g<0>\g<0>", KVN),
    "second object first": "OBJECT = ".join(np.array(KVN.split("OBJECT = "))[[0, 2, 1]]),
    "xml": XML,
    "xml in utf-16": ("\n " + XML.replace("UTF-8", "UTF-16")).encode("utf-16"),
    "xml with a prefix": re.sub(r"<(/?)(\w)", r"<\1n:\2", XML).replace("xmlns", "xmlns:n"),
    "xml in a code page": XML.replace("EXAMPLE DEBRIS", "Débris").encode("latin-1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_encounter(save, form):
    assert_same(parts(read_cdm(save(FORMS[form]))), by_hand())


@pytest.mark.parametrize("frame", ["ITRF", "ITRF-97", "ITRF2014", "GCRF", "TEME"])
def test_frames(save, frame):
    found = read_cdm(save(KVN.replace("EME2000", frame)))
    assert_same(parts(found), by_hand(7.292115e-5 * frame.startswith("ITRF")))


BAD = {
    "X of OBJECT1 has the unit 'm', not 'km'": KVN.replace("[km]", "[m]", 1),
    "CT_T of OBJECT1 has the unit": with_value("CT_T", "1 [km**2]"),
    "X of OBJECT1 is '2570,098000', which is no finite": KVN.replace(".", ","),
    "Y of OBJECT1 is 'NaN'": with_value("Y", "NaN"),
    "Y of OBJECT1 is '1_0'": with_value("Y", "1_0"),
    "Y of OBJECT1 is '1e999'": with_value("Y", "1e999"),
    "Y of OBJECT1 is too large": with_value("Y", "1e308"),
    r"Y of OBJECT1 is '1{40}\.\.\.'": with_value("Y", "1" * 900_000 + "x"),
    "Z of OBJECT1 is ''": with_value("Z", "[km]"),
    "X of OBJECT1 has two values": KVN.replace("\nX =", "\nX = 1\nX =", 1),
    "REF_FRAME of OBJECT1 has two values": KVN.replace("\nX =", "\nREF_FRAME = ITRF\nX =", 1),
    "REF_FRAME of OBJECT1 is 'RTN'": KVN.replace("EME2000", "RTN"),
    "REF_FRAME is 'ITRF' for OBJECT1, but": KVN.replace("EME2000", "ITRF", 1),
    "Z_DOT of OBJECT1 is missing": KVN.replace("Z_DOT", "COMMENT Z_DOT", 1),
    "CNDOT_NDOT of OBJECT2 is missing": KVN[: KVN.rindex("CN_N = ") + 9],
    "OBJECT = OBJECT2 is missing": KVN[: KVN.index("OBJECT = OBJECT2")],
    "OBJECT = OBJECT1 is missing": "",
    "OBJECT is 'OBJECT3'": KVN.replace("OBJECT2", "OBJECT3"),
    "CCSDS_CDM_VERS begins a second message": KVN + "\ufeff" + KVN[:40],
    "OBJECT begins a second message": KVN + KVN.partition("\n")[2],
    "ALT_COV_TYPE": KVN.replace("CR_R =", "ALT_COV_TYPE = XYZ\nCX_X ="),
    "ask for KVN or XML": '[{"CDM_ID": "1", "SAT1_X": "2570.098"}]',
    "byte-order mark": KVN.encode("utf-16-le"),
    "CT_T of OBJECT1 .* unknown covariance": with_value("CT_T", "4.068e15"),
    "larger than 1 MiB": KVN + " " * 2**20,
    "DOCTYPE": XML.replace("?>", '?><!DOCTYPE cdm [<!ENTITY a "b">]>'),
    "NUL": XML.encode("utf-16-le"),
    "XML is cut short": XML[:-20],
    "HBR is stated nowhere: pass radius": NO_RADIUS,
    "HBR is stated for one object only": NO_RADIUS.replace("\nX =", "\nHBR = 4\nX =", 1),
    "HBR of the message is a negative radius": KVN.replace("HBR = 12", "HBR = -12"),
    "HBR of the message has the unit 'km'": KVN.replace("HBR = 12 [m]", "HBR = 12 [km]"),
    r"covariance of OBJECT1 \(CR_R to CN_N\) is not positive": with_value("CR_R", "-5"),
    "state of OBJECT1 .* no orbital plane": re.sub(r"(._DOT) = .*", r"\1 = 0", KVN, count=3),
    "encounter has no relative velocity": re.sub(r"(._DOT) = .*", r"\1 = 4", KVN),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_named_with_its_key_or_becomes_nan(save, cause):
    paths = [MESSAGE, save(BAD[cause]), MESSAGE]
    for given_ in paths, paths[1]:
        with pytest.raises(ValueError, match=f"^{re.escape(str(paths[1]))}: .*{cause}"):
            read_cdm(given_)
    with el.options(invalid="nan"):
        found = read_cdm(paths).probability()
    assert_array_equal(found, read_cdm(MESSAGE).probability() * np.array([1, np.nan, 1]))


@pytest.mark.parametrize(
    ("header", "own", "radius"),
    [
        ("EFFECTIVE_HBR = 7 [m]", "HBR = 1", 7),
        ("comment effective hbr = 7", "", 7),
        ("HBR = NaN\nCOMMENT HBR = 7\nCOMMENT HBR was agreed", "", 7),
        ("HBR = 0", "HBR = 4 [m]", 8),
        ("HBR = [m]", "COMMENT Operator Hard Body Radius = 2.5 [m]\nAREA_PC = 9", 5),
    ],
)
def test_the_stated_radius(save, header, own, radius):
    text = NO_RADIUS.replace("TCA", f"{header}\nTCA").replace("\nX =", f"\n{own}\nX =")
    assert read_cdm(save(text)).radius == radius


@pytest.mark.parametrize("name", ["HBR", "Operator Hard Body Radius"])
def test_comments_before_both_objects_are_their_own_radii(save, name):
    kvn = re.sub(r"OBJECT = OBJECT(\d)", rf"COMMENT {name} = \1 [m]\nCOMMENT\n\n\g<0>", NO_RADIUS)
    xml = XML.replace("<COMMENT>HBR = 12 [m]</COMMENT>", "")
    xml = re.sub(r"<OBJECT .*OBJECT(\d)", rf"<COMMENT>{name} = \1</COMMENT>\g<0>", xml)
    assert read_cdm([save(kvn, "kvn"), save(xml, "xml")]).radius.tolist() == [3, 3]


def test_a_given_radius_broadcasts_and_the_stated_one_is_not_read(save):
    paths = [save(KVN.replace("HBR = 12", "HBR = large")), MESSAGE]
    assert_array_equal(read_cdm(paths, [[1], [2], [3]]).radius, [[1, 1], [2, 2], [3, 3]])
    with pytest.raises(ValueError, match=r"paths \(2,\), radius \(3,\)"):
        read_cdm(paths, [1, 2, 3])
    with pytest.raises(ValueError, match=r"^radius\[1\] is negative"):
        read_cdm(paths, [1, -2])


def test_repair_is_passed_on(save):
    zeros = re.sub(r"\n(C[RTN]_[RTN]) = .*", r"\n\1 = 0", KVN)
    text = with_value("CT_R", 100.9, text=with_value("CT_T", 100, text=zeros))
    path = save(with_value("CR_R", 100, text=with_value("CR_R", 0.01, 2, text)))
    with pytest.raises(ValueError, match=r"sent.cdm: the encounter .* repair=True"):
        read_cdm(path)
    assert read_cdm(path, repair=True).repaired


def test_zero_covariances_draw_one_warning(save):
    zeros = re.sub(r"\n(C[RTN]_[RTN]) = .*", r"\n\1 = 0", KVN, count=6)
    paths = [MESSAGE, save(zeros, "first"), save(zeros, "second")]
    with pytest.warns(UserWarning, match=r"2 of 3 files, first in \S*first:") as warned:
        assert np.all(read_cdm(paths).probability() > 0)
    assert [warning.filename for warning in warned] == [__file__]


def test_the_kinds_of_paths(tmp_path, capsys):
    for one in MESSAGE, str(MESSAGE), os.fsencode(MESSAGE):
        assert read_cdm(one).batch_shape == ()
    for many in [MESSAGE], MESSAGE.parent.glob("*.cdm"), np.array([str(MESSAGE)]):
        assert read_cdm(many).batch_shape == (1,)
    assert read_cdm([]).probability().shape == (0,)
    with MESSAGE.open() as file:
        for wrong in 0, [MESSAGE, 0], file:
            with pytest.raises(TypeError, match="must be a path"):
                read_cdm(wrong)
    for absent in tmp_path / "none", tmp_path:
        with el.options(invalid="nan"), pytest.raises(OSError, match=re.escape(absent.name)):
            read_cdm([MESSAGE, absent])
    read_cdm([MESSAGE] * 3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_a_file_cut_anywhere_is_refused_or_read_rightly(save):
    expected = read_cdm(MESSAGE).probability()
    with el.options(invalid="nan"):
        found = read_cdm([save(KVN[:end], str(end)) for end in range(0, len(KVN), 3)]).probability()
    assert set(found[~np.isnan(found)]) == {expected}


JUNK = st.one_of(
    st.binary(max_size=8),
    st.sampled_from([*KVN.encode().splitlines(True), b"=", b"[", b"<", b"&", b"\0", b"e300", b"-"]),
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 7, 200]), JUNK), max_size=4)


@seed(0)
@settings(max_examples=500, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(list(FORMS.values())), EDITS)
def test_any_spoiled_file_gives_a_probability_or_a_named_error(save, content, edits):
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for place, length, junk in edits:
        start = int(place * len(content))
        content[start : start + length] = junk
    path, message = save(bytes(content)), ""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "an object's covariance is all zeros")
        try:
            read_cdm(path)
        except ValueError as error:
            message = str(error)
        with el.options(invalid="nan"):
            found = read_cdm([path, MESSAGE]).probability()
    assert found[1] == read_cdm(MESSAGE).probability()
    if message:
        assert message.startswith(f"{path}: ") and len(message) < 500 and np.isnan(found[0])
    else:
        assert 0 <= found[0] <= 1


def test_the_example_reads_a_folder_and_goes_on_past_a_bad_file(save, tmp_path):
    save(KVN, "near.cdm")
    save(KVN[:900], "cut.cdm")
    save(with_value("Z", "6291.498"), "far.cdm")
    command = [sys.executable, MESSAGE.parent / "conjunctions.py", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    assert re.search(r"2 of 3 files read.*\d +near.cdm.*! +far.cdm", result.stdout, re.DOTALL)
    nothing = subprocess.run([*command, "--radius=0"], capture_output=True, cwd=tmp_path)
    assert nothing.returncode == 0, nothing.stderr
    assert re.search(r"skipped: \S*cut.cdm: OBJECT = OBJECT2 is missing", result.stderr)


@pytest.mark.skipif("ELLIPSA_MESSAGES" not in os.environ, reason="needs published messages")
@pytest.mark.filterwarnings("ignore:an object's covariance is all zeros")
def test_the_reference_numbers_of_published_messages():
    """ELLIPSA_MESSAGES is a folder with the messages of NASA's CARA Analysis Tools and Orekit."""

    def read(pattern):
        return read_cdm(next(Path(os.environ["ELLIPSA_MESSAGES"]).rglob(pattern)), 10)

    hubble = read("000020580_conj_000002017_*")
    assert_allclose(hubble.probability(), 1.86223353e-5, rtol=3e-9)
    assert_allclose(hubble.nonlinearity, 1.898280, rtol=3e-7)
    found = [read(f"CDMExample_issue{n}.xml").probability(log=True) for n in (1319, 1458)]
    assert_allclose(found, [-10.5828972177, -1.3834079978], rtol=0, atol=1e-10)
