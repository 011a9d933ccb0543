"""The paper's figures, all of daily series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mindist import Context, Figure, Layer, Outcome, Panel
from mindist.models.immediacy.timeline import Timeline

_BP = "basis points"
_SUMMARISED = (
    *("trades", "customer_trades", "volume", "customer_volume"),
    *("agency_share_number", "agency_share", "principal_cost", "agency_cost"),
)


def _line(series: pd.Series, label: str = "", **band: Any) -> Layer:
    return Layer(series.index.strftime("%Y-%m-%d").tolist(), series.to_numpy(), label, **band)


def _over_time(title: str, y_label: str, lines: Sequence[Layer], timeline: Timeline) -> Figure:
    days = [day for line in lines for day in line.x]
    events = [text for day in timeline.events if days and min(days) <= (text := str(day.date())) <= max(days)]
    return Figure(title, [Panel([*lines, *[Layer(events, kind="vline")] * bool(events)], y_label=y_label, dates=True)])


def conditions(context: Context) -> Outcome:
    """Daily costs, agency shares, volume and dealers' inventory (Table 2.A.1, Figures 2.3.1 to 2.3.3 and 2.4.2)."""
    timeline, series = Timeline.of(context), context.tables["series"].set_index("date")
    sample = series.loc[slice(*timeline.windows["sample"]), [name for name in _SUMMARISED if name in series]]
    summary = sample.astype(float).describe(percentiles=[0.05, 0.5, 0.95]).T[["mean", "std", "5%", "50%", "95%"]]
    drawn = {
        "The cost of trading, fast and slow": (
            _BP,
            1,
            {"principal_cost": "risky-principal", "agency_cost": "agency", "premium": "difference"},
        ),
        "The share of agency trades": ("share", 1, {"agency_share": "by volume", "agency_share_number": "by number"}),
        "Dealers' cumulative inventory": ("millions of dollars", 1e6, {"inventory": ""}),
        "Customers' volume": ("millions of dollars a day", 1e6, {"customer_volume": ""}),
    }
    figures = [
        _over_time(title, unit, lines, timeline)
        for title, (unit, scale, labels) in drawn.items()
        if (lines := [_line(series[name] / scale, label) for name, label in labels.items() if name in series])
    ]
    return Outcome(tables={"daily summary statistics": summary}, figures=figures)


def of_shocks(
    changes: pd.DataFrame,
    band: Sequence[pd.DataFrame],
    groups: Mapping[str, pd.DataFrame],
    instruments: Mapping[str, pd.DataFrame],
    timeline: Timeline,
) -> list[Figure]:
    """Figures 2.4.4 to 2.4.6 and 2.D.1. `band` has the changes at two standard errors below and above σ."""

    def banded(name: str) -> list[Layer]:
        lower, upper = np.sort([each[name] for each in band], axis=0)
        return [_line(changes[name], lower=lower, upper=upper)]

    def apart(parts: Mapping[str, pd.DataFrame]) -> list[Layer]:
        return [_line(each["demand_shock"], name) for name, each in parts.items()]

    bounds = {"supply_lower_bound": "inelastic supply: the least", "supply_upper_bound": "elastic supply: the most"}
    lines = {
        "Shocks to the demand for immediacy": banded("demand_shock"),
        "What supply added to the premium": [_line(changes[name], label) for name, label in bounds.items()],
        "Demand shocks by eligibility for the Fed's purchases": apart(groups),
        "The change in the surplus from immediacy": banded("surplus"),
        "Demand shocks under each estimate of σ": apart(instruments),
    }
    return [_over_time(title, _BP, layers, timeline) for title, layers in lines.items() if layers]
