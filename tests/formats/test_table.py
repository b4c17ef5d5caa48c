import doctest
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epochwatch.errors import InputError
from epochwatch.formats.tables import table as module
from epochwatch.formats.tables.table import LATITUDE, NAME, Column, read_matrix, read_table
from epochwatch.times import DAY, parse_time

POINTS = [NAME, Column("x"), Column("y"), Column("z", required=False)]
LAYOUTS = [("name", "x", "y"), ("name", "x", "y", "z")]
CLEAN = "name,x,y\nDüsä,5154.125,-3.25\n007,16324.5,4.5\n"
SEMICOLONS = CLEAN.replace(",", ";")


def read(text, columns=POINTS, **options):
    return read_table(text.encode() if isinstance(text, str) else text, "p.csv", columns, **options)


def column(heading, *cells):
    return read(
        "\n".join([f"name;{heading}", *(f"P{at};{cell}" for at, cell in enumerate(cells))]), [NAME, Column("v")]
    )


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "split accents": CLEAN.replace("ü", "u\u0308"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "bars": CLEAN.replace(",", "|"),
    "markdown": "| name | x | y |\n|---|--:|--:|\n| Düsä | 5154.125 | -3.25 |\n| 007 | 16324.5 | 4.5 |\n",
    "spaces": CLEAN.replace(",", "   "),
    "spaces, decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "spaces, units": "Point X (m) Y (m)\nDüsä 5154.125 -3.25\n007 16324.5 4.5",
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": 'name,x,y\n"Düsä","5154,125","-3,25"\n"007","16324,5","4,5"',
    "thousands points": "name;x;y\nDüsä;5.154,125;-3,25\n007;16.324,5;4,5",
    "thousands spaces": "name;x;y\nDüsä;5\u00a0154,125;-3,25\n007;16 324,5;4,5",
    "true minus": CLEAN.replace("-", "−"),
    "accounting": CLEAN.replace("-3.25", "(3.25)"),
    "trailing minus": CLEAN.replace("-3.25", "3.25-"),
    "units in cells": CLEAN.replace(",y", ",y (m)").replace("-3.25", "-3.25 m"),
    "exponents": CLEAN.replace("4.5\n", "0.45D+01\n"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "titles": "Survey of x, spring\nName,Slope\n\n# by: us\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "total": CLEAN + "Total,21478.625,1.25\n",
    "repeated header": CLEAN + "name,x,y\n",
    "case, alias, order": "Y , Remark, X ,POINT\n-3.25,,5154.125,Düsä\n4.5,new,16324.5,007",
    "units in headings": "name,x [mm],y_cm\nDüsä,5154125,-325\n007,16324500,450",
    "row of units": "name,x,y\n,km,(mm)\nDüsä,5.154125,-3250\n007,16.3245,4500",
    "row of dashes": CLEAN.replace("y\n", "y\n,-,-\n"),
    "line break in a remark": 'name,note,x,y\nDüsä,"one\ntwo",5154.125,-3.25\n007,,16324.5,4.5',
    "stray quote": 'name,x,y,note\nDüsä,5154.125,-3.25,"bolt\n007,16324.5,4.5,',
    "no header": CLEAN.partition("\n")[2],
    "title but no header": "Spring survey\n" + SEMICOLONS.partition("\n")[2].replace(".", ","),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_result(spelling):
    table = read(SPELLINGS[spelling], headerless=LAYOUTS)
    assert table.names() == ["Düsä", "007"]
    assert table.lengths("x") == pytest.approx([5154.125, 16324.5])
    assert table.lengths("y") == pytest.approx([-3.25, 4.5])
    assert "z" not in table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "p.csv: the file is empty"),
        ("name,x,y\n", "no rows below the header on line 1"),
        ("title\nname,x\nA,1", "line 2: the column `y` is missing"),
        ("Punkt,Hoch,Rechts\nA,1,2", "no header was found"),
        ("name,x,y,x\nA,1,2,3", "2 columns are headed 'x'"),
        ("name,x,y\nA,1,5,2,5", "line 2: the row has 5 cells where 3 are expected"),
        ("name x y z\nA 1 2", "line 2: the row has 3 cells"),
        ("name,x,y\nA,1,2\n\nA,3,4", "line 4: 'A' is a duplicate of line 2"),
        ("name,x,y\nA,,2", "line 2: `x` is empty"),
        ("name,x,y\nA,-,-\nB,1,2", "line 2: '-' under `x` is not a number"),
        ("name,x,y\nA,nan,2", "'nan' under `x` is not a number"),
        ("name,x,y\nA,1e999,2", "is too large"),
        ("x,name,y\n#REF!,A,2", "'#REF!' under `x` is not a number"),
        ('name,x,y\nA,"1,234",2', "may mean 1.234 or 1234"),
        ("name;x;y\nA;1.234;2\nB;7,5;2", "may mean 1.234 or 1234"),
        ("name,x (deg),y\nA,1,2", "is not one of length"),
        (b"PK\x03\x04rest", "damaged or cut short"),
        (bytes(range(256)), "binary data"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message):
    with pytest.raises(InputError, match=message):
        table = read(text, headerless=LAYOUTS)
        table.names(), table.lengths("x")


@pytest.mark.parametrize(("name", "encoding"), [("Лула Вимаде", "cp1251"), ("Θεσσαλονίκη", "cp1253")])
def test_a_code_page_is_guessed_and_the_guess_is_told(name, encoding):
    table = read(f"name,x,y\n{name},1,2".encode(encoding))
    assert table.names() == [name]
    assert encoding in table.notes[0]


def test_case_tells_h_from_capital_h_and_order_does_when_case_is_lost():
    columns = [Column("h"), Column("H")]
    assert read("H,h\n1,2", columns).cells == {"h": ["2"], "H": ["1"]}
    same = read("H,H\n1,2", columns)
    assert same.cells == {"h": ["1"], "H": ["2"]}
    assert "h and then H" in same.notes[0]
    with pytest.raises(InputError, match="`h` is missing"):
        read("name,H\nA,1", columns)


def test_blanks_are_nan_only_where_allowed():
    assert np.isnan(column("v", "", "n/a", "1").numbers("v", blank=True)).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("v", "-48,51"), ("v", "48°30′36″S"), ("v", "-48 30 36"), ("v", "W 48°30.6'"), ("v (gon)", "-53.9")],
)
def test_angles_in_any_notation(heading, cell):
    assert column(heading, cell).angles("v") == pytest.approx([-48.51])


def test_sixty_minutes_are_no_angle():
    with pytest.raises(InputError, match="minutes and seconds"):
        read("name,lat\nA,48 61 00", [NAME, LATITUDE]).angles("lat")


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-02-13"),
        ("2024/2/1", "2024/2/13"),
        ("01/02/2024", "13/02/2024"),
        ("2/1/2024", "2/13/2024"),
        ("1. 2. 2024",),
        ("1 Feb 2024",),
        ("01-FEB-24",),
        ("February 1, 2024",),
        ("20240201",),
        ("2024-032",),
        ("45323",),
        ("60341",),
    ],
)
def test_a_date_is_put_where_the_caller_wants_it_in_its_day(cells):
    assert column("v", *cells).times("v", time_of_day=DAY / 2)[0] == parse_time("2024-02-01T12:00")


@pytest.mark.parametrize(
    "cell",
    ["2024-02-01T18:00:00Z", "2024-02-01 19:00+01:00", "1.2.2024 6:00 PM", "20240201T180000", "1706810400", "45323,75"],
)
def test_times_are_utc(cell):
    assert column("v", cell).times("v", time_of_day=DAY / 2)[0] == parse_time("2024-02-01T18:00")


def test_a_rounded_decimal_year_stays_in_its_day():
    assert column("v", "2019.0027").times("v")[0] == parse_time("2019-01-02")


def test_an_open_order_of_day_and_month_is_refused_unless_the_heading_settles_it():
    with pytest.raises(InputError, match=r"line 2: '01/02/2024' .* may be day/month or month/day"):
        column("v", "01/02/2024", "02/02/2024").times("v")
    assert column("v (mm/dd/yyyy)", "01/02/2024").times("v")[0] == parse_time("2024-01-02")


def test_a_matrix_may_be_triangular_and_titled():
    assert read_matrix(b"Cofactors\n1,5\n0,25 2\n", "q") == [[1.5], [0.25, 2.0]]
    assert read_matrix(b"1,0\n0,2\n", "q") == [[1.0, 0.0], [0.0, 2.0]]
    with pytest.raises(InputError, match="q, line 2: 'x' is not a number"):
        read_matrix(b"1 0\n0 x\n", "q")


def test_the_example_in_the_docstring():
    assert doctest.testmod(module) == (0, 2)


PIECES = st.sampled_from([*',;\t |"\n\n\r#.-:/()°−e', "name", "x", "y", "1", "25", "2024", "000", "mm", "sep=", "\x00"])


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    st.sampled_from([b"", b"name,x,y\n", b"name;x;y\nA;1;", b"name x y\nA 1 ", b"\xff\xfe"]),
    st.binary(max_size=60) | st.text(max_size=30).map(str.encode) | st.lists(PIECES).map("".join).map(str.encode),
)
def test_any_bytes_give_finite_values_or_an_input_error(start, rest):
    with suppress(InputError):
        assert all(np.isfinite(row).all() for row in read_matrix(start + rest, "p"))
    with suppress(InputError):
        table = read(start + rest, headerless=LAYOUTS)
        for accessor in (table.numbers, table.lengths, table.angles, table.times):
            with suppress(InputError):
                assert np.isfinite(accessor("y")).all()


def test_a_row_that_is_taken_for_a_comment_gets_a_note():
    table = read_table(b'name,x,y\n#5,1,2\n# 6,1,2\n"#7",3,4\n#remark\n', "a.csv", POINTS)
    assert table.names() == ["#7"]
    assert [note.partition(":")[0] for note in table.notes] == ["a.csv, line 2"]
