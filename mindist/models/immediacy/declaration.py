"""The model as mindist's commands see it."""

import pandas as pd

from mindist.data.trades.bonds import BONDS
from mindist.data.trades.market import SETTINGS, Market
from mindist.models.immediacy import demand, figures, regressions, shocks
from mindist.models.immediacy.replication import PUBLISHED, replicate
from mindist.models.immediacy.timeline import DATES, Timeline
from mindist.problem.context import Context
from mindist.problem.model import Model, Stage
from mindist.problem.objectives import GMM
from mindist.problem.parameter import Option, Parameter
from mindist.problem.schema import Column, Table
from mindist.problem.types import Params

PARAMETERS = {"sigma": Parameter(100.09, description="semi-elasticity of the demand for immediacy, in basis points")}
_MARKET = [name for name in SETTINGS if name not in ("sigma", "relationship_effect", "dealers", "errors")]
OPTIONS = {
    "instrument": Option("binary", "what identifies sigma", choices=tuple(demand.INSTRUMENTS)),
    "share": Option("volume", "how the share of agency trades is counted", choices=tuple(demand.SHARES)),
    **DATES,
    **{name: SETTINGS[name] for name in _MARKET},
}


def _share(description: str, required: bool = False) -> Column:
    return Column(description, lower=0, upper=1, required=required, missing=True)


TABLES = {
    "daily": Table(
        {
            "date": Column("the trading day", "date"),
            "principal_cost": Column("the mean Choi-Huh spread, in basis points", missing=True),
            "agency_cost": Column("the mean modified imputed round-trip cost, in basis points", missing=True),
            "agency_share": _share("agency trades' share of volume", required=True),
            "agency_share_number": _share("their share of trades"),
            "agency_share_customer": _share("their share of customers' volume"),
            "customer_volume": Column("par traded with customers", lower=0, required=False, missing=True),
            "customer_trades": Column("trades with customers", lower=0, required=False, missing=True),
            "inventory": Column("dealers' cumulative net purchases, in dollars", required=False, missing=True),
        },
        "the market's daily series",
        key=("date",),
    ),
    "trades": Table(
        {
            "cusip_id": Column("the bond", "id"),
            "date": Column("the day of execution", "date"),
            "quantity": Column("par, in dollars", positive=True),
            "price": Column("per 100 of par", positive=True),
            "side": Column("1 if the reporting dealer buys, -1 if it sells", lower=-1, upper=1),
            "customer": Column("1 for a trade with a customer", lower=0, upper=1),
            "agency_step": Column("the step that found an agency trade, or 0", lower=0, upper=5),
            "principal_cost": Column("the Choi-Huh spread, in basis points", missing=True),
            "agency_cost": Column("the modified imputed round-trip cost, in basis points", missing=True),
        },
        "measured trades, for the regressions",
    ),
    "bonds": BONDS,
}
STAGES = {
    "conditions": Stage(figures.conditions, redo=False),
    **{name: Stage(getattr(regressions, name), needs=["trades"], redo=False) for name in ("costs", "agency")},
    **{
        name: Stage(getattr(regressions, name), needs=["trades", "bonds"], redo=False)
        for name in ("eligibility", "treatment", "robustness")
    },
    "instruments": Stage(demand.every_instrument, redo=False),
}


def check(p: Params, context: Context) -> None:
    Timeline.of(context)


def simulate(p: Params, context: Context) -> dict[str, pd.DataFrame]:
    from mindist.data.trades.simulator import measured_market

    market = Market.of({"sigma": p["sigma"], **{name: context.options[name] for name in _MARKET}})
    return measured_market(market, context.random(), list(TABLES))


def default_data(context: Context) -> dict[str, pd.DataFrame]:
    return simulate(context.params, context)


model = Model(
    GMM(PARAMETERS, residuals=demand.residuals, instruments=demand.instruments),
    name="immediacy",
    description="Kargar et al. (2021): the demand for immediacy in corporate bonds in the COVID-19 crisis",
    options=OPTIONS,
    tables=TABLES,
    prepare=demand.prepare,
    unit="day",
    time_series=True,
    default_data=default_data,
    weighting="identity",
    check=check,
    stages=STAGES,
    simulate=simulate,
    statistics=shocks.statistics,
    derived=shocks.derived,
    published=PUBLISHED,
    replicate=replicate,
)
