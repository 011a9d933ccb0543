"""The model as mindist's commands see it."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mindist.data.trades.bonds import BONDS
from mindist.data.trades.market import SETTINGS, Market
from mindist.models.dealer_relationships import equilibrium, experiments, facts, regressions
from mindist.models.dealer_relationships.replication import PUBLISHED, replicate
from mindist.problem.context import Context
from mindist.problem.errors import InputError
from mindist.problem.model import Model, Stage
from mindist.problem.parameter import Option, Parameter
from mindist.problem.schema import Column, Table
from mindist.problem.types import Params

PARAMETERS = {
    "delta_i": Parameter(1.1, fixed=True, description="the customer's valuation"),
    "delta_d": Parameter(1.0, fixed=True, description="dealers' valuation"),
    "alpha": Parameter(0.2, fixed=True, description="curvature of a dealer's cost of holding"),
    "f": Parameter(0.002, fixed=True, description="fixed cost of a trade with a customer"),
    "phi": Parameter(0.5, fixed=True, description="weight of the dealer with a customer, against another dealer"),
    "theta": Parameter(0.5, fixed=True, description="the dealer's weight against the customer"),
    "r": Parameter(0.05, fixed=True, description="dealers' discount rate"),
}
"""The paper neither estimates nor calibrates them: these values only illustrate."""
_MARKET: dict[str, Any] = {
    "first_day": "2011-01-03",
    "last_day": "2012-12-31",
    "bonds": 40,
    "dealers": 80,
    "customer_trades": 200,
    "relationship_effect": SETTINGS["relationship_effect"].default,
}
OPTIONS = {
    "winsorise": Option(0.001, "the share of spreads pulled in at each end", lower=0, upper=0.25),
    **{name: replace(SETTINGS[name], default=default) for name, default in _MARKET.items()},
}

_BOND, _DEALER, _MONTH = Column("the bond", "id"), Column("a masked dealer", "id"), Column("its first day", "date")
_PAIR = {"dealer": _DEALER, "contra_dealer": _DEALER}
_MEASURES = {
    "traded_before": Column("whether the pair traded in the 30 days before", lower=0, missing=True),
    "periods": Column("30-day periods of unbroken trading", lower=0, missing=True),
    "share_of_periods": Column("those over the periods since both entered", lower=0, missing=True),
    "short_gap": Column("whether the days since its last trade are within the 95th percentile", lower=0, missing=True),
    "share": Column("the pair's share of the dealer's volume in 30 days", lower=0, missing=True),
    "log_volume": Column("log(1 + the pair's volume in 30 days)", lower=0, missing=True),
    "strength": Column("the same share over 31 days (3.5.2)", lower=0, missing=True),
}
TABLES = {
    "chains": Table(
        {
            "cusip_id": _BOND,
            "dealer": Column("the middle dealer", "id"),
            "date": Column("the day of execution", "date"),
            "quantity": Column("par, in dollars", positive=True),
            "spread": Column("the middle dealer's, in basis points"),
            "contra_volume": Column("the contra dealers' mean volume in 30 days", lower=0, missing=True),
            **_MEASURES,
        },
        "dealer-to-dealer-to-dealer trades, with the mean measures of their legs",
    ),
    "pair_months": Table(
        {
            **_PAIR,
            "month": _MONTH,
            "trades": Column("trades between the two", lower=0),
            "volume": Column("their value, in dollars", lower=0),
            "share": Column("its share of the dealer's inter-dealer volume", lower=0),
            "months_before": Column("months of unbroken trading before this one", lower=0),
            "trades_next_month": Column("1 if they trade in the next", lower=0, upper=1, missing=True),
        },
        "each ordered pair of dealers, in each month in which it trades",
    ),
    "dealer_months": Table(
        {
            "dealer": _DEALER,
            "month": _MONTH,
            "customer_volume": Column("value traded with customers", lower=0),
            "dealer_volume": Column("and with dealers", lower=0),
            **{name: Column(f"the number of {name}", lower=0) for name in ("counterparties", "bonds", "trades")},
        },
        "each dealer, in each month in which it trades",
    ),
    "relationships": Table(
        {
            **_PAIR,
            "date": Column("the day", "date"),
            "trades": Column("that the dealer reported", lower=1),
            **_MEASURES,
        },
        "each pair of dealers, on each day on which it trades",
    ),
    "bond_months": Table(
        {
            "cusip_id": _BOND,
            "month": _MONTH,
            "customer_trades": Column("trades with customers", lower=0),
            "customer_volume": Column("their par, in dollars", lower=0),
            "relationship": Column("the mean share of its inter-dealer trades, by volume", lower=0, missing=True),
        },
        "each bond, in each whole month in which it trades",
    ),
    "bonds": BONDS,
}
STAGES = {
    "network": Stage(facts.network, needs=["pair_months", "dealer_months"], redo=False),
    "persistence": Stage(facts.persistence, needs=["pair_months"], redo=False),
    "measures": Stage(facts.measures, needs=["relationships"], redo=False),
    "costs": Stage(regressions.costs, needs=["chains"], redo=False),
    "volume": Stage(regressions.volume, needs=["bond_months"], redo=False),
    "effect": Stage(regressions.effect, needs=["chains"]),
}


def prepare(context: Context) -> dict[str, pd.DataFrame]:
    if list(context.tables) == ["bonds"]:
        raise InputError("The data names no dealers. Relationships can be measured only in Academic TRACE.")
    return {}


def simulate(p: Params, context: Context) -> dict[str, pd.DataFrame]:
    from mindist.data.trades.simulator import measured_market

    market = Market.of({name: context.options[name] for name in _MARKET})
    return measured_market(market, context.random(), list(TABLES))


def default_data(context: Context) -> dict[str, pd.DataFrame]:
    return simulate(context.params, context)


model = Model(
    name="dealer-relationships",
    description="Lindsay and Zúñiga: relationships between corporate bond dealers, and double marginalisation",
    parameters=PARAMETERS,
    options=OPTIONS,
    tables=TABLES,
    prepare=prepare,
    unit="cusip_id",
    default_data=default_data,
    check=equilibrium.check,
    stages=STAGES,
    simulate=simulate,
    statistics=equilibrium.statistics,
    experiments={"relationships": experiments.relationships, "market-power": experiments.market_power},
    published=PUBLISHED,
    replicate=replicate,
)
