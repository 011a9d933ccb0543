"""Traders' types and the grid of holdings, from the parameters and options."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mindist.problem.errors import InputError, SolveError
from mindist.problem.types import Array, Params


@dataclass(frozen=True, eq=False)
class Economy:
    """Arrays over states have the axes (search type z, liquidity need β, holdings h).

    Attributes:
        utility: The flow u = βh − κh²/2 (eq. 1) in each state, and `marginal_utility` its slope in h.
    """

    z: Array
    z_weights: Array
    beta: Array
    holdings: Array
    utility: Array
    marginal_utility: Array
    eta: float
    kappa: float
    r: float
    s: float

    @classmethod
    def of(cls, p: Params, options: Mapping[str, Any]) -> "Economy":
        z, z_weights = search_types(p["k_z"], p["theta_z"], options)
        spread = np.linspace(-1, 1, options["beta_types"])
        beta = p["mu_beta"] + p["sigma_beta"] * spread / spread.std()
        reach = options["width"] * p["sigma_beta"] / p["kappa"]
        holdings = np.linspace(p["s"] - reach, p["s"] + reach, options["nodes"])
        need = np.broadcast_to(beta[:, None], (len(z), len(beta), 1))
        utility, slope = need * holdings - p["kappa"] * holdings**2 / 2, need - p["kappa"] * holdings
        return cls(z, z_weights, beta, holdings, utility, slope, p["eta"], p["kappa"], p["r"], p["s"])

    @property
    def step(self) -> float:
        return float(self.holdings[1] - self.holdings[0])


def search_types(shape: float, scale: float, options: Mapping[str, Any]) -> tuple[Array, Array]:
    """Points and weights that stand for the Gamma distribution of z."""
    count, top = options["z_types"], options["top_share"]
    if options["z_rule"] == "gauss-laguerre" or count != 2:
        nodes, weights = special.roots_genlaguerre(count, shape - 1)
        return scale * nodes, weights / weights.sum()
    # Two points with the Gamma's mean and variance.
    z = shape * scale + np.sqrt(shape) * scale * np.array([-np.sqrt(top / (1 - top)), np.sqrt((1 - top) / top)])
    if z[0] <= 0:
        raise SolveError(f"two search types with top_share = {top:g} need k_z above {top / (1 - top):.3f}")
    return z, np.array([1 - top, top])


def check(p: Params) -> None:
    for name in ("k_z", "theta_z", "eta", "sigma_beta", "kappa", "r"):
        if not p[name] > 0:
            raise InputError(f"{name} must be positive; got {p[name]:g}.")
