import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mindist.data.trades.cleaning import clean
from mindist.data.trades.simulation.market import Market
from mindist.data.trades.simulation.simulator import FORMATS, masked, write_market
from tests.data.trades.rows import EARLY, LATE, cleaned, standing, table

BOTH_WRONG = {
    "pre_correct_then_cancel": [],
    "pre_correct_new_date": [45],
    "cross_reversal": [],
    "post_reversal_cancelled": [15],
    "pre_reversal_two_candidates": [52],
}
THEY_DIFFER = {
    "post_asof": [18],
    "post_when_issued": [20],
    "post_special_price": [21],
    "post_settle_7_8": [22, 23],
    "pre_cancel_other_side": [],
    "pre_correct_chain_new_time": [43],
    "pre_reversal_rebooked": [57],
    "pre_settle_3": [59],
    "pre_sale_condition": [60],
    "pre_locked_in": [61],
}
BUY, SELL = {"cntra_mp_id": "D", "rpt_side_cd": "B"}, {"cntra_mp_id": "D"}
NEXT_DAY = {"trd_rpt_dt": "2010-03-02"}


def test_the_31_cases_give_what_the_messages_mean(public_data):
    cases = json.loads((public_data / "trace/reference.json").read_text())["cases"]
    agreed = {name: c["osbap_keeps"] for name, c in cases.items() if c["osbap_keeps"] == c["tidyfinance_keeps"]}
    clean(public_data / "trace/synthetic_cases.csv", Path("clean.parquet"))
    kept = pd.read_parquet("clean.parquet")
    assert len(cases) == 31
    assert {name: list(kept["row_id"][kept["case"] == name]) for name in cases} == agreed | THEY_DIFFER | BOTH_WRONG


def test_real_rows_parse(public_data):
    clean(public_data / "trace/academic_post2012_excerpt.txt", Path("academic.parquet"))
    row = pd.read_parquet("academic.parquet").iloc[1]
    assert (row["cusip_id"], row["msg_seq_nb"], row["rpt_side_cd"]) == ("06740L8C2", "2000000004", "B")
    assert (str(row["trd_exctn_dt"]), str(row["trd_exctn_tm"]), row["rptd_pr"]) == ("2013-01-02", "03:15:00", 100.25)
    assert (row["dealer"][:6], row["cntra_mp_id"], row["PBLSH_FL"]) == ("d1a9a1", "C", "Y")
    tally = clean(public_data / "trace/finra_enhanced_post2012_excerpt.txt", Path("finra.csv"))
    rows = pd.read_csv("finra.csv", dtype=str)
    assert list(rows["msg_seq_nb"]) == ["0000005", "0000006"]
    assert list(rows.iloc[0][["trd_exctn_dt", "trd_exctn_tm", "rptd_pr"]]) == ["2020-01-01", "20:55:05", "99.97"]
    assert not tally.unknown_codes


def to(number, status="C", **more):
    return {"trc_st": status, "orig_msg_seq_nb": str(number), **more}


@pytest.mark.parametrize(
    ("usual", "changes", "expected"),
    [
        pytest.param(EARLY, [{}, {"msg_seq_nb": "1", **NEXT_DAY}, to(1, **NEXT_DAY)], [0], id="number of another day"),
        pytest.param(EARLY, [{"rptd_pr": "99"}, to(1, **NEXT_DAY)], [0], id="cancel of a report that is absent"),
        pytest.param(EARLY, [{}, to(1, **NEXT_DAY)], [], id="cancel on the next day"),
        pytest.param(EARLY, [{}, to(1, "W", rptd_pr="98"), to(1, "W", rptd_pr="97")], [2], id="two name the first"),
        pytest.param(EARLY, [{}, to(1, "W", rptd_pr="98"), to(1)], [], id="cancel names the first"),
        pytest.param(EARLY, [to(2, "W"), to(1, "W"), to(1)], [], id="corrections that name each other"),
        pytest.param(EARLY, [{}, {"asof_cd": "R", **NEXT_DAY}, to(2, **NEXT_DAY)], [0], id="cancelled reversal"),
        pytest.param(EARLY, [{}, {}, {"asof_cd": "R", **NEXT_DAY}], [1], id="a reversal removes one"),
        pytest.param(EARLY, [{"asof_cd": "R"}, {"asof_cd": "A", **NEXT_DAY}], [1], id="and none that is later"),
        pytest.param(EARLY, [{}, {"asof_cd": "X", **NEXT_DAY}], [0], id="a delayed reversal only a delayed report"),
        pytest.param(EARLY, [{}, {"trc_st": "X", "trd_rpt_dt": "2012-02-06"}], [], id="cancel across the change"),
        pytest.param(LATE, [{}, {"msg_seq_nb": "1", "trc_st": "X", "rptd_pr": "99"}], [0], id="same number alone"),
        pytest.param(LATE, [{}, {}, to(2, "Y", asof_cd="R")], [0], id="a reversal's number decides"),
        pytest.param(LATE, [{}, to(9, "Y", asof_cd="R")], [0], id="reversal of a report that is absent"),
        pytest.param(LATE, [SELL, SELL, BUY, BUY], [0, 1], id="two like trades between dealers"),
        pytest.param(LATE, [SELL, {**SELL, "msg_seq_nb": "1", "trc_st": "X"}, BUY], [2], id="the twin is cancelled"),
        pytest.param(LATE, [SELL, {**BUY, "lckd_in_ind": "Y"}], [0, 1], id="locked-in has no twin"),
    ],
)
def test_messages_find_their_targets(usual, changes, expected):
    assert standing(table(usual, *changes)) == expected


@pytest.mark.parametrize(
    ("name", "frame", "kept"),
    [
        ("affiliates", table(LATE, {"cntra_mp_id": "A"}), [0]),
        ("delayed", table(EARLY, {"asof_cd": "D"}), [0]),
        ("orphan-corrections", table(EARLY, to(9, "W")), [0]),
        ("surplus-buys", table(LATE, SELL, {**BUY, "trd_exctn_tm": "10:30:00"}, BUY), [0, 1]),
    ],
)
def test_doubtful_reports_can_be_kept(name, frame, kept):
    assert standing(frame, keep=[name]) == kept
    assert standing(frame) == kept[:-1]


def academic(usual, *changes):
    dealers = {"RPTG_PARTY_ID": "aaaa", "RPTG_PARTY_GVP_ID": "", "CNTRA_PARTY_ID": "bbbb", "CNTRA_PARTY_GVP_ID": ""}
    return table(usual | dealers, *changes).drop(columns="cntra_mp_id")


def test_academic_twins_have_the_dealers_swapped_after_give_ups():
    back = {"rpt_side_cd": "B", "RPTG_PARTY_ID": "bbbb", "CNTRA_PARTY_ID": "aaaa"}
    assert standing(academic(LATE, {}, back, {**back, "RPTG_PARTY_ID": "cccc"})) == [0, 2]
    for known in ({"CNTRA_PARTY_ID": "gggg"}, {"CNTRA_PARTY_GVP_ID": "gggg"}, {}):
        kept, _ = cleaned(academic(LATE, {"RPTG_PARTY_GVP_ID": "gggg"}, back | known))
        assert kept[["dealer", "contra_dealer", "cntra_mp_id"]].to_numpy().tolist() == [["gggg", "bbbb", "D"]]


def test_both_readings_of_an_academic_correction():
    new = {"rptd_pr": "99"}
    assert standing(academic(EARLY, {}, to(1, "N"), to(1, "W", **new))) == [2]
    assert standing(academic(EARLY, {"trc_st": "N"}, to(1, "W", **new), {"trc_st": "C"})) == [1]


def test_standard_trace_has_capped_sizes_and_its_own_codes():
    changes = [{"entrd_vol_qt": size, "trc_st": "M"} for size in ("5MM+", "1MM+", "250000", "7")]
    frame = table(LATE, *changes, to(4, "N", entrd_vol_qt="7")).drop(columns=["trd_rpt_dt", "cntra_mp_id"])
    frame = frame.rename(columns={"entrd_vol_qt": "ASCII_RPTD_VOL_TX", "rpt_side_cd": "diss_rptg_side_cd"})
    kept, _ = cleaned(frame.assign(diss_rptg_side_cd=["D", "B", "", "S", "S"]))
    assert list(zip(kept["entrd_vol_qt"], kept["capped"], strict=True)) == [(5e6, True), (1e6, True), (25e4, False)]
    assert list(kept["rpt_side_cd"].fillna("") + kept["cntra_mp_id"].fillna("")) == ["SD", "BC", ""]


def test_every_removed_row_and_unknown_code_is_counted():
    odd = [{"cusip_id": ""}, {"trc_st": "Q"}, {"cntra_mp_id": "?"}, {"asof_cd": "Z"}, {"rptd_pr": "."}]
    kept, tally = cleaned(table(LATE, {}, {"msg_seq_nb": "1"}, *odd))
    assert list(kept["row_id"]) == [0, 5]
    assert {rule: count for rule, count in tally.removed.items() if count} == {
        "repeated message": 1,
        "no CUSIP": 1,
        "unknown status, side or contra party": 2,
        "no price or quantity": 1,
    }
    assert tally.unknown_codes == {"trc_st": {"Q": 1}, "cntra_mp_id": {"?": 1}, "asof_cd": {"Z": 1}}


@pytest.mark.parametrize("form", FORMATS)
def test_the_true_trades_come_back_from_each_format_across_the_change(form):
    days = {"first_day": "2011-12-30", "last_day": "2012-02-08"}
    market = Market.of({**days, "bonds": 8, "customer_trades": 30, "errors": 0.3})
    truth, messages = write_market(market, np.random.default_rng(1), Path("market"), form)
    tally = clean("market/raw", Path("clean.parquet"), partition_rows=500)
    kept, true = pd.read_parquet("clean.parquet"), truth.trades
    assert (tally.read, tally.simulated, tally.unknown_codes, tally.warnings) == (len(messages), True, {}, [])
    assert min(tally.removed[f"{fate} report"] for fate in ("cancelled", "corrected", "reversed")) > 50
    when = pd.to_datetime(kept["trd_exctn_dt"].astype(str) + " " + kept["trd_exctn_tm"].astype(str))
    ours = [kept["cusip_id"], when.astype("datetime64[us]").astype("int64"), kept["rptd_pr"], kept["entrd_vol_qt"]]
    quantity = true["quantity"].clip(upper=5e6 if form == "standard" else None)
    theirs = [true["cusip_id"], true["executed"], true["price"], quantity]
    if form == "academic":
        ours.append(
            np.where(kept["rpt_side_cd"].eq("B") & kept["cntra_mp_id"].eq("D"), kept["contra_dealer"], kept["dealer"])
        )
        theirs.append(
            map(
                masked,
                np.where(true["side"].eq(1) & true["contra_dealer"].ge(0), true["contra_dealer"], true["dealer"]),
            )
        )
    assert sorted(zip(*ours, strict=True)) == sorted(zip(*theirs, strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_even_senseless_messages_clean_alike_in_any_order_and_partitioning(seed):
    rng, count = np.random.default_rng(seed), 400
    choices = {
        "cusip_id": ["A", "B", "C"],
        "trd_exctn_tm": ["10:00:00", "10:00:02"],
        "trd_rpt_dt": ["2012-02-02", "2012-02-03", "2012-02-06", "2012-02-07"],
        "msg_seq_nb": range(25),
        "orig_msg_seq_nb": ["", *range(25)],
        "trc_st": list("TTTTTTRWCXY"),
        "asof_cd": ["", "", "", "A", "R"],
        "rpt_side_cd": ["B", "S"],
        "cntra_mp_id": ["C", "D"],
        "rptd_pr": [99, 100],
    }
    frame = table({**LATE, "trd_exctn_dt": "2012-02-01"}, *[{}] * count)
    frame = frame.assign(**{name: rng.choice(list(values), count) for name, values in choices.items()})
    frame["trd_rpt_tm"] = [f"11:{n // 60:02d}:{n % 60:02d}" for n in range(count)]
    one, tally = cleaned(frame)
    other, again = cleaned(frame.sample(frac=1, random_state=seed), partition_rows=1)
    assert sorted(one["row_id"]) == sorted(other["row_id"])
    assert tally == again
