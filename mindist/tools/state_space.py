"""What follows from a first-order solution: impulse responses, second moments and simulated series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov

from mindist.problem.errors import SolveError, require_choice, require_count
from mindist.problem.types import Array, Indices

ZERO = 1e-12
"""A steady state smaller than this is a rounded zero, and says nothing of its variable's units."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """y(t) = policy·s(t−1) + impact·ε(t), where y is the deviation from the steady state.

    s is the part of y that `states` names, and ε has unit variance. Methods give deviations in each
    variable's own units; with `percent`, in per cent of its steady state, or times 100 if that is zero.
    """

    steady_state: dict[str, float]
    shocks: tuple[str, ...]
    _states: Indices
    policy: Array
    impact: Array

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.steady_state)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.variables[index] for index in self._states)

    def responses(self, shock: str, periods: int = 40, *, percent: bool = False) -> pd.DataFrame:
        """To an innovation of one standard deviation in period 0."""
        require_choice("shock", shock, self.shocks)
        require_count("periods", periods)
        innovations = np.zeros((periods, len(self.shocks)))
        innovations[0, self.shocks.index(shock)] = 1
        return self._path(np.zeros(len(self._states)), innovations, percent)

    def simulate(self, periods: int, rng: np.random.Generator, *, percent: bool = False) -> pd.DataFrame:
        """With normal innovations, from a draw of the stationary distribution, so that nothing is burnt in."""
        require_count("periods", periods)
        variances, axes = np.linalg.eigh(self._state_covariance())
        start = (axes * np.sqrt(variances.clip(0))) @ axes.T @ rng.standard_normal(len(variances))
        return self._path(start, rng.standard_normal((periods, len(self.shocks))), percent)

    def autocovariances(self, variables: Sequence[str], lags: int = 0, *, percent: bool = False) -> Array:
        """The entry [k, i, j] is the covariance of variable i at t with variable j at t−k, for k up to `lags`."""
        require_count("lags", lags, 0)
        for name in variables:
            require_choice("variable", name, self.steady_state)
        rows = [self.variables.index(name) for name in variables]
        scale = self._scale(percent)[rows, None]
        policy, impact = scale * self.policy[rows], scale * self.impact[rows]
        transition, loading = self.policy[self._states], self.impact[self._states]
        spread = self._state_covariance() @ policy.T
        found = [policy @ spread + impact @ impact.T]
        with_states = transition @ spread + loading @ impact.T
        for _ in range(lags):
            found.append(policy @ with_states)
            with_states = transition @ with_states
        return np.array(found)

    def _state_covariance(self) -> Array:
        transition, loading = self.policy[self._states], self.impact[self._states]
        if not len(transition):
            return np.zeros((0, 0))
        if np.abs(np.linalg.eigvals(transition)).max() > 1 - 1e-9:
            raise SolveError("a unit root leaves the model without a stationary distribution")
        return np.asarray(solve_discrete_lyapunov(transition, loading @ loading.T))

    def _scale(self, percent: bool) -> Array:
        levels = np.fromiter(self.steady_state.values(), float)
        return 100 / np.where(np.abs(levels) > ZERO, levels, 1.0) if percent else np.ones(len(levels))

    def _path(self, start: Array, innovations: Array, percent: bool) -> pd.DataFrame:
        transition, surprises = self.policy[self._states], innovations @ self.impact.T
        before = np.empty((len(innovations), len(start)))
        for period, surprise in enumerate(surprises[:, self._states]):
            before[period], start = start, transition @ start + surprise
        path = (before @ self.policy.T + surprises) * self._scale(percent)
        return pd.DataFrame(path, pd.RangeIndex(len(path), name="period"), self.variables)
