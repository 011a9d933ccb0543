"""Liquidity and welfare by type of trader (section 6.1 and Table 9)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mindist import Context
from mindist.models.endogenous_search.equilibrium import Equilibrium
from mindist.models.endogenous_search.meetings import NO_TRADE, integrate, split, trade_statistics
from mindist.models.endogenous_search.moments import inventory_correlation, within
from mindist.tools import Array, Mask, kernel

_EDGE_MASS = 1e-4


class Roles(NamedTuple):
    """For each state, means over partners.

    Attributes:
        distance: From the target, after the trade.
        supplies: The chance that only the partner ends nearer to the target (eq. 10). In `demands` only this
            trader does, and in `mutual` both do.
        sales: The chance of selling to the other group, dealers or others, and `takings` that chance times the
            price. `purchases` and `outlays` are the same for buying.
    """

    distance: Array
    supplies: Array
    demands: Array
    mutual: Array
    sales: Array
    takings: Array
    purchases: Array
    outlays: Array


@dataclass(frozen=True, eq=False)
class Market:
    """An equilibrium, with each state's mean trade: its `size`, the quantity `sold` and the `price`."""

    found: Equilibrium
    roles: Roles
    size: Array
    sold: Array
    price: Array

    @classmethod
    def of(cls, found: Equilibrium, context: Context) -> "Market":
        if found.edge_mass > _EDGE_MASS:
            context.warn(
                f"{found.edge_mass:.2%} of traders are at the edge of the holdings grid, which limits their trades. "
                "Raise the option width, and nodes with it."
            )
        economy, shape = found.economy, found.density.shape
        marginal, partners, level = found.flat
        size, sold, _, price, _ = trade_statistics(marginal, partners, economy.step).reshape(-1, *shape)
        targets = (found.targets.ravel() - economy.holdings[0]) / economy.step
        roles = _roles(marginal, partners, targets, economy.dealers.repeat(shape[1]), economy.step)
        return cls(found, Roles(*roles.reshape(-1, *shape)), size, sold, level + price)

    def measures(self, types: Mask) -> dict[str, float]:
        """Of the traders of these search types. Their spread is on trades with the other group."""
        found, roles = self.found, self.roles
        people, trades = (each * types[:, None, None] for each in (found.density, found.partners))
        shocked = people.sum(axis=1, keepdims=True) - people
        distance, rate = np.abs(found.economy.holdings - found.targets[:, :, None]), 2 * found.search

        def mean(weights: Array, values: Array) -> float:
            return float((weights * values).sum() / weights.sum())

        spread = 0.0
        if not types.all():
            spread = mean(trades, roles.takings) / mean(trades, roles.sales)
            spread -= mean(trades, roles.outlays) / mean(trades, roles.purchases)
        return {
            "holdings": mean(people, found.economy.holdings),
            "welfare": mean(people, found.value),
            "mean_price": mean(trades, self.price),
            "spread_bp": 1e4 * spread,
            "mean_frequency": mean(people, rate),
            "mean_trade_size": mean(trades, self.size),
            "volume": mean(people, rate * self.size),
            "distance": mean(people, distance),
            "wait_mean": mean(shocked, 1 / rate),
            "wait_inverse_rate": 1 / mean(shocked, rate),
            "rationing": mean(trades, roles.distance) / mean(trades, distance),
            "rationing_pop": mean(people, roles.distance) / mean(people, distance),
            "supplies_liquidity": mean(trades, roles.supplies),
            "demands_liquidity": mean(trades, roles.demands),
            "mutual_liquidity": mean(trades, roles.mutual),
        }

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({name: self.measures(types) for name, types in self.found.economy.groups.items()})

    def by_search_type(self) -> dict[str, Array]:
        found, holdings = self.found, self.found.economy.holdings
        mean = within(found.density, holdings)
        values = {
            "frequency_z": within(found.density, 2 * found.search),
            "value_z": within(found.density, found.value),
            "holdings_z": mean,
            "sd_holdings_z": within(found.density, (holdings - mean) ** 2) ** 0.5,
        }
        return {name: each.ravel() for name, each in values.items()}

    def summary(self) -> dict[str, Any]:
        found, economy = self.found, self.found.economy
        overall = self.measures(economy.groups["all"])
        centred = inventory_correlation(found, centred=True).ravel()
        names = "welfare", "distance", "wait_mean", "wait_inverse_rate", "rationing", "rationing_pop"
        return {
            "corr_inventory_frequency_centred": float(economy.z_weights @ centred),
            **{name: overall[name] for name in names},
            **self.by_search_type(),
            "target_holdings": found.targets.ravel(),
            "z_nodes": economy.z,
            "z_weights": economy.z_weights,
            "beta_nodes": economy.beta,
            "edge_mass": found.edge_mass,
        }


@kernel
def _roles(marginal: Array, partners: Array, targets: Array, dealers: Mask, step: float) -> Array:
    """The fields of `Roles`. Targets are in nodes, and prices lack the level that `marginal` lacks."""
    kinds, count = marginal.shape
    value, means = integrate(marginal, step), np.zeros((8, kinds, count))
    for one in range(kinds):
        for other in range(kinds):
            trade = split(marginal, value, one, other, step)
            for i in range(count):
                for j in range(count):
                    weight, kept = partners[other, j], trade[0, i + j]
                    means[0, one, i] += weight * step * abs(kept - targets[one])
                    sold = (i - kept) * step
                    if abs(sold) <= NO_TRADE:
                        continue
                    helped = abs(kept - targets[one]) < abs(i - targets[one])
                    helps = abs(i + j - kept - targets[other]) < abs(j - targets[other])
                    if helped or helps:
                        means[helps + 2 * helped, one, i] += weight
                    if dealers[one] != dealers[other]:
                        price = (value[one, i] - trade[2, i + j] + trade[3, i + j] - value[other, j]) / (2 * sold)
                        side = 4 if sold > 0 else 6
                        means[side, one, i] += weight
                        means[side + 1, one, i] += weight * price
    return means
