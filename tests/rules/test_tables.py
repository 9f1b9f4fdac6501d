"""The examples' reader gives the clean table for a file as people save it, or names the cause."""

import numpy as np
import pandas as pd
import pytest
from support import example

CLEAN = "name,note,x,y\nnorth,ok,1.5,-2.25\n#1,see #41,0.125,3\nsouth,,1234.5,1e-3\n"
EXPECTED = [["north", 1.5, -2.25], ["#1", 0.125, 3], ["south", 1234.5, 0.001]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(content, columns=("name", "x", "y"), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return example("_tables").read_table(path, columns, labels=["name"], **options)

    return call


SAVED = {
    "clean": CLEAN,
    "European": EUROPEAN,
    "tabs and commas": EUROPEAN.replace(";", "\t"),
    "quoted commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "semicolons and points": CLEAN.replace(",", ";"),
    "aligned": "name   x  y\n north 1.5  -2.25 \n#1 0.125 3\nsouth 1234.5 1e-3",
    "title": 'Site; 3" mast, west\n\nColumns are name x y\n' + CLEAN,
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "comments": "# name,x,y\n" + CLEAN.replace("3\n#", "3 # m\n#") + "# the end, at last\n",
    "NumPy's header": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "case and spaces": CLEAN.replace("name,note,x,y", " Name, NOTE, X ,Y").replace(",1", ", 1"),
    "joined files": CLEAN.replace("south", "\ufeffname,note,x,y\nsouth"),
    "NumPy's header twice": "# " + CLEAN.replace("south", "# name,note,x,y\nsouth"),
    "spaces, joined": "name x y\nnorth 1.5 -2.25\nname x y\n#1 .125 3\nsouth 1234.5 1e-3",
    "a quote in a comment": CLEAN.replace(
        "south", '# note, "moved\n#Later, after lunch, a, b\nsouth'
    ),
    "a row commented out": CLEAN + "#north,,7,8\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a line break in a note": CLEAN.replace("ok", '"o\nk"'),
    "a true minus": CLEAN.replace("-2", "\N{MINUS SIGN}2"),
    "Windows": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
    "old Mac": CLEAN.replace("\n", "\r"),
    "a note in Latin-1": CLEAN.replace("ok", "é").encode("latin-1"),
    **{code: CLEAN.encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_file_gives_the_clean_table(read, name):
    assert read(SAVED[name]).to_numpy().tolist() == EXPECTED


def test_a_hash_comments_out_a_row_only_in_a_column_of_numbers(read):
    for text in ("x,y\n1,2\n#3,4\n# 5,6\n", "run,x,y\n0,1,2\n#0,3,4\n"):
        assert read(text, ["x", "y"]).to_numpy().tolist() == [[1, 2]]
    assert len(read("name,x,y\n4,1,2\n#5,3,4\n")) == 1
    assert len(read("name,x,y\n#4,1,2\n#5,3,4\n")) == 2
    assert len(read("note,x,y\nok,1,2\n#41,3,4\n", ["x", "y"])) == 2


def test_gaps_optional_columns_and_lines(read):
    table = read("title\nx,y\n1,\n\n2,#N/A\n3,4\n", ["x", "y", "t"], optional=["t"], gaps=["y"])
    expected = pd.DataFrame({"x": [1.0, 2, 3], "y": [np.nan, np.nan, 4]}, index=[3, 5, 6])
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header with a column name, x, y"),
        (CLEAN.replace(",y", ",y (mm)"), "no header with a column y$"),
        ("name,x,y\n", "no rows"),
        (CLEAN.replace("note", "X"), "line 1 has two columns x"),
        (CLEAN.replace("south", ""), "name in line 4 is empty"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has 5 cells, but the header has 4"),
        ("name x y power\na 1 2 900\nb 2 900\n", "line 3 has 3 cells, but the header has 4"),
        (CLEAN + "south,,1", "line 5 has 3 cells"),
        (CLEAN.replace("1.5", "#REF!"), "x in line 2 is '#REF!', not a"),
        ("x,y,name\n#REF!,1,a\n", "x in line 2 is '#REF!', not a"),
        (CLEAN.replace("1.5", "1e999"), "x in line 2 is '1e999', which is too large"),
        (CLEAN.replace("1234.5", '"1,234.5"'), "x in line 4 is '1,234.5', not a"),
        (EUROPEAN.replace("1234,5", "1.234"), "x in line 4 is '1.234', but the other numbers"),
        ('name,x,y\na,"1,234",987\n', "x in line 2 is '1,234', where ',' may separate thousands"),
        ("name;x;y\na;1.234;987\n", "may separate thousands"),
        ('name,x,y,note\na,1,2,"5 inch\nb,3,4,ok\n', "line 2 opens a quotation"),
        ('name,x,y,note\na,1,2,"5\n' + "b,3,4,ok\n" * 20_000, "quotation mark is never closed"),
        (CLEAN.replace("north", "é").encode("latin-1"), "name in line 2.*unknown encoding"),
        (b"PK\x03\x04\x14\x00", "workbook"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubtful_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_groups_from_a_spreadsheet(rng, run_example):
    scan = np.repeat(np.arange(9), 5)
    x, y = (rng.normal(size=(45, 2)) + scan[:, None]).round(2).T
    table = pd.DataFrame({"group": "$^$ #1", "scan": scan, "x": x, "y": y})
    plain = run_example("extended_group", table.to_csv(index=False))
    assert plain.startswith("$^$ #1: 5 members, 9 scans")
    saved = "Car park\n" + table.to_csv(index=False, sep=";", decimal=",")
    assert run_example("extended_group", saved) == plain
