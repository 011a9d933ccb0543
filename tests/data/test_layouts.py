"""The table is found among titles, row names, footers and other tables, and no observation is lost to them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mindist as md
from mindist.data.files import read_table
from mindist.data.moments import read_matrix, read_moments
from mindist.data.notices import collected
from mindist.data.sources import open_tables
from tests.data.writers import write_zip

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(content, name="a.txt"):
    Path(name).write_text(content)
    with collected() as said:
        table = read_table(Path(name))
    return table.astype(object).where(table.notna(), None).to_dict("list"), " ".join(said)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize(
    "columns",
    [
        {"column1": [1, 2, 3], "sex": ["f", "m", "f"], "wage": [10, 20, 30]},
        {"column1": [1, 2, 3], "wage": [10.5, 20, 30]},
        {"column1": ["ab", "cd", "ef"], "year": [2001, 2002, 2003], "sex": ["f", "m", "m"]},
        {"column1": ["ab", "cd", "ef"], "x": [None, 1.5, 2], "y": [1, 2, 3]},
    ],
)
def test_row_names_as_r_writes_them(columns, separator, quote):
    rows = [list(columns)[1:], *([str(name), *rest] for name, *rest in zip(*columns.values(), strict=True))]
    spelled = [
        [quote + c + quote if isinstance(c, str) else "NA" if c is None else str(c) for c in row] for row in rows
    ]
    assert read("\n".join(map(separator.join, spelled))) == (columns, "")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (",,x\na,b,1\nc,d,2\n", {"column1": ["a", "c"], "column2": ["b", "d"], "x": [1, 2]}),
        ("a,,x\nf,5,1\nm,6,2\n", {"a": ["f", "m"], "column2": [5, 6], "x": [1, 2]}),
        ("# g,x\nf,1\nm,2\n", {"g": ["f", "m"], "x": [1, 2]}),
        ("# x y\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("Output\ncountry,2020\nA,1.5\nB,2\n", {"country": ["A", "B"], "2020": [1.5, 2]}),
        ("country 2020 2021\nA 1 2\nB 3 4\n", {"country": ["A", "B"], "2020": [1, 3], "2021": [2, 4]}),
        ("bond,0.25,0.5,1\nA,1,2,3\n", {"bond": ["A"], "0.25": [1], "0.5": [2], "1": [3]}),
        ("Wages, by sex\n\nsex,x\nf,1\nm,2\n", {"sex": ["f", "m"], "x": [1, 2]}),
        ("g,x\n\nf,NA\nm,2\n\nf,3\n", {"g": ["f", "m", "f"], "x": [None, 2, 3]}),
        ("A survey of wages\n\n  x     y\n---  ----\n  1   2,5\n 10  -3,5\n", {"x": [1, 10], "y": [2.5, -3.5]}),
        ('"city" "x"\n"New York, NY" 1\n"a \\"b\\"" 2\n', {"city": ["New York, NY", 'a "b"'], "x": [1, 2]}),
        (
            "city      x  y\nNew York  1  2\nCleveland    4\nBaltimore 5  6\n",
            {"city": ["New York", "Cleveland", "Baltimore"], "x": [1, None, 5], "y": [2, 4, 6]},
        ),
        ("Data:   y      x\n   10.5   77\n   14.5   78\n", {"y": [10.5, 14.5], "x": [77, 78]}),
        (" a b   c\n 1 2   3\n 4 5   6\n", {"a": [1, 4], "b": [2, 5], "c": [3, 6]}),
        (
            '"t" "x"\n"a" 2020-01-01 10:00:00 1\n"b" NA 2\n',
            {"column1": ["a", "b"], "t": ["2020-01-01 10:00:00", "NA"], "x": [1, 2]},
        ),
        ("d x\n2020-03-16 .\n2020-04-11 0.5\n", {"d": ["2020-03-16", "2020-04-11"], "x": [None, 0.5]}),
        ("Wages in 2020\n\nc 2001 2002\nf 1 2\nm 3 4\n", {"c": ["f", "m"], "2001": [1, 3], "2002": [2, 4]}),
        ('x s\n4 "Smith, J"\n5 "Lee, K"\n', {"x": [4, 5], "s": ["Smith, J", "Lee, K"]}),
        ("Title\n,s\n1,a\n2,b\n3,c\n", {"column1": [1, 2, 3], "s": ["a", "b", "c"]}),
        ("Log wage\n1.5\n2\n", {"Log wage": [1.5, 2]}),
        ("wage\n1 250\n2 300\n", {"wage": [1250, 2300]}),
        ("My title\nname,x\nRegion 1,5\nRegion 2,6\n", {"name": ["Region 1", "Region 2"], "x": [5, 6]}),
        ('id,note\n1,"a\n\nb, c"\n2,d\n', {"id": [1, 2], "note": ["a\n\nb, c", "d"]}),
    ],
)
def test_headers(content, expected):
    assert read(content) == (expected, "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("f,10\nm,20\nf,30\n", "starts with an observation"),
        ("f,2000\nm,150\nf,3000\n", "starts with an observation"),
        ("ann,10.5\nbob,20\n", "starts with an observation"),
        ("2020-01-01,10\n2020-01-02,20\n", "starts with an observation"),
        ("x,y\n1,2,3\n1,4,5\n2,6,7\n", "starts with numbers"),
        ("1 2\n3 4\n5 6\n", "starts with numbers"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n10 11 12\n", "'4 5' has 2"),
        ("city x\nNew York 1\nRome 2\nOslo 3\n", "'New York 1' has 3"),
    ],
)
def test_no_observation_becomes_a_header_or_shifts(content, message):
    with pytest.raises(md.InputError, match=message):
        read(content)


def test_a_header_that_may_be_an_observation_is_announced():
    assert "is read as names" in read("ann,10\nbob,20\n")[1]


FRENCH = """This file was made from a database, in 2024.  It has
returns of 2 portfolios, by size.

Missing data are indicated by -99.99 or -999.


  Value Weighted Returns -- Monthly
,Lo 30,Hi 30
192607,   2.96, -99.99
192608,  -2.64,   1.10
192609,   -999,  10.50

  Annual Factors: January-December
,Lo 30,Hi 30
  1927,  29.47,  -2.04

Copyright 2024 The Authors
"""
FRENCH_TEXT = FRENCH.replace(",Lo 30,Hi 30", "         Lo 30   Hi 30").replace(",", " ")


@pytest.mark.parametrize("content", [FRENCH, FRENCH_TEXT])
def test_the_first_table_of_a_file_of_frenchs(content):
    table, said = read(content)
    assert table == {"column1": [192607, 192608, 192609], "Lo 30": [2.96, -2.64, None], "Hi 30": [None, 1.1, 10.5]}
    assert "Only the first table" in said and "2 of its cells are missing" in said
    write_zip("a.zip", **{"a.CSV": content.replace("\n", "\r\n")})
    sources = open_tables(md.Model(tables={"t": md.Table({"month": md.Column(kind="date")})}), "a.zip")
    assert sources.tables["t"]["month"].tolist() == pd.date_range("1926-07", periods=3, freq="MS").tolist()
    assert len(sources.warnings) == 2


@pytest.mark.parametrize("heading", [",Mom   ", "          Mom"])
def test_a_file_of_frenchs_with_one_factor(heading):
    rows = "19261103,    0.56\n19261104,  -99.99\n19261105,    1.15\n".replace(",", "," if "," in heading else "")
    table, said = read(f"It has one factor, made daily, from\nsix portfolios.\n\n{heading}\n{rows}\nCopyright 2024 A\n")
    assert table == {"column1": [19261103, 19261104, 19261105], "Mom": [0.56, -99.99, 1.15]} and "Copyright" in said


def test_eurostat():
    table, said = read("freq,unit,geo\\TIME_PERIOD\t2020 \t2021 \nA,PC,AT\t1.125 p\t: \nA,PC,NA\t: c\t-3 be\n", "a.tsv")
    keys = {"freq": ["A", "A"], "unit": ["PC", "PC"], "geo": ["AT", "NA"]}
    assert table == {**keys, "2020": [1.125, None], "2021": [None, -3]} and "flags (be, c, p)" in said


def test_the_world_bank():
    notes = ",,\n,,\nData from database: World Development Indicators,,\nLast Updated: 01/28/2025,,\n"
    table, said = read('Country Name,Code,2020 [YR2020]\nAruba,ABW,..\n"Korea, Rep.",KOR,1.5\n' + notes)
    assert table["2020 [YR2020]"] == [None, 1.5] and "Data from database" in said


@pytest.mark.parametrize("footer", ["Source: a bank, a city\n", "\nMade by hand\n", "Notes: two\nlines of them\n"])
def test_notes_leave_columns_numeric(footer):
    table, said = read("year,x\n2020,1\n2021,2\n2022,\n" + footer)
    assert table == {"year": [2020, 2021, 2022], "x": [1, 2, None]} and "from row 4" in said


def moments(content):
    Path("m.csv").write_text(content)
    with collected() as said:
        return read_moments(Path("m.csv")), " ".join(said)


@pytest.mark.parametrize(
    "content",
    [
        "name,value\nmean,0.5\nse,(0.021)\n",
        "mean,(0.021)\nsd,0.5\n",
        "mean,se\n0.5,(0.021)\n",
        "mean,se,sd\n0.5,(0.021),2\n",
        "name,value\nmean,0.5 (0.021)\nsd,2 (0.1)\n",
        "name,value\nmean,(0.021)\n",
        "name,estimate,se\nmean,(0.021),0.1\nsd,2,0.3\n",
    ],
)
def test_a_standard_error_is_no_negative_moment(content):
    with pytest.raises(md.InputError, match=r"\(0\.021\).*standard error"):
        moments(content)


@pytest.mark.parametrize(
    "content",
    [
        "name,value\nmean,0.5\n,(0.021)\nsd,2\n,(0.1)\n",
        "name,estimate,se\nmean,0.5,(0.021)\nsd,2,(0.1)\n",
        "mean,0.5,(0.021)\nsd,2,(0.1)\n",
        "mean,sd\n0.5,2\n(0.021),(0.1)\n",
    ],
)
def test_standard_errors_in_their_usual_places_are_left_out(content):
    found, said = moments(content)
    assert found == {"mean": 0.5, "sd": 2} and "standard errors in brackets" in said


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("share,5%\nmean,7\n", {"share": 0.05, "mean": 7}),
        ("share,mean\n5%,7\n", {"share": 0.05, "mean": 7}),
        ("name,value\n10%,1.5\n90%,3\n", {"10%": 1.5, "90%": 3}),
        ("10%,1.5\n90%,3\n", {"10%": 1.5, "90%": 3}),
        (",0\nmean,1.5\nsd,3\n", {"mean": 1.5, "sd": 3}),
        ('"x"\n"mean" 1.5\n"sd" 3\n', {"mean": 1.5, "sd": 3}),
        ("name,value\n1.1,2\n1.10,3\n", {"1.1": 2, "1.10": 3}),
        ("mean 1.5\nsd 3\n", {"mean": 1.5, "sd": 3}),
        ("name,value\nmean,1.5\nSource: Table 2,\n", {"mean": 1.5}),
    ],
)
def test_more_forms_of_moments(content, expected):
    assert moments(content)[0] == expected


def test_a_covariance_may_be_negative_in_brackets_and_come_from_r():
    Path("c.txt").write_text('"a" "b"\n"a" 2 (0.5)\n"b" (0.5) 1\n')
    matrix = read_matrix(Path("c.txt"))
    assert list(matrix.index) == list(matrix) == ["a", "b"]
    np.testing.assert_array_equal(matrix, [[2, -0.5], [-0.5, 1]])


def test_a_matrix_finds_its_names_among_other_text():
    Path("c.csv").write_text("note,b,a,name\nx,0.5,2,a\ny,1,0.5,b\n")
    assert read_matrix(Path("c.csv")).to_dict() == {"a": {"a": 2, "b": 0.5}, "b": {"a": 0.5, "b": 1}}


@pytest.mark.parametrize(
    ("content", "message"), [("b,0.5,1\nTotal,2.5,1.5\n", "must be square"), ("b,0.5,#DIV/0!\n", "'b' of .* row 2")]
)
def test_a_matrix_that_cannot_be_read_is_named(content, message):
    Path("c.csv").write_text("name,a,b\na,2,0.5\n" + content)
    with pytest.raises(md.InputError, match=message):
        read_matrix(Path("c.csv"))
