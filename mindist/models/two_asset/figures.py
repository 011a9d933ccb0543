"""Descriptions of figures. They are stored with the run, so clients appear only as quantiles."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mindist import Figure, Layer, Panel
from mindist.models.two_asset.economy import MARKETS
from mindist.models.two_asset.moments import Sample
from mindist.tools import Array, Params

_SHARES = np.linspace(0.05, 0.95, 19)
_BELOW = "share of clients below"


def profile(table: pd.DataFrame, p: Params) -> Figure:
    ratios = 1e6 * p["gamma"] / table["Abar"].to_numpy()
    layers = [Layer(ratios, table[f"{name} loss"].to_numpy(), name) for name in MARKETS.values()]
    layers.append(Layer([1e6 * p["gamma"] / p["Abar"]], label="these parameters", kind="vline"))
    panel = Panel(layers, "gamma/Abar, per million", "welfare loss, per cent", log_y=True)
    return Figure("Welfare along parameters that match the same moments", [panel])


def delays(days: Array) -> Figure:
    layers = [_cumulative(days[k - 1], name) for k, name in MARKETS.items()]
    return Figure("Expected trading delays", [Panel(layers, "days", _BELOW, log_x=True)])


def costs(sample: Sample, model: Array) -> Figure:
    """The comparison of Figure 3, as distribution functions."""
    panels = []
    for k, name in MARKETS.items():
        seen = sample.costed[k - 1]
        layers = [_cumulative(1e4 * sample.cost[k - 1, seen], "data"), _cumulative(1e4 * model[k - 1, seen], "model")]
        panels.append(Panel(layers, "basis points", _BELOW, name))
    return Figure("Clients' trade costs", panels)


def sensitivity(name: str, curves: Mapping[str, pd.DataFrame]) -> Figure:
    """One of Figures 5 to 8: a panel for each moment, and a line for each way of treating clients' rates."""
    panels = [
        Panel([Layer(table.index, table[moment].to_numpy(), label) for label, table in curves.items()], name, moment)
        for moment in next(iter(curves.values()))
    ]
    return Figure(f"Moments as {name} varies", panels)


def drawable(figure: Figure) -> bool:
    """Whether some curve has a point that logarithmic axes could show."""
    curves = (layer for panel in figure.panels for layer in panel.layers if layer.kind == "line")
    return any(np.any((np.asarray(layer.x) > 0) & (np.asarray(layer.y) > 0)) for layer in curves)


def _cumulative(values: Array, label: str) -> Layer:
    """Of the finite values. With few clients it is left empty, since its points would be theirs."""
    finite = values[np.isfinite(values)]
    if len(finite) < 3 * len(_SHARES):
        return Layer(label=label)
    return Layer(np.quantile(finite, _SHARES), _SHARES * len(finite) / len(values), label)
