"""An ordered probit of party identification, on the 1996 election study that statsmodels ships."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import mindist as md

REGRESSORS = ["logpopul", "selfLR", "age", "educ", "income"]


def voters() -> pd.DataFrame:
    from statsmodels.datasets import anes96

    return anes96.load_pandas().data


def edges(p: Any, data: pd.DataFrame) -> np.ndarray:
    """Between which each voter's error lies."""
    cuts, choice = np.r_[-np.inf, p["cuts"], np.inf], data["PID"].to_numpy(int)
    return cuts[[choice, choice + 1]] - data[REGRESSORS].to_numpy() @ p["beta"]


def loglikelihood(p: Any, data: pd.DataFrame) -> np.ndarray:
    """From the nearer tail, in logs, so that an unlikely choice keeps its digits."""
    low, high = edges(p, data)
    low, high = log_ndtr(np.where(low > 0, [-high, -low], [low, high]))
    return high + np.log(-np.expm1(low - high))


def derivative(p: Any, data: pd.DataFrame) -> np.ndarray:
    low, high = np.exp(-(edges(p, data) ** 2) / 2 - loglikelihood(p, data))[..., None] / np.sqrt(2 * np.pi)
    choice = np.eye(7)[data["PID"].to_numpy(int)]
    return np.c_[(low - high) * data[REGRESSORS].to_numpy(), high * choice[:, :-1] - low * choice[:, 1:]]


parameters = {
    "beta": md.Vector(dict.fromkeys(REGRESSORS, 0)),
    "cuts": md.Vector(np.arange(6) / 2 - 1, kind="increasing"),
}
model = md.Likelihood(parameters, loglikelihood, derivative=derivative)

if __name__ == "__main__":
    print(md.fit(model, voters(), covariance="hessian").summary())
