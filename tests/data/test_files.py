"""Files as users bring them give the clean file's numbers, or a message that names the cause."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mindist as md
from mindist.data.cells import as_dates
from mindist.data.files import read_table, write_table
from mindist.data.moments import read_matrix, read_moments
from mindist.data.sources import open_tables

COLUMNS = {"client": md.Column(kind="id"), "date": md.Column(kind="date"), "size": md.Column(missing=True)}
MODEL = md.Model(tables={"trades": md.Table(COLUMNS, key=["client"])})
CLEAN = "client,date,size\n007,2021-03-14,1250.5\n012,2021-11-02,\nZoë,2022-01-25,-4.75\n"
EXPECTED = {
    "client": ["007", "012", "Zoë"],
    "date": list(pd.to_datetime(["2021-03-14", "2021-11-02", "2022-01-25"])),
    "size": pytest.approx([1250.5, np.nan, -4.75], nan_ok=True),
}


def opened(content, name="trades.csv"):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return open_tables(MODEL, name).tables["trades"][list(COLUMNS)].to_dict("list")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("ë", "e\u0308"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace("1250.5", "1.250,5").replace("4.75", "4,75"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace("client,date,size", " Client , DATE ,Size"),
        CLEAN.replace("2021-03-14", "14/03/2021")
        .replace("2021-11-02", "02/11/2021")
        .replace("2022-01-25", "25/01/2022"),
        CLEAN.replace("2021-03-14", "14mar2021").replace("2021-11-02", "02nov2021").replace("2022-01-25", "25jan2022"),
        CLEAN.replace("\n012", "\n\n,,\n012"),
        "Trades by client\n\n" + CLEAN,
        *(CLEAN.replace("02,\n", f"02,{mark}\n") for mark in (".", ".a", "NA", "NaN")),
    ],
)
def test_spellings_of_one_table(content):
    assert opened(content) == EXPECTED


@pytest.mark.parametrize("name", ["a.xlsx", "a.dta", "a.parquet", "a.feather", "a.tsv", "a.csv.gz"])
def test_formats_of_one_table(name):
    Path("trades.csv").write_text(CLEAN)
    table = open_tables(MODEL, "trades.csv").tables["trades"]
    table.to_excel(name, index=False) if name.endswith("xlsx") else write_table(table, Path(name))
    assert opened(None, name) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("client,date,size\n", "no rows"),
        ("client,date,size\n1,01/02/2021,3\n", "day and month"),
        ("client;date;size\n1;2021-01-02;1,234\n", "decimal mark or a thousands separator"),
        (CLEAN.replace("2022-01-25", "2022-02-30"), "row 3, which is no date"),
        (CLEAN.replace("012", "007"), "repeats client .* rows 1, 2"),
        (CLEAN.replace("012", ""), "is empty in row 2"),
        (CLEAN.replace("-4.75", "-4.75,9"), "more cells than the header"),
        (CLEAN.replace("size", "amount"), "lacks the columns size"),
        (CLEAN.replace("size", "date"), "twice: date"),
    ],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(md.InputError, match=message):
        opened(content)


def test_a_stray_byte_garbles_nothing_else():
    assert opened(CLEAN.replace("007", "Müßig").encode().replace(b"012", b"Ren\xe9"))["client"] == [
        "Müßig",
        "René",
        "Zoë",
    ]


def test_a_guessed_encoding_is_announced():
    with pytest.warns(UserWarning, match="encoding was guessed"):
        assert opened(CLEAN.replace("Zoë", "Московский банк").encode("cp1251"))["size"] == EXPECTED["size"]


def test_a_file_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("mindist.problem.limits.FILE_BYTES", 1000)
    for content, name in ((CLEAN * 100, "a.csv"), (gzip.compress(CLEAN.encode() * 100), "a.csv.gz")):
        with pytest.raises(md.InputError, match="limit of 1,000"):
            opened(content, name)


@given(numbers=st.lists(st.floats(allow_nan=False), min_size=1, max_size=8))
def test_numbers_come_back_exactly(tmp_path_factory, numbers):
    path = tmp_path_factory.mktemp("numbers") / "a.csv"
    write_table(pd.DataFrame({"x": numbers}), path)
    assert read_table(path)["x"].tolist() == numbers


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.csv", "moment,value\nmean,1.5\nsd,0.25\n"),
        ("m.csv", "mean,1.5\nsd,0.25\n"),
        ("m.csv", "mean;sd\n1,5;0,25\n"),
        ("m.csv", "Moment,se,Value,source\nmean,0.1,1.5,a\nsd,0.1,0.25,b\n"),
        ("m.json", '{"mean": 1.5, "sd": 0.25}'),
        ("m.json", '{"params": {}, "moments": {"mean": 1.5, "sd": 0.25}}'),
        ("m.toml", "mean = 1.5\nsd = 0.25\n"),
    ],
)
def test_forms_of_moments(name, content):
    Path(name).write_text(content)
    assert read_moments(Path(name)) == {"mean": 1.5, "sd": 0.25}


def test_a_matrix_keeps_its_labels():
    matrix = pd.DataFrame([[2.0, 0.5], [0.5, 1.0]], ["mean", "sd"], ["mean", "sd"])
    matrix[::-1].to_csv("cov.csv")
    assert read_matrix(Path("cov.csv")).to_dict() == matrix.to_dict()


@pytest.mark.parametrize("zones", [("Z", "Z"), ("+01:00", "+02:00"), (" UTC", " UTC"), ("-0500", "")])
def test_times_lose_their_zone(zones):
    times = ["2020-03-02 23:30:00", "2020-07-01 00:15:00"]
    read = as_dates(pd.Series([time + zone for time, zone in zip(times, zones, strict=True)]), "times")
    assert read.tolist() == pd.to_datetime(times).tolist()


@pytest.mark.parametrize("footer", ["Total,,1245.75\n", "TOTAL:,,1246\n\nSource: our survey\n", "Note: in pounds,,\n"])
def test_a_footer_is_no_observation(footer):
    with pytest.warns(UserWarning, match="totals or notes, from row 4"):
        assert opened(CLEAN + footer) == EXPECTED


def test_totals_under_a_column_of_years_leave_it_numeric():
    pd.DataFrame({"year": [2020, 2021, "Total"], "sales": [2, 3, 5]}).to_excel("sales.xlsx", index=False)
    with pytest.warns(UserWarning, match="row 3"):
        assert read_table(Path("sales.xlsx")).to_dict("list") == {"year": [2020, 2021], "sales": [2, 3]}


def test_a_firm_or_a_moment_may_be_called_total():
    assert opened(CLEAN + "Total,2022-02-01,80\n")["client"][-1] == "Total"
    Path("moments.csv").write_text("name,value\nbuys,2\nsales,3\ntotal,5\n")
    assert read_moments(Path("moments.csv")) == {"buys": 2, "sales": 3, "total": 5}
