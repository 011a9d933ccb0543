"""GARCH(1,1) with Student's errors on the S&P 500 in 2007-10, where stationarity binds. The data is arch's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import gammaln

import mindist as md


def returns() -> pd.DataFrame:
    from arch.data import sp500

    return (100 * sp500.load()["Adj Close"].pct_change()).loc["2007":"2010"].to_frame("r")


def loglikelihood(p: Any, data: pd.DataFrame) -> np.ndarray:
    """The variance starts from a weighted mean of the first 75 squared deviations."""
    r, nu = data["r"].to_numpy(), p["nu"]
    first, e = np.average((r[:75] - r.mean()) ** 2, weights=0.94 ** np.arange(75)), r - p["mu"]
    h = lfilter([1], [1, -p["beta"]], p["omega"] + p["alpha"] * np.r_[first, e[:-1] ** 2], zi=[p["beta"] * first])[0]
    scale = h * (nu - 2)
    return gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * scale) / 2 - (nu + 1) / 2 * np.log1p(e * e / scale)


def persistence(p: Any) -> float:
    return p["alpha"] + p["beta"]


model = md.Likelihood(
    {
        "mu": md.Parameter(0),
        "omega": md.Parameter(0.05, lower=0),
        "alpha": md.Parameter(0.1, 0, 1),
        "beta": md.Parameter(0.8, 0, 1),
        "nu": md.Parameter(8, 2.05, 500),
    },
    loglikelihood,
    constraints=[md.Constraint(persistence, upper=1)],
)

if __name__ == "__main__":
    print(md.fit(model, returns()).summary())
