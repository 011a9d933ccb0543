"""Slow and literal versions of the measures, on lists of trades, and crowded markets to try them on."""

import math
import statistics
from collections import defaultdict
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd

QUARTER = timedelta(minutes=15)


def crowded(seed, count=300, days=2, minutes=180, bonds=3, dealers=4):
    """Cleaned trades with few sizes, on a grid of whole minutes, so that ties and edges abound."""
    rng = np.random.default_rng(seed)
    when = pd.Timestamp("2015-01-02 09:00") + pd.to_timedelta(
        1440 * rng.integers(days, size=count) + rng.integers(minutes, size=count), "min"
    )
    dealer, between = rng.integers(dealers, size=count) * rng.integers(2, size=count), rng.random(count) < 0.55
    contra = (dealer + rng.integers(1, dealers, count)) % dealers
    return pd.DataFrame(
        {
            "cusip_id": [f"BOND{n}" for n in rng.integers(bonds, size=count)],
            "trd_exctn_dt": when.date,
            "trd_exctn_tm": when.time,
            "entrd_vol_qt": rng.choice([1e5, 2e5, 2e5, 4e5], count),
            "rptd_pr": 100 + rng.normal(size=count),
            "rpt_side_cd": rng.choice(["B", "S"], count),
            "cntra_mp_id": np.where(between, "D", "C"),
            "cmsn_trd": rng.choice(["C", "M", "M"], count),
            "dealer": [f"d{n}" for n in dealer],
            "contra_dealer": [f"d{n}" if yes else None for n, yes in zip(contra, between, strict=True)],
        }
    )


def listed(frame):
    trades = [
        SimpleNamespace(
            bond=row.cusip_id,
            day=row.trd_exctn_dt,
            time=pd.Timestamp.combine(row.trd_exctn_dt, row.trd_exctn_tm).to_pydatetime(),
            size=row.entrd_vol_qt,
            price=row.rptd_pr,
            side=1 if row.rpt_side_cd == "B" else -1,
            group="D2D" if row.cntra_mp_id == "D" else "C2D" if row.rpt_side_cd == "B" else "D2C",
            commission=row.cmsn_trd == "C",
            dealer=row.dealer,
            contra=row.contra_dealer,
            step=0,
            agency_cost=math.nan,
            principal_cost=math.nan,
        )
        for row in frame.itertuples()
    ]
    return sorted(trades, key=lambda t: (t.bond, t.time, t.size, t.price))


def close(a, b):
    return a.bond == b.bond and abs(a.time - b.time) <= QUARTER


def mean_price(trades):
    return sum(t.price * t.size for t in trades) / sum(t.size for t in trades)


def match_and_cost(trades):
    def fits(x, y, relaxed):
        first, second = (x, y) if x.time < y.time else (y, x)
        return x.size == y.size or (relaxed and (x.time == y.time or second.size < first.size))

    for relaxed in (False, True):
        for step, (seeking, sought) in enumerate([("C2D", "D2C"), ("C2D", "D2D"), ("D2D", "D2C")], 1):
            for x in (t for t in trades if t.group == seeking and not t.step):
                if free := [
                    y for y in trades if y.group == sought and not y.step and close(x, y) and fits(x, y, relaxed)
                ]:
                    y = min(free, key=lambda y, x=x: abs(y.time - x.time))
                    x.step = y.step = 4 if relaxed else step
                    if x.step == 1:
                        x.agency_cost = 1e4 * abs(x.price - y.price) / max(x.price, y.price)
    customers = [t for t in trades if t.group != "D2D"]
    references = [t for t in trades if t.group == "D2D" and t.size > 1e5 and not any(close(t, c) for c in customers)]
    for t in trades:
        t.step = t.step or 5 * t.commission
        own = [r for r in references if (r.bond, r.day) == (t.bond, t.day)]
        if t.group != "D2D" and not t.step and own:
            t.principal_cost = 2e4 * (1 if t.group == "D2C" else -1) * (t.price / mean_price(own) - 1)
    return trades


def daily_cost(trades, name):
    """By volume within each bond, and then across bonds by that volume."""
    bonds = defaultdict(list)
    for t in trades:
        if not math.isnan(getattr(t, name)):
            bonds[t.bond].append((getattr(t, name), t.size))
    means = [
        (np.average([c for c, _ in own], weights=[s for _, s in own]), sum(s for _, s in own)) for own in bonds.values()
    ]
    return sum(cost * size for cost, size in means) / sum(size for _, size in means) if means else math.nan


def legs(trades):
    """Each inter-dealer trade as each of its dealers sees it."""
    own = [t for t in trades if t.group == "D2D"]
    return own + [SimpleNamespace(**{**vars(t), "dealer": t.contra, "contra": t.dealer, "side": -t.side}) for t in own]


def chains(trades):
    books, found = defaultdict(list), []
    for leg in sorted(legs(trades), key=lambda t: (t.bond, t.dealer, t.time, t.size, t.side, t.price)):
        books[leg.bond, leg.dealer, leg.day].append(leg)
    for book in books.values():
        group = []
        for leg in book:
            group = [*group, leg] if group and leg.time - group[0].time <= QUARTER else [leg]
            if sum(t.side * t.size for t in group) == 0:
                buy, sell = (mean_price([t for t in group if t.side == side]) for side in (1, -1))
                found.append((group, 1e4 * (sell - buy) / ((sell + buy) / 2)))
                group = []
    return found


class Relationships:
    def __init__(self, trades):
        self.legs, self.entry, self.days, self.own = legs(trades), {}, defaultdict(set), defaultdict(list)
        for t in sorted(trades + self.legs, key=lambda t: t.day):
            self.entry.setdefault(t.dealer, t.day)
        for t in self.legs:
            self.days[t.dealer, t.contra].add(t.day)
            self.own[t.dealer, t.contra].append(t)
            self.own[t.dealer, None].append(t)
        gaps = sorted(gap.days for days in self.days.values() for gap in np.diff(sorted(days)))
        self.usual_gap = gaps[math.ceil(0.95 * len(gaps)) - 1]

    def volume(self, dealer, contra, day, back):
        return sum(t.size for t in self.own[dealer, contra] if 1 <= (day - t.day).days <= back)

    def of(self, dealer, contra, day):
        known = (day - max(self.entry[dealer], self.entry[contra])).days
        if known <= 30:
            return None
        ago = [(day - other).days for other in self.days[dealer, contra] if other < day]
        periods = 0
        while any(30 * periods < days <= 30 * (periods + 1) for days in ago):
            periods += 1
        shares = [
            self.volume(dealer, contra, day, n) / (self.volume(dealer, None, day, n) or math.nan) for n in (30, 31)
        ]
        return {
            "traded_before": float(periods > 0),
            "periods": periods,
            "share_of_periods": periods / math.ceil(known / 30),
            "short_gap": float(bool(ago) and min(ago) <= self.usual_gap),
            "share": shares[0],
            "log_volume": math.log(1 + self.volume(dealer, contra, day, 30)),
            "strength": shares[1],
        }


def filtered_prices(trades):
    """Each reported price that the filter replaces, with what replaces it."""
    weeks = defaultdict(list)
    for bond in {t.bond for t in trades}:
        own = [t for t in trades if t.bond == bond]
        for at, t in enumerate(own):
            sides = [
                [o.price for o in side if abs((o.day - t.day).days) <= 20]
                for side in (own[:at][-20:], own[at + 1 :][:20])
            ]
            weeks[t.day.isocalendar()[:2]].append([t.price, *(statistics.median(s) if s else math.nan for s in sides)])
    replaced = {}
    for rows in map(np.array, weeks.values()):
        deviations = np.abs(rows[:, 1:] - rows[:, :1])
        outliers = rows[(deviations > np.nanpercentile(deviations, 99, axis=0)).all(axis=1)]
        replaced |= {price: (left + right) / 2 for price, left, right in outliers}
    return replaced
