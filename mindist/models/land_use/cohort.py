"""One cohort's life at given prices: backward for its choices, then forward for its distribution.

Each age is one round of the inner loop. A block of cities keeps its own policies and masses, and only
sums over the grid travel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mindist.models.land_use import household
from mindist.models.land_use.economy import Economy
from mindist.tools import Array, Block


class Date(NamedTuple):
    """What a household faces in one period."""

    economy: Economy
    price: Array
    next_price: Array


class Life(NamedTuple):
    """A cohort with a mass of one in each group. Arrays have the axes (age, group, city).

    Attributes:
        consumption: The residents' total, as `stayers` is their mass that lived there before.
        value: Each group's V at its first age and no wealth, for one who moves at no cost.
        insolvent: Each group's mass that could afford no city at its first age.
    """

    residents: Array
    consumption: Array
    stayers: Array
    value: Array
    insolvent: Array


def live(dates: Sequence[Date], grid: Array, mass: Array | None = None) -> Life:
    """The cohort that spends its last ages in `dates`.

    It is newborn, or starts from `mass` by (group, city of origin, node). Of that mass, those who can afford
    no city have their debts written down to the first node at which they can.
    """
    economy = dates[0].economy
    p, loop, kappa, count = economy.p, economy.loop, economy.kappa, len(dates)
    terms = np.stack([_terms(date, age) for age, date in enumerate(dates, len(economy.ages) - count)])
    tastes = (p["beta"], p["R"], p["theta"], kappa)
    sums = household.combined(np.array(loop.map(_begin, grid, tastes, terms=terms.transpose(2, 0, 1))))
    for age in reversed(range(count - 1)):
        sums = household.combined(np.array(loop.map(_plan, age, sums)))

    solvent, zero = np.isfinite(sums[0]), grid == 0
    if mass is None:
        insolvent = 1.0 - solvent[zero]
        pool = loop.sum(_bear, sums[0], zero * 1.0)
    else:
        lost = (mass * ~solvent[:, None]).sum(axis=2)
        insolvent, mass = lost.sum(axis=1), mass * solvent[:, None]
        mass[np.arange(len(grid)), :, solvent.argmax(axis=1)] += lost
        pool = loop.sum(_seat, sums[0], mass=mass.transpose(1, 0, 2))
    for age in range(mass is None, count - 1):
        pool = loop.sum(_advance, age, pool)
    residents, consumption, stayers = np.concatenate(loop.map(_end, pool), axis=3).swapaxes(0, 1)
    return Life(residents, consumption, stayers, p["theta"] * sums[0][zero], insolvent)


def distribution(economy: Economy) -> tuple[Array, Array]:
    """The mass by origin, and the shares, of the cohort that has just lived: (age, group, city, node)."""
    mass, share = (np.concatenate(each, axis=2) for each in zip(*economy.loop.map(_distribution), strict=True))
    return mass, share


def _terms(date: Date, age: int) -> Array:
    """Rows over cities: the least z′ (eqs. 1.4 and 1.7), ωχ, then each group's income less its cost of housing."""
    economy, price, next_price = date
    p = economy.p
    cost = price if economy.full_price and age == len(economy.ages) - 1 else economy.rent(price, next_price)
    limit = (1 - p["delta"]) * next_price - p["psi"] * price if economy.owns[age] else np.zeros(len(price))
    return np.vstack([limit, p["omega"] * economy.amenity, economy.income[age] - cost])


def _begin(block: Block, grid: Array, tastes: tuple[float, ...], terms: Array) -> Array:
    """Solve the last age. `room` holds mass, shares and consumption, and is kept only to spare its allocation."""
    state, (cities, ages, _) = block.state, terms.shape
    shape = (len(grid), cities, grid.shape[1])
    if "room" not in state or state["room"].shape[2:] != shape or state["room"].shape[1] <= ages:
        state["room"] = np.zeros((3, ages + 1, *shape))
    state.update(grid=grid, tastes=tastes, terms=np.ascontiguousarray(terms.transpose(1, 2, 0)))
    state["tally"] = np.empty((ages, 3, len(grid), cities))
    return _plan(block, ages - 1, np.zeros((2, *grid.shape)))


def _plan(block: Block, age: int, sums: Array) -> Array:
    state = block.state
    (_, share, consumption), terms = state["room"], state["terms"][age]
    if not (last := age == len(state["terms"]) - 1):
        household.normalise(share[age + 1], state["peak"], sums[0])
    later = (share[age + 1], consumption[age + 1], sums)
    partial = household.choose(
        state["grid"], terms[2:], terms[0], terms[1], state["tastes"], later, last, share[age], consumption[age]
    )
    state["peak"] = partial[0]
    return partial


def _seat(block: Block, log_sum: Array, mass: Array) -> Array:
    state = block.state
    seated, share, _ = state["room"][:, 0]
    household.normalise(share, state["peak"], log_sum)
    seated[:] = mass.transpose(1, 0, 2)
    return household.leavers(seated, share, state["tastes"][3])


def _bear(block: Block, log_sum: Array, newborns: Array) -> Array:
    """Newborns have no home, so all of them are in the pool."""
    _seat(block, log_sum, np.zeros((1, 1, 1)))
    return _advance(block, 0, newborns)


def _advance(block: Block, age: int, pool: Array) -> Array:
    state = block.state
    (mass, share, consumption), (_, gross, _, kappa) = state["room"], state["tastes"]
    now, net = (mass[age], share[age], consumption[age]), state["terms"][age, 2:]
    household.settle(state["grid"], net, gross, kappa, pool, now, mass[age + 1], state["tally"][age])
    return household.leavers(mass[age + 1], share[age + 1], kappa)


def _end(block: Block, pool: Array) -> Array:
    _advance(block, len(block.state["terms"]) - 1, pool)
    return np.asarray(block.state["tally"])


def _distribution(block: Block) -> tuple[Array, Array]:
    mass, share, _ = block.state["room"][:, : len(block.state["terms"])]
    return mass, share
