"""Welfare losses as shares of the first best's gains from trade (Proposition 4)."""

import numpy as np
import pandas as pd

from mindist.models.two_asset.economy import MARKETS, Rates
from mindist.models.two_asset.equilibrium import Equilibrium, solve
from mindist.tools import Array, Params

Welfare = dict[str, dict[str, float]]


def welfare(rates: Rates, p: Params) -> Welfare:
    """The losses of both markets together, and of each alone. The latter do not add up to the former."""
    return {"joint": losses(rates, p), **{f"market{k}_alone": losses(rates.alone(k), p) for k in MARKETS}}


def losses(rates: Rates, p: Params) -> dict[str, float]:
    """The paper gives no formula for the intensive margin, so there are two readings; both end all delay."""
    gamma, second_best = p["gamma"], solve(rates, {**p, "eta1": 0.0, "eta2": 0.0})
    total, search = (_with_delay(each, gamma) for each in (solve(rates, p), second_best))
    high_types_only = float(np.exp(second_best.log_high).mean() / 2)
    return {
        "total": total,
        "search": search,
        "intermediation": total - search,
        "intensive_no_delay": _loss((gamma - 1) * (np.log(second_best.demand) - second_best.log_high), gamma),
        "intensive_low_types_zero": _loss((gamma - 1) * (np.log(high_types_only) - second_best.log_high), gamma),
    }


def decomposition(found: Welfare) -> dict[int, dict[str, float]]:
    """Table 7 for each market. The margins without a suffix use the reading that approaches the paper's figures."""
    return {
        k: {
            "loss": (own := found[f"market{k}_alone"])["total"],
            "search": own["search"],
            "extensive": own["search"] - own["intensive_low_types_zero"],
            "intensive": own["intensive_low_types_zero"],
            "intensive_no_delay": own["intensive_no_delay"],
            "intermediation": own["intermediation"],
        }
        for k in MARKETS
    }


def loss_table(cases: dict[str, Welfare]) -> pd.DataFrame:
    """In per cent, with a column for each market in each case."""
    columns = {
        f"{MARKETS[k]}, {case}": parts for case, found in cases.items() for k, parts in decomposition(found).items()
    }
    return 100 * pd.DataFrame(columns)


def _with_delay(found: Equilibrium, gamma: float) -> float:
    aligned = np.log1p(-np.exp(found.log_misaligned)) + (1 - gamma) * found.log_high
    misaligned = found.log_misaligned + (1 - gamma) * found.log_low
    return _loss((gamma - 1) * np.log(found.demand) + np.logaddexp(aligned, misaligned), gamma)


def _loss(log_utility: Array, gamma: float) -> float:
    """From the log of each high type's expected utility over autarky's; the first best's ratio is 2^(1−γ)."""
    first_best = 2 ** (1 - gamma)
    return float((np.exp(log_utility).mean() - first_best) / (1 - first_best))
