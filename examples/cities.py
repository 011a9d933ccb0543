"""An inner loop over cities, which mindist can spread over workers.

A fixed population chooses among cities by logit. Rents rise with a city's size, so each city has its own
equation to solve, given the national value of living anywhere; that value then clears the national market.

    mindist simulate examples/cities.py:model --out cities.csv
    mindist fit examples/cities.py:model --data cities.csv --workers 2 --shards 2
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import mindist as md


def log_sizes(block: Any, p: Mapping[str, float], national: float) -> np.ndarray:
    """The step: solve log n = mobility × (log wage − congestion × n) − national in each city of a block."""
    pull = p["mobility"] * np.log(block.units["wage"]) - national
    x = np.minimum(pull, 3.0)
    for _ in range(12):
        crowding = p["mobility"] * p["congestion"] * np.exp(x)
        x = x - (x + crowding - pull) / (1 + crowding)
    return x


def excess_and_slope(block: Any, p: Mapping[str, float], national: float) -> np.ndarray:
    size = np.exp(log_sizes(block, p, national))
    return np.array([np.sum(size - 1), -np.sum(size / (1 + p["mobility"] * p["congestion"] * size))])


def equilibrium(p: Mapping[str, float], loop: Any) -> np.ndarray:
    national = 0.0
    for _ in range(30):
        excess, slope = loop.sum(excess_and_slope, p, national)
        national -= np.clip(excess / slope, -2, 2)
        if abs(excess) < 1e-10:
            return np.concatenate(loop.map(log_sizes, p, national))
    raise md.SolveError(f"the national market did not clear: excess {excess:.1e}")


def cities(context: md.Context) -> Any:
    return context.shard(context.data[["wage"]], block=16)


def size_on_wage(wage: pd.Series, log_size: Any) -> dict[str, float]:
    curvature, slope, _ = np.polyfit(np.log(wage), log_size, 2)
    return {"slope": slope, "curvature": curvature}


def model_moments(p: Mapping[str, float], context: md.Context) -> dict[str, float]:
    # `cached` keeps the loop, and so its shards, from one evaluation to the next.
    return size_on_wage(context.data["wage"], equilibrium(p, context.cached(cities)))


def simulate(p: Mapping[str, float], context: md.Context) -> pd.DataFrame:
    rng, count = context.random(), context.options["cities"]
    wage = rng.lognormal(0, 0.3, count)
    log_size = equilibrium(p, context.shard({"wage": wage}, block=16))
    return pd.DataFrame({"wage": wage, "size": np.exp(log_size + rng.normal(0, 0.02, count))})


model = md.Model(
    md.MinimumDistance(
        {"mobility": md.Parameter(3, 1, 8), "congestion": md.Parameter(0.2, 0.02, 1)},
        model_moments,
        lambda data: size_on_wage(data["wage"], np.log(data["size"])),
    ),
    options={"cities": md.Option(100, "how many to simulate", lower=10)},
    tables={"cities": md.Table({"wage": md.Column(positive=True), "size": md.Column(positive=True)})},
    simulate=simulate,
)
