"""The messages that dealers would send about simulated trades, mistakes included."""

from typing import Any

import numpy as np
import pandas as pd

from mindist.data.trades.calendar import open_days_after
from mindist.data.trades.files.records import DAY, NONE, SECOND, SELL
from mindist.data.trades.messages import CUTOFF
from mindist.data.trades.simulation.market import COMMISSION, Market

_LOCKED_IN, _GIVEN_UP = 0.05, 0.05
_CANCELLED, _CORRECTED, _REVERSED = range(3)


def messages_of(trades: pd.DataFrame, market: Market, rng: np.random.Generator, disseminated: bool) -> pd.DataFrame:
    """Messages in the order sent, with the status codes of WRDS Enhanced. `trade` is -1 on all that should not stand.

    The `disseminated` data shows only the seller's report of an inter-dealer trade, and points to what it cancels.
    """
    reports = _reports(trades, market, rng, disseminated)
    mistake = np.where(rng.random(len(reports)) < market.errors, rng.integers(3, size=len(reports)), NONE)
    right = reports[mistake != NONE]
    mistake = mistake[mistake != NONE]
    wrong = right.assign(price=np.round(right["price"] + rng.uniform(0.5, 2, len(right)), 6), trade=NONE)
    wrong = wrong.assign(id=len(reports) + np.arange(len(wrong)), reported=wrong["executed"] + SECOND)
    early, corrected = (wrong["reported"] // DAY < CUTOFF).to_numpy(), mistake == _CORRECTED
    by_pointer = early | disseminated

    replacing = right.index[corrected]
    reports.loc[replacing, "status"] = np.where(by_pointer[corrected], "W", "R")
    reports.loc[replacing, "target"] = wrong["id"][corrected]

    undo = wrong.assign(reported=wrong["reported"] + SECOND, target=wrong["id"], id=wrong["id"] + len(wrong))
    reversal = mistake == _REVERSED
    later = open_days_after(undo["reported"] // DAY, 22).astype(np.int64)
    undo["reported"] = np.where(reversal, later * DAY + undo["reported"] % DAY, undo["reported"])
    plain_reversal = reversal & ((later < CUTOFF) | disseminated)
    undo["status"] = np.select([plain_reversal, reversal, by_pointer | corrected], ["T", "Y", "C"], "X")
    undo["asof"] = np.where(reversal, "R", "")
    repeats_number = ~reversal & ~by_pointer
    undo["id"] = np.where(repeats_number, wrong["id"], undo["id"])
    undo["target"] = np.where(repeats_number | plain_reversal, NONE, undo["target"])

    sent = pd.concat([reports, wrong, undo[~(corrected & by_pointer)]], ignore_index=True)
    return _numbered(sent.sort_values("reported", kind="stable", ignore_index=True))


def _reports(trades: pd.DataFrame, market: Market, rng: np.random.Generator, disseminated: bool) -> pd.DataFrame:
    """One report of a customer or locked-in trade, and two of any other, whose clocks differ a little."""
    own = trades[["cusip_id", "executed", "quantity", "price", "side", "dealer", "contra_dealer"]]
    between = own["contra_dealer"] != NONE
    own = own.assign(
        trade=np.arange(len(own)),
        commission=trades["kind"] == COMMISSION,
        locked_in=between & (rng.random(len(own)) < _LOCKED_IN) & (not disseminated),
    )
    for name in ("dealer", "contra_dealer"):
        # One more firm, which never trades, reports for those that give their trades up.
        own[f"{name}_reporter"] = np.where(between & (rng.random(len(own)) < _GIVEN_UP), market.dealers, own[name])
    swapped = {"dealer": "contra_dealer", "dealer_reporter": "contra_dealer_reporter"}
    other = own[between & ~own["locked_in"]].rename(columns=swapped | {b: a for a, b in swapped.items()})
    reports = pd.concat([own, other.assign(side=-other["side"])], ignore_index=True)
    second = (reports["contra_dealer"] != NONE) & ~reports["locked_in"] & (reports["side"] != SELL)
    reports["executed"] += second * rng.integers(4, size=len(reports)) * SECOND
    reports["trade"] = reports["trade"].mask(second, NONE)
    reports = reports[~(second & disseminated)].reset_index(drop=True)
    delay = rng.integers(3, 120, len(reports)) * SECOND
    return reports.assign(reported=reports["executed"] + delay, status="T", asof="", id=reports.index, target=NONE)


def _numbered(sent: pd.DataFrame) -> pd.DataFrame:
    """Sequence numbers start again each day. The last entry of a look-up answers for no target."""
    fresh = sent[~sent["id"].duplicated()]
    day = fresh["reported"] // DAY
    numbers: Any = np.full(sent["id"].max() + 2, NONE)
    days = numbers.copy()
    numbers[fresh["id"]], days[fresh["id"]] = day.groupby(day).cumcount() + 1, day
    ids, targets = sent.pop("id").to_numpy(), sent.pop("target").to_numpy()
    return sent.assign(number=numbers[ids], pointer=numbers[targets], pointer_day=days[targets])
