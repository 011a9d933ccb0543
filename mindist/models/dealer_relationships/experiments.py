"""Counterfactuals of the bargaining model."""

import numpy as np
import pandas as pd

from mindist import Figure, Layer, Outcome, Panel
from mindist.models.dealer_relationships.equilibrium import efficient, equilibrium, statistics
from mindist.tools import Params


def relationships(p: Params) -> Outcome:
    """Quantities, prices and payoffs without relationships, with them, and if dealers agree on φ = 1 instead."""
    trades = {
        "no relationship": equilibrium(p),
        "efficient quantity": efficient(p),
        "φ = 1": equilibrium({**p, "phi": 1.0}),
    }
    table = pd.DataFrame({name: {**vars(trade), "surplus": trade.surplus} for name, trade in trades.items()})
    found = statistics(p)
    values = {name: found[name] for name in ("lost_surplus", "dealers_gain", "highest_rate", "cooperation")}
    return Outcome(values, {"with and without relationships": table})


def market_power(p: Params) -> Outcome:
    """Quantity, lost surplus and the room for cooperation, as the inter-dealer bargaining weight φ varies."""
    weights = np.arange(20) / 20
    shown = {
        "quantity": "the customer's quantity",
        "lost_surplus": "lost surplus",
        "highest_rate": "highest r for cooperation",
    }
    table = pd.DataFrame([statistics({**p, "phi": phi}) for phi in weights], pd.Index(weights, name="phi"))[list(shown)]
    finite = table.where(np.isfinite(table))
    panels = [Panel([Layer(weights, finite[name].to_numpy())], "φ", title=title) for name, title in shown.items()]
    return Outcome(tables={"by bargaining weight": table}, figures=[Figure("Double marginalisation", panels)])
