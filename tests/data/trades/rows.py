"""Small TRACE files, written row by row."""

from pathlib import Path

import pandas as pd

from mindist.data.trades.cleaning import clean

LATE = {
    "cusip_id": "00123AB45",
    "trd_exctn_dt": "2015-03-02",
    "trd_exctn_tm": "10:00:00",
    "trd_rpt_dt": "2015-03-02",
    "trd_rpt_tm": "11:00:00",
    "msg_seq_nb": "",
    "orig_msg_seq_nb": "",
    "trc_st": "T",
    "asof_cd": "",
    "rpt_side_cd": "S",
    "cntra_mp_id": "C",
    "entrd_vol_qt": "100000",
    "rptd_pr": "100.5",
}
EARLY = {**LATE, "trd_exctn_dt": "2010-03-01", "trd_rpt_dt": "2010-03-01"}


def table(usual, *changes):
    """A row for each change to the usual one. Each has its position as `row_id`, and the next sequence number."""
    rows = [{**usual, "msg_seq_nb": f"{n + 1:07d}", **change, "row_id": n} for n, change in enumerate(changes)]
    return pd.DataFrame(rows).fillna("")


def cleaned(frame, sep=",", **settings):
    frame.to_csv("raw.txt", sep=sep, index=False)
    tally = clean("raw.txt", Path("clean.parquet"), **settings)
    assert tally.read == len(frame) == tally.kept + sum(tally.removed.values())
    return pd.read_parquet("clean.parquet"), tally


def standing(frame, **settings):
    """The rows that stand, which must not depend on their order."""
    forwards, backwards = (sorted(cleaned(each, **settings)[0]["row_id"]) for each in (frame, frame[::-1]))
    assert forwards == backwards
    return forwards
