"""Quarterly series from the first-order solution."""

import numpy as np
import pandas as pd

from mindist import Context
from mindist.models.sovereign_bank.equilibrium import solve
from mindist.tools import Params


def simulate(p: Params, context: Context) -> pd.DataFrame:
    options = context.options
    path = solve(p, options).simulate(options["quarters"], context.random(), percent=True)
    table = path[list(dict.fromkeys(options["series"]))].reset_index(drop=True)
    table.insert(0, "quarter", np.arange(1, len(table) + 1))
    return table


def default_data(context: Context) -> pd.DataFrame:
    return simulate(context.params, context)
