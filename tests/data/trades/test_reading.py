import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from mindist.data.trades.cleaning import clean
from mindist.data.trades.files import delimited
from mindist.problem.errors import InputError
from tests.data.trades.rows import LATE, cleaned, table

FRAME = table(
    {**LATE, "note": "007", "trd_exctn_dt": "2015-02-27"}, {}, {"rptd_pr": "99.25"}, {"trc_st": "X", "msg_seq_nb": "1"}
)
TEXT, PIPED = FRAME.to_csv(index=False), FRAME.to_csv(index=False, sep="|")


def read(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    clean(name, Path("out.parquet"))
    return pd.read_parquet("out.parquet")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv.gz", gzip.compress(TEXT.encode())),
        ("a.csv.bz2", bz2.compress(TEXT.encode())),
        ("a.csv.xz", lzma.compress(TEXT.encode())),
        ("bom.csv", TEXT.replace("\n", "\r\n").encode("utf-8-sig")),
        ("wide.csv", TEXT.encode("utf-16")),
        ("mac.csv", TEXT.replace("\n", "\r")),
        ("titled.csv", f"My export\n\n{TEXT}\n\n"),
        ("upper.csv", TEXT.replace("cusip_id", "CUSIP_ID").replace("trc_st", " TRC_ST")),
        ("commas.csv", TEXT.replace(",", ";").replace(".", ",")),
        ("thousands.csv", TEXT.replace(",", ";").replace(".", ",").replace(";100000;", ";100.000;")),
        ("quoted.csv", TEXT.replace(",100000,", ',"100,000",')),
        ("american.csv", TEXT.replace("2015-02-27", "02/27/2015").replace("2015-03-02", "03/02/2015")),
        ("sas.csv", TEXT.replace("2015-03-02", "02MAR2015")),
        ("digits.txt", PIPED.replace("-", "").replace("10:00:00", "100000000000").replace(":", "")),
        ("finra.txt", PIPED + "201503021900000000000003\n"),
        ("academic.txt", PIPED + "20150302190000\r\n0000000003\r\n"),
        ("worded.txt", PIPED + "File Created: 20150302190000\nCount: 3"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_other_spellings_of_a_file_read_alike(name, content):
    expected = read("plain.csv", TEXT)
    assert expected[["cusip_id", "rptd_pr", "note", "row_id"]].to_numpy().tolist() == [["00123AB45", 99.25, "007", 1]]
    pd.testing.assert_frame_equal(read(name, content), expected)


def test_the_case_of_a_header_changes_no_name_of_a_column():
    lower, upper = (read("a.csv", TEXT.replace("note", name)) for name in ("remuneration", "REMUNERATION"))
    assert list(lower) == list(upper)


def test_a_message_finds_its_target_in_another_file_of_another_kind():
    Path("raw").mkdir()
    FRAME[:1].astype({"rptd_pr": float, "trd_exctn_dt": "datetime64[ns]"}).to_parquet("raw/first.parquet")
    with zipfile.ZipFile("raw/rest.zip", "w") as archive:
        archive.writestr("day/rest.csv", FRAME[1:].assign(extra="x").to_csv(index=False))
        archive.writestr("0033-corp-bond-2015-03-02.txt", "CUSIP_ID|NAME\n")
    tally = clean("raw", Path("out.csv.gz"))
    assert pd.read_csv("out.csv.gz")[["row_id", "extra"]].to_numpy().tolist() == [[1, "x"]]
    assert "master" in tally.warnings[0]


def test_blocks_may_end_anywhere(monkeypatch):
    frame = table({**LATE, "note": 'two\nlines, "quoted"'}, *[{}] * 2000)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 20_011)
    kept, _ = cleaned(frame)
    assert list(kept["row_id"]) == list(range(2000))
    assert set(kept["note"]) == {'two\nlines, "quoted"'}
    frame.loc[1900, "trd_rpt_dt"] = "2015-02-30"
    with pytest.raises(InputError, match="row 1901"):
        cleaned(frame)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("cut.csv", TEXT[:-20], "truncated"),
        ("cut.txt", PIPED + "15", "truncated"),
        ("cut.csv.gz", gzip.compress(TEXT.encode())[:-12], "truncated"),
        ("cut.zip", b"PK\x03\x04", "truncated"),
        ("cut.parquet", FRAME.to_parquet()[:-30], "truncated"),
        ("count.txt", PIPED + "201503021900000000000004\n", "counts 4 records, but the file has 3"),
        ("date.csv", TEXT.replace("2015-02-27", "2015-02-30"), "'2015-02-30' in row 1, an impossible date"),
        ("year.csv", TEXT.replace("2015-02-27", "30140101"), "impossible date"),
        ("doubtful.csv", TEXT.replace("2015-03-02", "03/02/2015"), "cannot be told apart"),
        ("time.csv", TEXT.replace("10:00:00", "25:00:00"), "no time of day"),
        ("price.csv", TEXT.replace("99.25", "par"), "'par' in row 2"),
        ("column.csv", FRAME.drop(columns="trc_st").to_csv(index=False), "lacks the column trc_st"),
        ("twice.csv", TEXT.replace("note", "RPTD_PR"), "twice"),
        ("empty.csv", "", "empty"),
        ("header.csv", TEXT.partition("\n")[0], "no rows"),
        ("other.csv", "a,b\n1,2\n", "no TRACE file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_bad_file_is_named_and_nothing_is_written(name, content, message):
    Path("out.parquet").write_text("earlier")
    with pytest.raises(InputError, match=message) as error:
        read(name, content)
    assert name in str(error.value)
    assert {path.name for path in Path().iterdir()} == {name, "out.parquet"}
    assert Path("out.parquet").read_text() == "earlier"


def test_a_daily_file_without_the_trailer_that_the_others_have_is_truncated():
    first, second = (Path(f"0033-corp-academic-trace-data-2015-03-0{day}.txt") for day in (2, 3))
    first.write_text(PIPED + "20150302190000\n0000000003\n")
    second.write_text(PIPED)
    assert second.name in clean(second, Path("out.csv")).warnings[0]
    with pytest.raises(InputError, match=f"{second.name} lacks the trailer"):
        clean([first, second], Path("out.csv"))


def test_impossible_dates_can_be_counted_instead_and_an_empty_one_is_the_day_of_the_report():
    kept, tally = cleaned(table(LATE, {"trd_exctn_dt": "30140101"}, {"trd_exctn_dt": ""}), skip_bad_dates=True)
    assert (tally.removed["impossible date"], list(kept["trd_exctn_dt"].astype(str))) == (1, ["2015-03-02"])


def test_an_input_is_never_overwritten():
    Path("a.csv").write_text(TEXT)
    with pytest.raises(InputError, match="one of the inputs"):
        clean("a.csv", Path("a.csv"))
