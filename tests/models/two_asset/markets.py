"""Client tables and settings that the tests share."""

import numpy as np
import pandas as pd

import mindist as md
from mindist.models.two_asset.economy import PAPER, Rates
from mindist.models.two_asset.equilibrium import solve

HERE = {"store": None, "workers": 1, "progress": False}


def table_of(chi, p=PAPER):
    """What clients with these rates do in the long run."""
    found = solve(Rates.of(np.array(chi, dtype=float)), p)
    parts = {"lambda": found.intensity, "q": found.size, "cost": found.cost}
    return pd.DataFrame({f"{name}{k}": rows[k - 1] for name, rows in parts.items() for k in (1, 2)})


def fit(data=None, **settings):
    return md.fit("two-asset", data, **{**HERE, "starts": 1, **settings})
