"""Rust's (1987) replacement of bus engines, by a nested fixed point that starts warm.

    mindist fit examples/buses.py:model --data buses.csv --covariance outer-product

The data has a row for each bus and month: its mileage `state` in bins of 5,000, whether the engine was `replace`d, and
the `increment` of the state since the month before.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import mindist as md

STATES, BETA = 90, 0.9999


def transitions(context: md.Context) -> np.ndarray:
    matrix, states = np.zeros((STATES, STATES)), np.arange(STATES)
    for jump, chance in context.data["increment"].value_counts(normalize=True).items():
        np.add.at(matrix, (states, np.minimum(states + int(jump), STATES - 1)), chance)
    return matrix


def advantage(p: Any, value: np.ndarray) -> np.ndarray:
    """Of keeping the engine in each state, over replacing it."""
    return BETA * (value - value[0]) - 0.001 * p["theta"] * np.arange(STATES) + p["RC"]


def newton_step(p: Any, value: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """On the expected value relative to that of a new engine, which is all that choices depend on."""
    gain = advantage(p, value)
    slope = BETA * moves * expit(gain)
    miss = moves @ np.logaddexp(gain, 0)
    return np.linalg.solve(np.eye(STATES) - (slope - slope[0]), miss - miss[0] - value)


def loglikelihood(p: Any, data: pd.DataFrame, context: md.Context) -> np.ndarray:
    value = np.zeros(STATES) if context.warm is None else context.warm
    for _ in range(50):
        value += (step := newton_step(p, value, context.cached(transitions)))
        # What is left after a Newton step is about its square.
        if np.abs(step).max() < 1e-6:
            context.keep(value)
            gain = advantage(p, value)[data["state"].to_numpy()]
            return -np.logaddexp(0, np.where(data["replace"] == 1, gain, -gain))
    raise md.SolveError("the value function did not converge")


model = md.Likelihood({"RC": md.Parameter(4, lower=0), "theta": md.Parameter(1, lower=0)}, loglikelihood)
