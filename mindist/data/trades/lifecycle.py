"""Which reports stand once every cancellation, correction and reversal has had its effect.

Each kernel takes one bond's messages and their `fate`, which it updates. Where several reports could be meant,
their contents decide, so that the order of the rows does not matter.
"""

from typing import Any

import numpy as np

from mindist.data.trades.files.records import AFFILIATE, BUY, DAY, DEALER, NONE, SELL, Partition, Records, grouped
from mindist.data.trades.messages import (
    CANCEL,
    CANCELLED,
    CORRECTED,
    CORRECTION,
    CUTOFF,
    DELAYED,
    EARLY,
    IS_CANCEL,
    IS_DELAYED,
    IS_OLD_HALF,
    IS_REVERSAL,
    KEPT,
    LOCKED_IN,
    NO_TERMS,
    OLD_HALF,
    ORPHAN,
    REPEATED,
    REPORT,
    REVERSAL,
    REVERSED,
    REVERSES,
    SECOND_REPORT,
    SURPLUS_BUY,
    WITH_AFFILIATE,
)
from mindist.problem.support.kernels import kernel
from mindist.problem.types import Mask


def fates_in(skipped: Mask, partition: Partition) -> tuple[Any, Any, int]:
    """The rows that are removed, the rule for each, and how many messages found no target.

    `skipped` says which rules, by their number, are not applied.
    """
    messages = partition.read()
    messages, edges = grouped(messages, messages["bond"], int(messages["bond"].max()) + 1)
    acting = np.flatnonzero((messages["kind"] != REPORT) | (messages["flags"] & REVERSES > 0))
    acting = acting[np.lexsort([messages[name][acting] for name in ("kind", "number", "reported", "bond")])]
    bonds = messages["bond"][acting]
    fate = np.zeros(len(messages), np.int8)
    unmatched = _resolve(
        messages, fate, edges, acting - edges[bonds], np.searchsorted(bonds, range(len(edges))), skipped
    )
    removed = np.flatnonzero(fate)
    return messages["row"][removed], fate[removed], unmatched


@kernel
def _resolve(messages: Records, fates: Any, edges: Any, actors: Any, actor_edges: Any, skipped: Mask) -> int:
    """`actors` are the places, within each bond, of the messages that act on another, in the order reported."""
    unmatched = 0
    for bond in range(len(edges) - 1):
        own, fate = messages[edges[bond] : edges[bond + 1]], fates[edges[bond] : edges[bond + 1]]
        if len(own) == 0:
            continue
        numbers, lots = np.empty(len(own), np.int64), np.empty(len(own), np.int64)
        for at in range(len(own)):
            numbers[at], lots[at] = own[at]["number"], _lot(own[at])
        by_number, by_lot = _index(numbers), _index(lots)
        _drop_repeats(own, fate, by_number)
        acting = actors[actor_edges[bond] : actor_edges[bond + 1]]
        unmatched += _amend(own, fate, acting, by_number, skipped[ORPHAN])
        unmatched += _reverse(own, fate, acting, by_lot)
        for at in range(len(own)):
            if fate[at] != KEPT:
                continue
            if own[at]["flags"] & DELAYED and not skipped[IS_DELAYED]:
                fate[at] = IS_DELAYED
            elif not (np.isfinite(own[at]["price"]) and np.isfinite(own[at]["quantity"])):
                fate[at] = NO_TERMS
            elif own[at]["contra"] == AFFILIATE and not skipped[WITH_AFFILIATE]:
                fate[at] = WITH_AFFILIATE
        _drop_second_reports(own, fate, by_lot, skipped[SURPLUS_BUY])
    return unmatched


@kernel
def _lot(message: Any) -> int:
    """A number that messages with the same execution date, price and quantity share."""
    size = message["price"] * 1_000_003.0 + message["quantity"] * 7.0
    return int(message["executed"] // DAY * 1_000_000_007 + (np.int64(size) if abs(size) < 1e18 else 0))


@kernel
def _index(keys: Any) -> tuple[Any, Any]:
    """A chained hash table: the rows that may have a key are `_first(table, key)`, and then each one's `later`."""
    heads, later = np.full(2 << int(np.log2(len(keys)) + 1), NONE, np.int32), np.empty(len(keys), np.int32)
    for at in range(len(keys) - 1, -1, -1):
        slot = _slot(keys[at], len(heads))
        later[at], heads[slot] = heads[slot], at
    return heads, later


@kernel
def _slot(key: int, size: int) -> int:
    return (key * 0x2545F4914F6CDD1D >> 32) & (size - 1)


@kernel
def _first(heads: Any, key: int) -> int:
    return int(heads[_slot(key, len(heads))])


@kernel
def _same_lot(a: Any, b: Any) -> bool:
    return bool(
        a["price"] == b["price"] and a["quantity"] == b["quantity"] and a["executed"] // DAY == b["executed"] // DAY
    )


@kernel
def _same_terms(a: Any, b: Any) -> bool:
    """Dick-Nielsen's keys, but for the time of day."""
    return bool(_same_lot(a, b) and a["side"] == b["side"] and a["contra"] == b["contra"])


@kernel
def _drop_repeats(messages: Records, fate: Any, by_number: Any) -> None:
    """Files that overlap hold a message twice."""
    for at, a in enumerate(messages):
        other = by_number[1][at] if a["number"] != NONE and fate[at] == KEPT else NONE
        while other != NONE:
            b = messages[other]
            same = a["number"] == b["number"] and a["kind"] == b["kind"] and a["reported"] == b["reported"]
            if same and a["executed"] == b["executed"] and _same_terms(a, b) and a["dealer"] == b["dealer"]:
                fate[other] = REPEATED
            other = by_number[1][other]


@kernel
def _target(messages: Records, fate: Any, at: int, number: int, by_number: Any) -> int:
    """The report with this number that a cancellation or correction means.

    Numbers come round again. So the report must have the terms that a cancellation repeats, or the date that the
    message gives or, before 2012, implies. Failing that, a correction takes a report of its execution date.
    """
    a, best, best_rank = messages[at], NONE, (False, False, False, 0)
    correcting = a["kind"] == CORRECTION
    named = a["pointer_day"] if number == a["pointer"] else NONE
    day = a["reported"] // DAY if named == NONE else named
    other = _first(by_number[0], number) if number != NONE else NONE
    while other != NONE:
        b = messages[other]
        # In some Academic deliveries the withdrawn half of a correction is itself the original report.
        is_report = b["kind"] != CANCEL and (b["kind"] != OLD_HALF or correcting)
        if other != at and b["number"] == number and is_report and fate[other] != REPEATED:
            alike = a["executed"] == b["executed"] and _same_terms(a, b)
            dated = b["reported"] // DAY == day and (named != NONE or a["flags"] & EARLY > 0)
            near = correcting and a["executed"] // DAY == b["executed"] // DAY
            if (alike or dated or near) and b["reported"] // DAY <= max(a["reported"] // DAY, day):
                rank = (dated if correcting else alike, dated or alike, fate[other] == KEPT, b["reported"])
                if best == NONE or rank > best_rank:
                    best, best_rank = other, rank
        other = by_number[1][other]
    return best


@kernel
def _amend(messages: Records, fate: Any, acting: Any, by_number: Any, keep_orphans: bool) -> int:
    """Apply cancellations and corrections, to reports, corrections and reversals alike."""
    successor, unmatched = np.full(len(messages), NONE), 0
    for at in acting:
        a, kind = messages[at], messages[at]["kind"]
        if kind in (REPORT, REVERSAL) or fate[at] == REPEATED:
            continue
        repeats_number = kind != CORRECTION and not a["flags"] & EARLY
        target = _target(messages, fate, at, a["number"], by_number) if repeats_number else NONE
        if target == NONE:
            target = _target(messages, fate, at, a["pointer"], by_number)
        if target == NONE and repeats_number and a["executed"] // DAY < CUTOFF:
            # Reports were numbered anew at the change of format.
            target = _early_report(messages, fate, a)
        # A message may name the first report of a trade that has been corrected since.
        while target != NONE and kind != OLD_HALF and successor[target] != NONE:
            target = successor[target]
        if kind != CORRECTION:
            fate[at], unmatched = IS_CANCEL if kind == CANCEL else IS_OLD_HALF, unmatched + (target == NONE)
        elif (target == NONE or fate[target] == ORPHAN) and fate[at] == KEPT and not keep_orphans:
            fate[at] = ORPHAN
        if target != NONE and target != at:
            # Corrections that name each other must not close a loop.
            if kind == CORRECTION and successor[at] == NONE:
                successor[target] = at
            if fate[target] == KEPT:
                fate[target] = CANCELLED if kind == CANCEL else CORRECTED
    return unmatched


@kernel
def _early_report(messages: Records, fate: Any, a: Any) -> int:
    best = NONE
    for at, b in enumerate(messages):
        stands = fate[at] == KEPT and b["flags"] & EARLY > 0 and b["kind"] <= CORRECTION
        alike = stands and b["executed"] == a["executed"] and _same_terms(a, b)
        if alike and (best == NONE or b["number"] < messages[best]["number"]):
            best = at
    return best


@kernel
def _reverse(messages: Records, fate: Any, acting: Any, by_lot: Any) -> int:
    """Each standing reversal removes one earlier report with its terms.

    Those that give a number choose first, then those whose execution time a report shares, then the rest.
    """
    waiting, unmatched = np.zeros(len(messages), np.bool_), 0
    for at in acting:
        if fate[at] == KEPT and messages[at]["flags"] & REVERSES:
            fate[at], waiting[at], unmatched = IS_REVERSAL, True, unmatched + 1
    for turn in range(3):
        for at in acting:
            target = _reversed_report(messages, fate, messages[at], by_lot, turn) if waiting[at] else NONE
            if target != NONE:
                fate[target], waiting[at], unmatched = REVERSED, False, unmatched - 1
    return unmatched


@kernel
def _reversed_report(messages: Records, fate: Any, a: Any, by_lot: Any, turn: int) -> int:
    points = a["kind"] == REVERSAL and a["pointer"] != NONE
    best, best_rank, other = NONE, (0, 0, 0), _first(by_lot[0], _lot(a))
    while other != NONE:
        b = messages[other]
        if fate[other] == KEPT and _same_terms(a, b) and b["reported"] <= a["reported"]:
            gap = abs(a["executed"] - b["executed"])
            if turn == 0:
                fits = points and b["number"] == a["pointer"]
            else:
                fits = (not points or b["flags"] & EARLY > 0) and (turn == 2 or gap == 0)
                fits = fits and a["dealer"] == b["dealer"] and a["contra_dealer"] == b["contra_dealer"]
                fits = fits and a["flags"] & DELAYED <= b["flags"] & DELAYED
            rank = (gap, b["reported"], b["number"])
            if fits and (best == NONE or rank < best_rank):
                best, best_rank = other, rank
        other = by_lot[1][other]
    return best


@kernel
def _same_dealer(true: int, reporting: int, other_true: int, other_reporting: int) -> bool:
    """One side of a trade may not know that the other gave it up."""
    return true == other_true or (reporting == other_reporting and (true == reporting or other_true == reporting))


@kernel
def _are_twins(sell: Any, buy: Any) -> bool:
    """A locked-in report stands for both dealers, so its twin can only be its mirror image."""
    if not _same_lot(sell, buy):
        return False
    either, both = (sell["flags"] | buy["flags"]) & LOCKED_IN, sell["flags"] & buy["flags"] & LOCKED_IN
    if either and not (both and sell["executed"] == buy["executed"]):
        return False
    return _same_dealer(
        sell["dealer"], sell["reporter"], buy["contra_dealer"], buy["contra_reporter"]
    ) and _same_dealer(buy["dealer"], buy["reporter"], sell["contra_dealer"], sell["contra_reporter"])


@kernel
def _drop_second_reports(messages: Records, fate: Any, by_lot: Any, keep_surplus: bool) -> None:
    """Each inter-dealer sell, in order of time, removes the buy that is nearest to it in time."""
    heads, later = by_lot
    waiting, twinned = np.zeros(len(messages), np.bool_), np.zeros(len(messages), np.bool_)
    for at, message in enumerate(messages):
        waiting[at] = fate[at] == KEPT and message["contra"] == DEALER
    for at, message in enumerate(messages):
        while waiting[at] and message["side"] == SELL:
            first = _first(heads, _lot(message))
            turn, other = at, first
            while other != NONE:
                a, b = messages[other], messages[turn]
                if waiting[other] and a["side"] == SELL and (a["executed"], a["number"]) < (b["executed"], b["number"]):
                    turn = other
                other = later[other]
            sell, best, best_rank, other = messages[turn], NONE, (0, 0, 0), first
            while other != NONE:
                buy = messages[other]
                if waiting[other] and buy["side"] == BUY and _are_twins(sell, buy):
                    twinned[other] = True
                    rank = (abs(sell["executed"] - buy["executed"]), buy["reported"], buy["number"])
                    if best == NONE or rank < best_rank:
                        best, best_rank = other, rank
                other = later[other]
            waiting[turn] = False
            if best != NONE:
                fate[best], waiting[best] = SECOND_REPORT, False
    for at in range(len(messages)):
        if twinned[at] and waiting[at] and not keep_surplus:
            fate[at] = SURPLUS_BUY
