"""The likelihood of households' moves (eqs. 1.29 and 1.30), with wealth integrated out."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from mindist import Context, InputError, SolveError
from mindist.models.land_use.calibration import economy_of, inputs
from mindist.models.land_use.cohort import distribution
from mindist.models.land_use.economy import YEARS, Economy
from mindist.models.land_use.equilibrium import at_prices, require_housed, solve
from mindist.models.land_use.tables import periods
from mindist.tools import Array, Indices, Mask, Params, require_within

CELLS = 50_000_000
"""The most combinations of age, education, origin and destination."""


class Cells(NamedTuple):
    """Where each row of moves lies among (age, group, origin, destination), flattened.

    Attributes:
        chosen: The cells that somebody is in.
        reported: Which cells' counts were not suppressed; `None` if all.
    """

    rows: Indices
    chosen: Indices
    reported: Mask | None


def flows(economy: Economy, mass: Array, share: Array, by_age: bool = True, by_group: bool = True) -> Array:
    """Σ_z m_j(z) π(k | z, j) by (age after the first, group, origin j, destination k), weighted by groups' shares.

    An axis that is not wanted is summed, and has the length one.
    """
    ages, groups, cities, _ = mass.shape
    shape = (ages - 1 if by_age else 1, groups if by_group else 1, cities, cities)
    require_within("cells of age, education, origin and destination", math.prod(shape), CELLS)
    total, kappa = np.zeros(shape), economy.kappa
    for age, group in np.ndindex(ages - 1, groups):
        held = mass[age + 1, group].any(axis=0)
        choice = share[age + 1, group][:, held]
        weight = economy.education_shares[group] * mass[age + 1, group][:, held] / (kappa + (1 - kappa) * choice)
        moved = (kappa * weight) @ choice.T
        np.fill_diagonal(moved, (weight * choice).sum(axis=1))
        total[age * by_age, group * by_group] += moved
    return total


def chances(moves: Array, years: float) -> Array:
    """Each origin's chances of its destinations within `years`.

    The chance of staying compounds, and those who leave spread as they do over a whole period.
    """
    cities = np.arange(moves.shape[-1])
    with np.errstate(invalid="ignore", divide="ignore"):
        chance: Array = moves / moves.sum(axis=-1, keepdims=True)
        if years != YEARS:
            stay = chance[..., cities, cities]
            chance[..., cities, cities] = 0
            leave = chance.sum(axis=-1)
            log_stay = np.where(leave < 0.5, np.log1p(-leave), np.log(stay)) * years / YEARS
            chance *= np.where(leave > 0, -np.expm1(log_stay) / leave, 0)[..., None]
            chance[..., cities, cities] = np.exp(log_stay)
    return chance


def loglikelihood(p: Params, moves: pd.DataFrame, context: Context) -> Array:
    economy, cells, cities = economy_of(p, context), context.cached(_cells), context.cached(inputs).cities
    if context.options["estimation_prices"] == "observed" and "price" in cities:
        require_housed(at_prices(economy, cities["price"].to_numpy()).life)
    else:
        context.keep(solve(economy, start=context.warm).price)
    chance = chances(
        flows(economy, *distribution(economy), "age" in moves, "education" in moves), context.options["flow_years"]
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        if cells.reported is not None:
            chance *= cells.reported
            chance /= chance.sum(axis=-1, keepdims=True)
        if (impossible := ~(chance.take(cells.chosen) > 0)).any():
            *_, origin, destination = np.unravel_index(cells.chosen[impossible.argmax()], chance.shape)
            raise SolveError(
                f"some households went from {economy.cities[origin]} to {economy.cities[destination]}, "
                "which the model rules out: they could not afford one of the two, or its chance underflows"
            )
        return np.log(chance.take(cells.rows))


def _cells(context: Context) -> Cells:
    moves, found, ages = context.data, context.cached(inputs), context.options["ages"]
    groups, cities, none = len(found.education_factor), len(found.cities), np.zeros(len(moves), dtype=int)
    age = periods(moves["age"], ages) - 1 if "age" in moves else none
    group = moves["education"].to_numpy(dtype=int) - 1 if "education" in moves else none
    if group.max() >= groups:
        raise InputError(
            f"The moves table has education group {group.max() + 1}, but the model has {groups} groups. "
            "Recode it, or set education_factor and education_shares."
        )
    shape = (len(ages) - 1 if "age" in moves else 1, groups if "education" in moves else 1, cities, cities)
    require_within("cells of age, education, origin and destination", math.prod(shape), CELLS)
    rows = np.ravel_multi_index((age, group, moves["from"].to_numpy(), moves["to"].to_numpy()), shape)
    told, closed = moves["reported"].to_numpy(), moves["closed"].iloc[0]
    reported = np.full(shape, not closed)
    reported.flat[rows[~told]] = False
    reported.flat[rows[told]] = True
    chosen = np.unique(rows[moves["count"].to_numpy() > 0] if "count" in moves else rows)
    return Cells(rows, chosen, None if reported.all() else reported)
