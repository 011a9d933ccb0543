"""The measured tables of a simulated market."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mindist import Context
from mindist.data.trades.simulation.market import SETTINGS, Market
from mindist.models.dealer_relationships.tables import TABLES
from mindist.tools import Params

_DEFAULTS: dict[str, Any] = {
    "first_day": "2011-01-03",
    "last_day": "2012-12-31",
    "bonds": 40,
    "dealers": 80,
    "customer_trades": 200,
    "relationship_effect": SETTINGS["relationship_effect"].default,
}
OPTIONS = {name: replace(SETTINGS[name], default=default) for name, default in _DEFAULTS.items()}


def simulate(p: Params, context: Context) -> dict[str, pd.DataFrame]:
    from mindist.data.trades.simulation.simulator import measured_market

    market = Market.of({name: context.options[name] for name in OPTIONS})
    return measured_market(market, context.random(), list(TABLES))


def default_data(context: Context) -> dict[str, pd.DataFrame]:
    return simulate(context.params, context)
