"""House prices that clear every city's market, in a steady state (Appendix 1.A) or along a path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mindist import SolveError
from mindist.models.land_use.cohort import Date, Life, live
from mindist.models.land_use.economy import Economy
from mindist.tools import Array, anderson, listing

TOLERANCE = 1e-8
"""The largest gap, in logs, between a price and the price at which its demand is supplied."""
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
    """At trial prices, the log supply prices less the log prices, and a change of log prices to close that gap."""

    gap: Array
    step: Array


def at_prices(economy: Economy, price: Array, grid: Array | None = None) -> SteadyState:
    dates = [Date(economy, price, price)] * len(economy.ages)
    return SteadyState(economy, price, live(dates, economy.grid if grid is None else grid))


def solve(economy: Economy, grid: Array | None = None, start: Array | None = None) -> SteadyState:
    """The equilibrium, from the prices `start`. Its cohort is the last to have lived, so `distribution` may follow."""
    if start is None:
        start = np.full(len(economy.cities), 1 / economy.p["A_h"])
    last: list[SteadyState] = []
    count = 0

    def market(price: Array) -> Market:
        nonlocal count
        last[:], count = [state := at_prices(economy, price, grid)], count + 1
        return Market(state.gap, _step(state))

    try:
        clear(market, start, economy.cities, TOLERANCE, 2.0)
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


def clear(market: Callable[[Array], Market], price: Array, cities: list[str], tolerance: float, cap: float) -> None:
    """Call `market` until it clears, by Anderson acceleration of its steps, each held to `cap`.

    The first axis of `price` runs over the cities.
    """
    shape, x = price.shape, np.log(price).ravel()
    best, least, worst_city, damping = x, np.inf, 0, 1.0

    def update(trial: Array) -> Array:
        nonlocal x, best, least, worst_city
        x, found = trial, market(np.exp(trial).reshape(shape))
        gaps = np.abs(found.gap).reshape(len(cities), -1).max(axis=1)
        if gaps.max() < least:
            best, least, worst_city = trial, gaps.max(), int(gaps.argmax())
        if least < tolerance:
            return trial
        return trial + damping * np.clip(found.step, -cap, cap).ravel()

    def near(mixed: Array) -> bool:
        return bool(np.abs(mixed - x).max() <= 2 * cap)

    for damping, depth, iterations in _ATTEMPTS:  # noqa: B007
        anderson(update, best, tolerance=1e-300, iterations=iterations, depth=depth, admissible=near)
        if least < tolerance:
            return
    raise SolveError(
        f"the housing market did not clear: the price of {cities[worst_city]} "
        f"is still {least:.1e} in logs from its supply price. "
        "Where a house costs several periods' income, demand jumps between nodes: try more nodes"
    )


def rent_response(state: SteadyState, later: Array) -> Array:
    """Roughly θc times the fall of a city's log population at each date, for a unit rise in its rent at each date.

    `later` shifts a path by one date. Only the speed of convergence depends on the result.
    """
    now, life = np.eye(len(later)), state.life
    staying = life.stayers[1:].sum() / max(life.residents[1:].sum(), 1e-300)
    values = [now]
    for _ in state.economy.ages[1:]:
        values.insert(0, now + state.economy.p["beta"] * staying * later @ values[0])
    residents = [values[0]]
    for value in values[1:]:
        residents.append(staying * later.T @ residents[-1] + (1 - staying**2) * value)
    return np.asarray(np.mean(residents, axis=0))


def _step(state: SteadyState) -> Array:
    """The change x of log prices that clears a simpler market, in which log H_j changes by m − η_j(exp(x_j) − 1).

    The common term m keeps the total population. Given m, x_j + α_j η_j (exp(x_j) − 1) = gap_j + α_j m has a
    closed form. Unlike a linear step, this one holds where a city is nearly empty or its homes nearly free.
    """
    economy, alpha, gap = state.economy, state.economy.alpha, state.gap
    population = np.maximum(state.population, 1e-300)
    spent = (state.consumption.sum(axis=(0, 1)) + 1e-300 * economy.income.mean(axis=(0, 1))) / population
    rent = economy.rent(state.price, state.price)
    response = rent_response(state, np.ones((1, 1)))[0, 0] * rent / (economy.p["theta"] * spent)
    stiffness, log_shares = np.maximum(alpha * response, 1e-300), np.log(population / population.sum())

    def change(common: float) -> Array:
        level = gap + alpha * common + stiffness
        return np.asarray(level - special.wrightomega(level + np.log(stiffness)))

    def excess(common: float) -> float:
        return float(np.logaddexp.reduce(log_shares + common - response * np.expm1(np.minimum(change(common), 50))))

    reach = 1.0
    while not excess(-reach) < 0 < excess(reach) and reach < 1e9:
        reach *= 8
    return change(optimize.brentq(excess, -reach, reach, xtol=1e-15) if reach < 1e9 else 0.0)
