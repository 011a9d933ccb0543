"""House prices that clear every city's market, in a steady state (Appendix 1.A) or along a path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mindist.estimators.acceleration import anderson
from mindist.models.land_use.cohort import Date, Life, live
from mindist.models.land_use.economy import Economy
from mindist.problem.errors import SolveError, listing
from mindist.problem.types import Array

TOLERANCE = 1e-8
"""The largest gap, in logs, between a price and the price at which its demand is supplied."""
_RESPONSE = 4.0
"""A lasting rise in rent lowers a city's log population by about this many times dρ/(θc)."""
_ATTEMPTS = ((1.0, 8, 40), (0.5, 20, 80), (0.2, 0, 40), (0.2, 20, 120))
"""The damping, the depth and the iterations of each attempt. Each starts from the best point so far."""


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Households at constant prices, which need not clear the markets."""

    economy: Economy
    price: Array
    life: Life
    evaluations: int = 1

    @cached_property
    def weights(self) -> Array:
        """The mass of each age and group (eq. 1.38)."""
        return self.economy.p["N"] / len(self.economy.ages) * self.economy.education_shares[:, None]

    @cached_property
    def residents(self) -> Array:
        return self.life.residents * self.weights

    @cached_property
    def population(self) -> Array:
        return np.asarray(self.residents.sum(axis=(0, 1)))

    @property
    def consumption(self) -> Array:
        """The total of each age, group and city, as is `income`."""
        return self.life.consumption * self.weights

    @property
    def income(self) -> Array:
        return self.residents * self.economy.income

    @property
    def gap(self) -> Array:
        return np.asarray(self.economy.log_supply_price(self.population) - np.log(self.price))


class Market(NamedTuple):
    """Trial prices, by (city, date).

    Attributes:
        gap: The log supply price less the log price.
        response: Roughly how a city's log population at each date falls with its own log price at each date.
    """

    gap: Array
    population: Array
    response: Array


def at_prices(economy: Economy, price: Array, grid: Array | None = None) -> SteadyState:
    dates = [Date(economy, price, price)] * len(economy.ages)
    return SteadyState(economy, price, live(dates, economy.grid if grid is None else grid))


def solve(economy: Economy, grid: Array | None = None) -> SteadyState:
    """The equilibrium. Its cohort is the last to have lived, so `distribution` may follow."""
    last, count = [], 0

    def market(price: Array) -> Market:
        nonlocal count
        last[:], count = [state := at_prices(economy, price[:, 0], grid)], count + 1
        typical = economy.income.mean(axis=(0, 1))
        spent = (state.consumption.sum(axis=(0, 1)) + 1e-300 * typical) / (state.population + 1e-300)
        response = _RESPONSE * economy.rent(state.price, state.price) / (economy.p["theta"] * spent)
        return Market(state.gap[:, None], state.population[:, None], response[:, None, None])

    start = np.full((len(economy.cities), 1), 1 / economy.p["A_h"])
    try:
        clear(market, start, economy, TOLERANCE, 0.5)
    finally:
        if last:
            require_housed(last[0].life)
    return SteadyState(economy, last[0].price, last[0].life, count)


def require_housed(newborns: Life) -> None:
    if (groups := np.flatnonzero(newborns.insolvent) + 1).size:
        raise SolveError(
            f"households of education group {listing(groups)} are insolvent: they can afford no city. "
            "Check that wages and prices share a unit"
        )


def clear(market: Callable[[Array], Market], price: Array, economy: Economy, tolerance: float, cap: float) -> None:
    """Call `market` until it clears, by Anderson acceleration of approximate Newton steps of at most `cap`."""
    shape, x = price.shape, np.log(price).ravel()
    best, least, worst_city, damping = x, np.inf, 0, 1.0

    def update(trial: Array) -> Array:
        nonlocal x, best, least, worst_city
        x, found = trial, market(np.exp(trial).reshape(shape))
        gaps = np.abs(found.gap).max(axis=1)
        if gaps.max() < least:
            best, least, worst_city = trial, gaps.max(), int(gaps.argmax())
        if least < tolerance:
            return trial
        return trial + damping * np.clip(_newton_step(found, economy.alpha), -cap, cap).ravel()

    def near(mixed: Array) -> bool:
        return bool(np.abs(mixed - x).max() <= 2 * cap)

    for damping, depth, iterations in _ATTEMPTS:  # noqa: B007
        anderson(update, best, tolerance=1e-300, iterations=iterations, depth=depth, admissible=near)
        if least < tolerance:
            return
    raise SolveError(
        f"the housing market did not clear: the price of {economy.cities[worst_city]} "
        f"is still {least:.1e} in logs from its supply price"
    )


def _newton_step(market: Market, alpha: Array) -> Array:
    """Solve x_j + α_j(K_j x_j − m) = gap_j, where m = Σ share_i K_i x_i: those who leave one city fill the others."""
    dates = np.eye(market.gap.shape[1])
    own = np.linalg.inv(dates + alpha[:, None, None] * market.response)
    shares = market.population / np.maximum(market.population.sum(axis=0), 1e-300)
    spill = shares[:, :, None] * (market.response @ own)
    # The floor keeps an empty city's vast gap from drowning the others' in m.
    gap = np.maximum(market.gap, -20)
    common = np.linalg.solve(dates - np.einsum("j,jts->ts", alpha, spill), np.einsum("jts,js->t", spill, gap))
    return np.asarray(np.einsum("jts,js->jt", own, gap + alpha[:, None] * common))
