"""Simulated messages as the files that WRDS and FINRA deliver."""

import hashlib
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc
from pyarrow import csv, parquet

from mindist.data.trades.calendar import open_days_after
from mindist.data.trades.files.output import publish, scratch_beside
from mindist.data.trades.files.records import BUY, DAY, NONE, SECOND
from mindist.data.trades.measuring import measure
from mindist.data.trades.messages import CUTOFF
from mindist.data.trades.simulation.market import COMMISSION, Market, Truth, simulate_market
from mindist.data.trades.simulation.reporting import messages_of
from mindist.problem.errors import InputError, require_choice

FORMATS = ("enhanced", "standard", "finra", "academic")

# Each header, in order. NAME=cells takes its cells from `_cells`; a bare name has its own, or else none.
_ENHANCED = """cusip_id,trd_exctn_dt,trd_exctn_tm,trd_rpt_dt,trd_rpt_tm,msg_seq_nb,orig_msg_seq_nb,trc_st,asof_cd,
rpt_side_cd,cntra_mp_id,entrd_vol_qt,rptd_pr,yld_pt,buy_cpcty_cd,sell_cpcty_cd,cmsn_trd,wis_fl,spcl_trd_fl,trdg_mkt_cd,
days_to_sttl_ct,stlmnt_dt,lckd_in_ind"""
_STANDARD = """cusip_id,trd_exctn_dt,trd_exctn_tm,trans_dt=trd_rpt_dt,msg_seq_nb,orig_msg_seq_nb,orig_dis_dt=pr_trd_dt,
trc_st=standard_status,asof_cd,side=rpt_side_cd,contra_party_type=cntra_mp_id,ascii_rptd_vol_tx,rptd_pr,yld_pt,
remuneration,wis_fl"""
_FINRA_LATE = """Record Count Num=line,Reference Number=msg_seq_nb,Trade Status=trc_st,TRACE Symbol,CUSIP=cusip_id,
Bloomberg Identifier,Sub Product=product,When Issued Indicator=wis_fl,Remuneration=remuneration,Quantity=entrd_vol_qt,
Price=rptd_pr,Yield Direction,Yield=yld_pt,As Of Indicator=asof_cd,Execution Date=trd_exctn_dt,
Execution Time=trd_exctn_tm,Trade Report Date=trd_rpt_dt,Trade Report Time=trd_rpt_tm,Settlement Date=stlmnt_dt,
Trade Modifier 3,Trade Modifier 4,Buy/Sell Indicator=rpt_side_cd,Buyer Commission,Buyer Capacity=buy_cpcty_cd,
Seller Commission,Seller Capacity=sell_cpcty_cd,Reporting Party Type,Contra Party Indicator=cntra_mp_id,
Locked In Indicator=lckd_in_ind,ATS Indicator,Special Price Indicator,Trading Market Indicator=trdg_mkt_cd,
Dissemination Flag,Prior Trade Report Date=pr_trd_dt,Prior Reference Number=orig_msg_seq_nb,First Trade Control Date,
First Trade Control Number"""
_ACADEMIC_EARLY = """REC_CT_NB=msg_seq_nb,TRC_ST,BOND_SYM_ID,CUSIP_ID,RPTG_MKT_MP_ID=dealer_id,
RPTG_SIDE_GVP_MP_ID=dealer_gvp,SCRTY_TYPE_CD,WIS_CD=wis_fl,CMSN_TRD_FL=remuneration,ENTRD_VOL_QT,RPTD_PR,YLD_SIGN_CD,
YLD_PT,ASOF_CD,TRD_EXCTN_DT,EXCTN_TM=trd_exctn_tm,TRD_RPT_DT,TRD_RPT_TM,TRD_STLMT_DT=stlmnt_dt,SALE_CNDTN_CD,
SALE_CNDTN2_CD,RPT_SIDE_CD,BUY_CMSN_RT,BUY_CPCTY_CD,SELL_CMSN_RT,SELL_CPCTY_CD,CNTRA_MP_ID=contra_dealer_id,
CNTRA_GVP_ID=contra_dealer_gvp,AGU_TRD_ID,SPCL_PR_FL,TRDG_MKT_CD,DISSEM_FL,PREV_REC_CT_NB=orig_msg_seq_nb"""
_ACADEMIC_LATE = """REC_CT_NB=line,TRD_ST_CD=trc_st,ISSUE_SYM_ID,CUSIP_ID,RPTG_PARTY_ID=dealer_id,
RPTG_PARTY_GVP_ID=dealer_gvp,PRDCT_SBTP_CD=product,WIS_DSTRD_CD=wis_fl,NO_RMNRN_CD=remuneration,ENTRD_VOL_QT,RPTD_PR,
YLD_DRCTN_CD,CALCD_YLD_PT=yld_pt,ASOF_CD,TRD_EXCTN_DT,TRD_EXCTN_TM,TRD_RPT_DT,TRD_RPT_TM,TRD_STLMT_DT=stlmnt_dt,
TRD_MDFR_LATE_CD,TRD_MDFR_SRO_CD,RPT_SIDE_CD,BUYER_CMSN_AMT,BUYER_CPCTY_CD=buy_cpcty_cd,SLLR_CMSN_AMT,
SLLR_CPCTY_CD=sell_cpcty_cd,CNTRA_PARTY_ID=contra_dealer_id,CNTRA_PARTY_GVP_ID=contra_dealer_gvp,
LCKD_IN_FL=lckd_in_ind,ATS_FL,SPCL_PR_FL,TRDG_MKT_CD,PBLSH_FL,SYSTM_CNTRL_DT,SYSTM_CNTRL_NB=msg_seq_nb,
PREV_TRD_CNTRL_DT=pr_trd_dt,PREV_TRD_CNTRL_NB=orig_msg_seq_nb,FIRST_TRD_CNTRL_DT,FIRST_TRD_CNTRL_NB"""
_DAILY = {
    "finra": ("enhanced-time-and-sales-cusip-{}.txt", _ENHANCED.upper(), _FINRA_LATE, "{stamp}{rows:010d}\n"),
    "academic": ("0000-corp-academic-trace-data-{}.txt", _ACADEMIC_EARLY, _ACADEMIC_LATE, "{stamp}\n{rows:010d}\n"),
}
"""The name of a day's file, its header in each era, and its trailer."""


def write_market(market: Market, rng: np.random.Generator, folder: Path, form: str) -> tuple[Truth, pd.DataFrame]:
    """Write the messages under `folder/raw`, and `bonds.csv`. Give the truth, and the messages."""
    require_choice("format", form, FORMATS)
    if folder.is_file() or (folder / "raw").exists():
        raise InputError(f"{folder} is a file, or already holds raw messages. Name a new folder.")
    truth = simulate_market(market, rng)
    messages = messages_of(truth.trades, market, rng, disseminated=form == "standard")
    with scratch_beside(folder / "raw") as scratch:
        (raw := scratch / "raw").mkdir()
        if form in _DAILY:
            _write_days(messages, market, raw, scratch / "part", form)
        else:
            header = _ENHANCED if form == "enhanced" else _STANDARD
            _write(_cells(messages, market, form), slice(None), header, ",", "", scratch / "part")
            publish(scratch / "part", raw / "trace.csv", simulated=True)
        truth.bonds.to_csv(scratch / "bonds.csv", index=False)
        publish(scratch / "bonds.csv", folder / "bonds.csv", simulated=True)
        raw.rename(folder / "raw")
    return truth, messages


def measured_market(market: Market, rng: np.random.Generator, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """These of the tables that `measure` gives for a simulated market, without the detour through raw messages."""
    truth = simulate_market(market, rng)
    trades = truth.trades
    ids = pa.array([*map(masked, range(market.dealers)), None])
    columns = {
        "cusip_id": trades["cusip_id"],
        "trd_exctn_dt": (trades["executed"].to_numpy() // DAY).astype("datetime64[D]"),
        "trd_exctn_tm": pa.array(trades["executed"] % DAY, pa.time64("us")),
        "entrd_vol_qt": trades["quantity"],
        "rptd_pr": trades["price"],
        "rpt_side_cd": pc.if_else(pa.array(trades["side"] == BUY), "B", "S"),
        "cntra_mp_id": pc.if_else(pa.array(trades["contra_dealer"] == NONE), "C", "D"),
        "cmsn_trd": pc.if_else(pa.array(trades["kind"] == COMMISSION), "Y", "N"),
    }
    if "chains" in names:
        columns |= {name: ids.take(trades[name].to_numpy() % len(ids)) for name in ("dealer", "contra_dealer")}
    with tempfile.TemporaryDirectory() as name:
        parquet.write_table(pa.table(columns), cleaned := Path(name, "cleaned.parquet"))
        measure(cleaned, folder := Path(name, "tables"), truth.bonds)
        paths = {table: folder / f"{table}.parquet" for table in names}
        return {table: pd.read_parquet(path) for table, path in paths.items() if path.exists()}


def masked(dealer: int) -> str:
    return hashlib.sha1(b"dealer %d" % dealer, usedforsecurity=False).hexdigest()


def _write_days(messages: pd.DataFrame, market: Market, folder: Path, part: Path, form: str) -> None:
    name, early, late, trailer = _DAILY[form]
    cells = _cells(messages, market, form)
    for day, start, rows in zip(*np.unique(messages["reported"] // DAY, True, return_counts=True), strict=True):
        date = str(np.datetime64(int(day), "D"))
        end = trailer.format(stamp=date.replace("-", "") + "190000", rows=rows)
        _write(cells, slice(start, start + rows), early if day < CUTOFF else late, "|", end, part)
        publish(part, folder / name.format(date), simulated=True)


def _write(cells: Mapping[str, Any], rows: slice, header: str, separator: str, trailer: str, path: Path) -> None:
    entries = [entry.partition("=") for entry in header.replace("\n", "").split(",")]
    table = pa.table({name: cells.get(source or name.lower(), cells[""])[rows] for name, _, source in entries})
    with path.open("wb") as file:
        file.write(f"{separator.join(table.column_names)}\n".encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none"))
        file.write(trailer.encode())


def _cells(messages: pd.DataFrame, market: Market, form: str) -> dict[str, Any]:
    def spelled(numbers: Any, spell: Any) -> Any:
        codes, distinct = pd.factorize(np.asarray(numbers))
        return pa.array([None if each == NONE else spell(int(each)) for each in distinct], pa.string()).take(codes)

    def either(rows: Any, yes: Any, no: Any = None) -> Any:
        return pc.if_else(np.asarray(rows), yes, pa.scalar(None, pa.string()) if no is None else no)

    def date(day: int) -> str:
        return str(np.datetime64(day, "D")).replace("-", "" if form in _DAILY else "-")

    def time(second: int) -> str:
        return ("" if form in _DAILY else ":").join(f"{second // unit % 60:02d}" for unit in (3600, 60, 1))

    executed, reported, quantity = messages["executed"], messages["reported"], messages["quantity"]
    buys, between, early = messages["side"] == BUY, messages["contra_dealer"] != NONE, reported // DAY < CUTOFF
    capacity, everywhere = either(messages["commission"], "A", "P"), np.ones(len(messages), bool)
    cells = {
        "": pa.nulls(len(messages), pa.string()),
        "line": pa.array(reported.groupby(reported // DAY).cumcount() + 1),
        "cusip_id": pa.array(messages["cusip_id"]).cast(pa.string()),
        "trd_exctn_dt": spelled(executed // DAY, date),
        "trd_exctn_tm": spelled(executed % DAY // SECOND, time),
        "trd_rpt_dt": spelled(reported // DAY, date),
        "trd_rpt_tm": spelled(reported % DAY // SECOND, time),
        "stlmnt_dt": spelled(executed // DAY, lambda day: date(int(open_days_after(day, 2).astype(int)))),
        "days_to_sttl_ct": either(early, "000"),
        "pr_trd_dt": spelled(messages["pointer_day"], date),
        "msg_seq_nb": spelled(messages["number"], "{:07d}".format),
        "orig_msg_seq_nb": spelled(messages["pointer"], "{:07d}".format),
        "trc_st": pa.array(messages["status"], pa.string()),
        "asof_cd": pa.array(messages["asof"], pa.string()),
        "rpt_side_cd": either(buys, "B", "S"),
        "cntra_mp_id": either(between, "D", "C"),
        "entrd_vol_qt": spelled(quantity, "{}.00".format),
        "rptd_pr": pa.array(messages["price"]),
        "yld_pt": pa.array(np.round(400 / messages["price"], 6)),
        "buy_cpcty_cd": either(buys, capacity),
        "sell_cpcty_cd": either(~buys, capacity),
        "cmsn_trd": either(messages["commission"], "Y", "N"),
        "remuneration": either(messages["commission"], "C"),
        "wis_fl": either(everywhere, "N"),
        "trdg_mkt_cd": either(everywhere, "S1"),
        "product": either(everywhere, "CORP"),
        "lckd_in_ind": either(messages["locked_in"], "Y"),
        "agu_trd_id": either(messages["locked_in"], "G"),
    }
    if form == "standard":
        cells["ascii_rptd_vol_tx"] = either(quantity > 5e6, "5MM+", cells["entrd_vol_qt"])
        codes = (
            messages["status"]
            .map({"T": "G", "C": "H", "W": "I"})
            .where(early, messages["status"].map({"T": "M", "C": "N", "W": "O"}))
        )
        cells["standard_status"] = pa.array(codes, pa.string())
    if form == "academic":
        for name in ("dealer", "contra_dealer"):
            reporter = messages[f"{name}_reporter"]
            cells[f"{name}_id"] = spelled(reporter, masked).fill_null("C")
            cells[f"{name}_gvp"] = either(reporter == market.dealers, spelled(messages[name], masked))
    return cells
