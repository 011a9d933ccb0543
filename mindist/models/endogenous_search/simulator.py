"""Trades and holdings of a finite market, event by event, under the equilibrium's policies.

Holdings are not tied to the grid. The continuum has no aggregate risk, so a shock swaps the needs of two traders of
one search type: each gets a fresh β, and the market's needs stay as they are.
"""

import numpy as np
import pandas as pd

from mindist import Context, InputError
from mindist.models.endogenous_search.economy import Economy
from mindist.models.endogenous_search.equilibrium import Equilibrium, solve
from mindist.models.endogenous_search.measurement import MONTH
from mindist.models.endogenous_search.meetings import NO_TRADE, integrate
from mindist.tools import Array, Indices, Params, kernel, require_within

_START = np.datetime64("2012-01-01", "s")
_MOST_ROWS = 50_000_000


def simulate(p: Params, context: Context) -> dict[str, pd.DataFrame]:
    options, rng = context.options, context.random()
    found = solve(Economy.of(p, options))
    economy, count, months = found.economy, options["traders"], options["months"]
    days = np.unique(np.round(np.append(np.arange(0, months, options["holdings_every"]), months) * MONTH))
    mean_search = float((found.density * found.search).sum())
    rows = options["instruments"] * count * (months * mean_search + len(days))
    require_within("simulated rows", round(rows), _MOST_ROWS)
    marginal, _, level = found.flat
    policy = economy.holdings, marginal, found.search.reshape(marginal.shape), len(economy.beta)
    trades, holdings = [], []
    for instrument in range(1, options["instruments"] + 1):
        kinds, held = _population(found, count, rng)
        dealer = economy.dealers[kinds // len(economy.beta)].astype(int)
        events, positions = _trade(*policy, mean_search, economy.eta, kinds, held, days / MONTH, rng)
        time, first, second, sold, price = np.reshape(events, (-1, 5)).T
        seller, buyer = np.where(sold > 0, [first, second], [second, first]).astype(int)
        time = _START + (time * MONTH * 86_400).astype("timedelta64[s]")
        terms = {"buyer": buyer + 1, "seller": seller + 1, "quantity": np.abs(sold), "price": level + price}
        roles = {"buyer_dealer": dealer[buyer], "seller_dealer": dealer[seller]}
        trades.append(pd.DataFrame({"instrument": instrument, "time": time, **terms, **roles}))
        date = (_START + (days - 1).astype("timedelta64[D]")).repeat(count)
        states = {"trader": np.tile(np.arange(count) + 1, len(days)), "holding": positions[0].ravel()}
        states |= {"rate": positions[1].ravel()} if options["rates"] else {}
        holdings.append(pd.DataFrame({"instrument": instrument, "date": date, **states}))
    if not sum(map(len, trades)):
        raise InputError("No simulated trader traded. Raise instruments, traders or months.")
    return {"trades": pd.concat(trades, ignore_index=True), "holdings": pd.concat(holdings, ignore_index=True)}


def _population(found: Equilibrium, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Types (z, β) in their proportions and in order, with holdings from the steady state whose mean is s."""
    economy, density = found.economy, found.density.reshape(-1, len(found.economy.holdings)).clip(0)
    masses = density.sum(axis=1)
    kinds = np.searchsorted(np.cumsum(masses)[:-1], (np.arange(count) + rng.random()) / count)
    held = np.array([rng.choice(economy.holdings, p=density[kind] / masses[kind]) for kind in kinds])
    return kinds, np.clip(held + economy.s - held.mean(), economy.holdings[0], economy.holdings[-1])


@kernel
def _trade(
    grid: Array,
    marginal: Array,
    search: Array,
    needs: int,
    mean_search: float,
    eta: float,
    kinds: Indices,
    held: Array,
    reports: Array,
    rng: np.random.Generator,
) -> tuple[list[tuple[float, float, float, float, float]], Array]:
    """Trades as (month, trader, partner, quantity sold, price), and holdings and meeting rates at each report.

    Meetings (eq. 8) are proposed at each search type's highest γ, and thinned.
    """
    count, value, speeds = len(kinds), integrate(marginal, grid[1] - grid[0]), kinds // needs
    first, last = np.searchsorted(speeds, speeds), np.searchsorted(speeds, speeds, side="right")
    ceiling = np.array([search[speed * needs : (speed + 1) * needs].max() for speed in speeds])
    cumulative = np.cumsum(ceiling)
    shocks = eta * count / 2
    rate = shocks + cumulative[-1] ** 2 / (count * mean_search)
    events, positions = [], np.empty((2, len(reports), count))
    for report, end in enumerate(reports):
        time = reports[max(report - 1, 0)]
        while (time := time + rng.exponential(1 / rate)) < end:
            if rng.random() * rate < shocks:
                i = int(rng.random() * count)
                j = first[i] + int(rng.random() * (last[i] - first[i]))
                kinds[i], kinds[j] = kinds[j], kinds[i]
                continue
            i = int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
            j = int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
            while j == i and last[i] - first[i] > 1:
                j = first[i] + int(rng.random() * (last[i] - first[i]))
            chance = _at(grid, search, kinds[i], held[i]) * _at(grid, search, kinds[j], held[j])
            if j != i and rng.random() * ceiling[i] * ceiling[j] < chance:
                sold, price = _bargain(grid, marginal, value, kinds[i], held[i], kinds[j], held[j])
                held[i], held[j] = held[i] - sold, held[j] + sold
                events.append((time, float(i), float(j), sold, price))
        for i in range(count):
            positions[0, report, i], positions[1, report, i] = held[i], 2 * _at(grid, search, kinds[i], held[i])
    return events, positions


@kernel
def _bargain(
    grid: Array, marginal: Array, value: Array, one: int, own: float, other: int, theirs: float
) -> tuple[float, float]:
    """Eq. 3: the quantity that equates marginal values, and the price that halves the surplus."""
    low, high = max(own - grid[-1], grid[0] - theirs), min(own - grid[0], grid[-1] - theirs)
    for _ in range(45):
        sold = (low + high) / 2
        if _at(grid, marginal, one, own - sold) < _at(grid, marginal, other, theirs + sold):
            low = sold
        else:
            high = sold
    if abs(sold) <= NO_TRADE:
        return 0.0, _at(grid, marginal, one, own)
    given_up = _worth(grid, marginal, value, one, own) - _worth(grid, marginal, value, one, own - sold)
    gained = _worth(grid, marginal, value, other, theirs + sold) - _worth(grid, marginal, value, other, theirs)
    return sold, (given_up + gained) / (2 * sold)


@kernel
def _cell(grid: Array, holding: float) -> int:
    return min(max(int((holding - grid[0]) / (grid[1] - grid[0])), 0), len(grid) - 2)


@kernel
def _at(grid: Array, rows: Array, kind: int, holding: float) -> float:
    node = _cell(grid, holding)
    share = (holding - grid[node]) / (grid[1] - grid[0])
    return float((1 - share) * rows[kind, node] + share * rows[kind, node + 1])


@kernel
def _worth(grid: Array, marginal: Array, value: Array, kind: int, holding: float) -> float:
    node = _cell(grid, holding)
    slope = (marginal[kind, node] + _at(grid, marginal, kind, holding)) / 2
    return float(value[kind, node] + (holding - grid[node]) * slope)
