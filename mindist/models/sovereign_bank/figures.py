"""Descriptions of figures."""

from collections.abc import Mapping

import pandas as pd

from mindist import Figure, Layer, Panel
from mindist.tools import Params

TITLES = {
    "Y": "output",
    "C": "consumption",
    "Cn": "workers' consumption",
    "Ci": "banks' dividends",
    "I": "investment",
    "H": "hours",
    "K": "capital",
    "q": "price of capital",
    "phi_i": "bonds' saleability",
    "phi_n": "buyers' turnover",
    "qb": "bond price",
    "spread": "bid-ask spread",
    "liq": "liquidity ratio",
    "pi": "gross inflation",
    "R": "gross interest rate",
    "b": "real bonds, end of quarter",
    "b_real": "real bonds, start of quarter",
    "Bg": "bond issuance",
    "d": "real liquid assets",
    "T": "lump-sum tax",
    "Psi": "debt over output",
    "Ni": "banks' net worth",
}
DRAWN = ("Y", "I", "q", "phi_i", "qb", "spread", "liq", "pi", "Ni", "b_real", "Bg", "Psi")


def responses(title: str, paths: Mapping[str, pd.DataFrame]) -> Figure:
    """One of Figures 3 to 5, with a line for each of `paths`. The first panel has the key."""
    panels: list[Panel] = []
    for name in DRAWN:
        lines = [Layer(path.index, path[name], "" if panels else label) for label, path in paths.items()]
        panels.append(Panel([*lines, Layer(y=[0], kind="hline")], "quarters", "per cent", f"{TITLES[name]}, {name}"))
    return Figure(title, panels)


def determinacy(verdicts: pd.DataFrame, p: Params, system: str) -> Figure:
    layers = [Layer(verdicts.columns, verdicts.index, kind="map", z=verdicts)]
    if p["psi_T2"] > 0:
        layers += [Layer([p["psi_T2"]], kind="vline"), Layer(y=[p["psi_D"]], kind="hline")]
    panel = Panel(layers, "fiscal response, psi_T2", "liquidity response, psi_D", log_x=True)
    return Figure(f"Determinacy of the {system} system; the dashes cross at these parameters", [panel])
