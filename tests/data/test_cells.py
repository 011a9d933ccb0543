"""Numbers, identifiers and dates are read as they were meant."""

from datetime import date

import pandas as pd
import pytest

import mindist as md
from mindist.data.cells import as_dates
from mindist.data.sources import open_tables
from tests.data.writers import write_book

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def opened(name, ids=()):
    sources = open_tables(md.Model(), name, ids)
    return next(iter(sources.tables.values())), " ".join(sources.warnings)


def read(cells, beside=None, separator=",", ids=()):
    table = pd.DataFrame({"x": cells.split(), "other": beside.split() if beside else "a"})
    table.to_csv("a.csv", sep=separator, index=False)
    table, said = opened("a.csv", ids)
    return table["x"].tolist(), said


@pytest.mark.parametrize(
    ("cells", "beside", "separators", "expected", "warned"),
    [
        ("4.125 5.375 4", "1,2 3 2,4", ",;\t|", [4.125, 5.375, 4], True),
        ("4.125 5.375", "1,2 2,4", ",\t|", [4.125, 5.375], True),
        ("1,250 3,400", "1,2 2,4", ",", [1250, 3400], True),
        ("1.250 980", "1,5 2,5", ",;\t", [1250, 980], True),
        ("1.234 5.678", "1,5 2,5", ";", [1234, 5678], True),
        ("1.234 5.678", "-1,5 2,05", ";", [1234, 5678], False),
        ("1,234 5,678", "1,5 2,5", ";", [1.234, 5.678], False),
        ("1,234 5,678", "1.5 2.5", ",\t", [1234, 5678], False),
        ("1,125 2", "1.1 1.2", ";", [1.125, 2], True),
        ("4.125 5.375", "1.5 2", ",;\t", [4.125, 5.375], False),
    ],
)
def test_decimal_marks(cells, beside, separators, expected, warned):
    for separator in separators:
        numbers, said = read(cells, beside, separator)
        assert (numbers, "Column 'x'" in said) == (expected, warned), separator


def test_a_spreadsheets_numbers_are_never_guessed():
    write_book("a.xlsx", Data=[["text", "x", "mixed"], ["-1,05", 4.125, 4.125], ["1.000,5", 1250.0, "2,5"]])
    assert opened("a.xlsx")[0].to_dict("list") == {"text": [-1.05, 1000.5], "x": [4.125, 1250], "mixed": [4.125, 2.5]}


def test_percentages_losses_and_missing_marks():
    numbers, said = read("5% 7.1% -0.5% (2%) 0")
    assert numbers == [0.05, 0.071, -0.005, -0.02, 0] and "5% is 0.05" in said
    assert read("5% 7")[0] == ["5%", "7"]
    assert read("5% 10%", ids=["x"]) == (["5%", "10%"], "")
    assert read("(1,250.5) 3") == ([-1250.5, 3], "")
    assert pd.isna(read(".. : . 3")[0]).tolist() == [True, True, True, False]


@pytest.mark.parametrize("cells", ["1.1 1.10 1.2", "1E5 10E4", "100000 1e5", "9007199254740993.0 9007199254740992.0"])
def test_named_ids_never_merge(cells):
    assert read(cells, ids=["X"]) == (cells.split(), "")


def test_named_ids_stay_numbers_if_nothing_merges():
    assert read("2001 2002 2001.0", ids=["x"]) == ([2001, 2002, 2001], "")
    assert read("1.1 1.2", ids=["x"]) == ([1.1, 1.2], "")


@pytest.mark.parametrize("cells", ["1E5 10E4 7", "12345E108 594918104", " ".join(f"3.{n}" for n in range(1, 12))])
def test_plain_codes_stay_text_unasked(cells):
    column, said = read(cells)
    assert column == cells.split() and "kept as text" in said


def test_possible_codes_are_announced():
    column, said = read("1.1 1.10 2.5")
    assert column == [1.1, 1.1, 2.5] and "both '1.1' and '1.10'" in said


@pytest.mark.parametrize(
    "cells", ["2.5 2.50 3.75", "1.1 1.10 1.05", "1e5 100000 25e4", "1E+05 2E+05", "1.10 1.20", "180E0 225E0"]
)
def test_measurements_raise_no_alarm(cells):
    assert read(cells) == (list(map(float, cells.split())), "")


@pytest.mark.parametrize(
    ("day", "spellings"),
    [
        ("2000-01-01", "01jan2000|01JAN2000:00:00:00|2000m1|2000M01|Jan 2000|Jan-00|January 2000|2000|2000 [YR2000]"),
        (
            "2000-04-01",
            "2000Q2|2000q2|2000-Q2|2000:Q2|Q2 2000|Q2-2000|2Q2000|2Q00|00Q2|200004|04/2000|2000-04|2000 APR",
        ),
        ("2000-07-01", "2000h2|2000-S2|H2 2000|2000m7|Jul-2000|20000701|2000/07/01|July 1, 2000|1-Jul-00|2000M07D01"),
        ("2000-01-29", "2000w5|29/01/2000|1/29/2000|29.01.2000|Sat, 29 Jan 2000|29th of January 2000|0:00 29/01/2000"),
        ("2000-01-31", "2000-W05|2000W05"),
    ],
)
def test_spellings_of_a_date(day, spellings):
    for spelling in spellings.split("|"):
        assert as_dates(pd.Series([spelling, ".."]), "t").tolist() == [pd.Timestamp(day), pd.NaT], spelling


def test_periods_and_dates_as_objects():
    quarters = pd.Series(pd.period_range("1999Q4", periods=2, freq="Q"), index=[7, 7])
    days = pd.Series([date(1999, 10, 1), date(2000, 1, 1)])
    for column in (quarters, quarters.astype(object), quarters.astype("category"), days, pd.Series([199910.0, 200001])):
        assert as_dates(column, "t").tolist() == pd.to_datetime(["1999-10", "2000-01"]).tolist()


def test_two_digit_years_stay_in_order():
    months = pd.date_range("1959-01", "2021-12", freq="MS")
    assert as_dates(pd.Series(months.strftime("%b-%y")), "t").tolist() == months.tolist()


@pytest.mark.parametrize(
    "label",
    [
        "t1",
        "A",
        "10",
        10,
        2000.5,
        True,
        "May",
        "Q1",
        "1st",
        "10:30",
        "today",
        "1-2",
        "2000Q5",
        "2000m13",
        "w5",
        "123456",
    ],
)
def test_a_label_is_no_date(label):
    with pytest.raises(md.InputError, match="no date"):
        as_dates(pd.Series([label]), "t")
