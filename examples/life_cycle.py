"""Patience and risk aversion from wealth by age, by simulated moments, after Gourinchas and Parker (2002).

Households work from 25 to 64, draw a pension until 84, and cannot borrow. Income has permanent and transitory shocks.
All amounts are ratios to permanent income. The solver is the endogenous grid method of Carroll (2006).

    mindist simulate examples/life_cycle.py:model --set beta=0.96 --set rho=2 --out survey.csv
    mindist fit examples/life_cycle.py:model --data survey.csv
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import mindist as md
from mindist.tools import kernel

FIRST_AGE, WORKING, LIFE = 25, 40, 60
INTEREST, PENSION, SD_PERMANENT, SD_TRANSITORY = 1.03, 0.7, 0.1, 0.2
GROWTH = np.r_[np.linspace(1.04, 0.99, WORKING - 1), PENSION, np.ones(LIFE - WORKING - 1)]
"""Of permanent income, from each year of life to the next."""
SAVINGS = 60 * np.linspace(0, 1, 120) ** 3
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
WEIGHTS /= WEIGHTS.sum()
SIMULATED, SURVEYED = 4_000, 10_000


@kernel
def shock(sd: float, normal: float) -> float:
    """Log-normal, with a mean of one."""
    return np.exp(sd * normal - sd**2 / 2)


@kernel
def solve(beta: float, rho: float) -> tuple[np.ndarray, np.ndarray]:
    """Cash on hand, and consumption there, in each year. Up to the second point, households spend all they have."""
    cash, consumption = np.zeros((2, LIFE, len(SAVINGS) + 1))
    cash[-1, 1:] = consumption[-1, 1:] = 1 + 10 * SAVINGS
    for year in range(LIFE - 2, -1, -1):
        risk, marginal = year + 1 < WORKING, np.zeros(len(SAVINGS))
        for i in range(len(NODES)):
            growth = GROWTH[year] * shock(risk * SD_PERMANENT, NODES[i])
            for j in range(len(NODES)):
                later = INTEREST * SAVINGS / growth + shock(risk * SD_TRANSITORY, NODES[j])
                spent = np.interp(later, cash[year + 1], consumption[year + 1])
                marginal += WEIGHTS[i] * WEIGHTS[j] * (growth * spent) ** -rho
        # The Euler equation gives the consumption that goes with each level of savings.
        consumption[year, 1:] = (beta * INTEREST * marginal) ** (-1 / rho)
        cash[year, 1:] = SAVINGS + consumption[year, 1:]
    return cash, consumption


def wealth_paths(p: Mapping[str, float], households: int, rng: np.random.Generator) -> np.ndarray:
    """Savings at the end of each working year, with a column for each household."""
    cash, consumption = solve(p["beta"], p["rho"])
    paths, held = np.empty((WORKING, households)), np.zeros(households)
    for year in range(WORKING):
        permanent, transitory = rng.standard_normal((2, households))
        on_hand = held + shock(SD_TRANSITORY, transitory)
        paths[year] = on_hand - np.interp(on_hand, cash[year], consumption[year])
        held = INTEREST * paths[year] / (GROWTH[year] * shock(SD_PERMANENT, permanent))
    return paths


def by_age_group(age: np.ndarray, wealth: np.ndarray) -> dict[str, float]:
    means = pd.Series(wealth).groupby(age // 5 * 5).mean()
    return {f"wealth at {first}-{first + 4}": mean for first, mean in means.items()}


def simulated_wealth(p: Mapping[str, float], context: md.Context) -> dict[str, float]:
    paths = wealth_paths(p, SIMULATED, context.random())
    return by_age_group(FIRST_AGE + np.arange(WORKING), paths.mean(axis=1))


def observed_wealth(survey: pd.DataFrame) -> dict[str, float]:
    return by_age_group(survey["age"].to_numpy(), survey["wealth"].to_numpy())


def survey(p: Mapping[str, float], context: md.Context) -> pd.DataFrame:
    """Each household is seen once."""
    rng = context.random()
    years = rng.integers(WORKING, size=SURVEYED)
    return pd.DataFrame({"age": FIRST_AGE + years, "wealth": wealth_paths(p, SURVEYED, rng)[years, range(SURVEYED)]})


parameters = {
    "beta": md.Parameter(0.93, lower=0.85, upper=1, description="discount factor"),
    "rho": md.Parameter(3, lower=0.5, upper=8, description="relative risk aversion"),
}
model = md.Model(md.MinimumDistance(parameters, simulated_wealth, observed_wealth), simulate=survey)
