"""Nevo's (2000) demand for cereal: BLP with random coefficients, on the data that pyblp ships."""

import numpy as np
import pandas as pd
from pyblp.data import NEVO_AGENTS_LOCATION, NEVO_PRODUCTS_LOCATION

import mindist as md
from mindist.tools import Array

START = {"one:nodes0": 0.3302, "prices:nodes1": 2.4526, "sugar:nodes2": 0.0163, "mushy:nodes3": 0.2441}
START |= {"one:income": 5.4819, "one:age": 0.2037, "prices:income": 15.8935, "prices:income_squared": -1.2}
START |= {"prices:child": 2.6342, "sugar:income": -0.2506, "sugar:age": 0.0511}
START |= {"mushy:income": 1.265, "mushy:age": -0.8091}
TRAITS, TASTES = map(list, zip(*(key.split(":") for key in START), strict=True))
products, agents = pd.read_csv(NEVO_PRODUCTS_LOCATION).assign(one=1.0), pd.read_csv(NEVO_AGENTS_LOCATION)


def markets(context: md.Context) -> tuple[Array, ...]:
    """Each market's traits of 24 goods, tastes of 20 people, and shares."""
    data = context.data
    tables = data[TRAITS], agents.set_index("market_ids").loc[data["market_ids"].iloc[::24], TASTES], data[["shares"]]
    return tuple(each.to_numpy().reshape(len(data) // 24, -1, each.shape[1]) for each in tables)


def within(columns: Array | pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    return (table := pd.DataFrame(columns, data.index)) - table.groupby(data["product_ids"]).transform("mean")


def chances(delta: Array, utility: Array) -> tuple[Array, Array]:
    """Each person's chance of each good, and the shares' derivative in the mean utilities."""
    each = (odds := np.exp(delta + utility)) / (1 + odds.sum(1, keepdims=True))
    return each, np.eye(24) * each.mean(2, keepdims=True) - each @ each.mT / 20


def mean_utility(p: dict[str, Array], data: pd.DataFrame, context: md.Context) -> pd.DataFrame:
    """Berry's (1994) contraction while the shares are far off, and then Newton's method."""
    x, v, shares = context.cached(markets)
    delta = np.log(shares / (1 - shares.sum(1, keepdims=True))) if context.warm is None else context.warm
    for _ in range(1000):
        each, slope = chances(delta, x * p["theta"] @ v.mT)
        if np.abs(miss := np.log(shares / (ours := each.mean(2, keepdims=True)))).max() < 1e-13:
            context.keep(delta)
            return within(delta.ravel(), data)
        delta += np.where(np.abs(miss).max(1, keepdims=True) < 0.3, np.linalg.solve(slope, ours * miss), miss)
    raise md.SolveError("the shares were not matched")


def derivative(p: dict[str, Array], data: pd.DataFrame, context: md.Context) -> pd.DataFrame:
    x, v, _ = context.cached(markets)
    each, slope = chances(context.warm, x * p["theta"] @ v.mT)
    return within(-np.linalg.solve(slope, x * (each @ v) - each @ (each.mT @ x * v)).reshape(len(data), -1) / 20, data)


model = md.GMM(
    {"theta": md.Vector(START)},
    residuals=mean_utility,
    instruments=lambda data: within(data.filter(like="demand_instruments"), data),
    linear=lambda data: within(data[["prices"]], data),
    derivative=derivative,
)

if __name__ == "__main__":
    print(md.fit(model, products, weighting="2sls", starts=1).summary())
