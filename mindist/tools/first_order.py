"""Solving a linear rational-expectations model by the QZ decomposition (Klein 2000).

At the size of most models NumPy's and SciPy's wrappers cost more than the decomposition, so LAPACK is called
directly and the steps around it are kernels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mindist.problem.errors import SolveError
from mindist.problem.support.kernels import kernel
from mindist.problem.types import Array, Indices, Mask
from mindist.tools.state_space import StateSpace

UNIQUE, INDETERMINATE, UNSTABLE, SINGULAR = "unique", "indeterminate", "no stable solution", "singular"
_STABLE_BELOW = 1 + 1e-6
"""A unit root counts as stable however it is rounded, so that a random walk has a solution."""
_NEGLIGIBLE = 1e-10


class Roots(NamedTuple):
    """The verdict of Blanchard and Kahn (1980).

    Attributes:
        verdict: `unique`, `indeterminate`, `no stable solution`, or `singular` for dependent equations.
        stable: How many roots are stable, zeros included. A unique solution has `predetermined` of them.
        moduli: Of the finite roots other than zero, in order.
    """

    verdict: str
    stable: int
    predetermined: int
    moduli: Array

    def __str__(self) -> str:
        if self.verdict == SINGULAR:
            return "singular: the equations are not independent, or leave a variable out"
        counts = f"{self.stable} stable roots for {self.predetermined} predetermined variables"
        unmatched = self.verdict == UNSTABLE and self.stable >= self.predetermined
        return f"{self.verdict}: {counts}{', but the rank condition fails' * unmatched}"


class _Decomposition(NamedTuple):
    """Each root's modulus is `top` over `bottom`. `policy` is y(t) on the states of t−1, if it is unique."""

    verdict: str
    stable: int
    states: Indices
    top: Array
    bottom: Array
    policy: Array


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """F₋·y(t−1) + F₀·y(t) + F₊·E y(t+1) + G·ε(t) = 0, as `Equations.linearise` makes it.

    y is the deviation from the steady state in `_units`, and ε has unit variance. `_jacobian` holds F₋, F₀, F₊
    and G side by side, with a further row for each definition.
    """

    steady_state: dict[str, float]
    shocks: tuple[str, ...]
    _units: Array
    _jacobian: Array

    def pencil(self) -> tuple[Array, Array]:
        """B and A of A·E w(t+1) = B·w(t), where w(t) stacks the states of t−1 on y(t)."""
        return _pencil(self._jacobian, len(self._units))[1:]

    @cached_property
    def roots(self) -> Roots:
        found = self._decomposition
        # Rounding moves a repeated zero or infinite root by about the square root of its own size.
        proper = (found.top > 1e-6 * found.bottom) & (found.bottom > 1e-6 * found.top)
        return Roots(found.verdict, found.stable, len(found.states), np.sort(found.top[proper] / found.bottom[proper]))

    def solve(self) -> StateSpace:
        """The unique stable solution. Without one, `SolveError` gives the verdict and the count of roots."""
        found = self._decomposition
        if found.verdict != UNIQUE:
            raise SolveError(str(self.roots))
        *_, impact, failed = lapack.dgesv(*_surprises(self._jacobian, found.states, found.policy))
        if failed:
            raise SolveError("singular: the equations do not determine the response to a shock")
        rules = _in_own_units(self._jacobian, self._units, found.states, found.policy, np.ascontiguousarray(impact))
        return StateSpace(self.steady_state, self.shocks, found.states, *rules)

    @cached_property
    def _decomposition(self) -> _Decomposition:
        states, present, future = _pencil(self._jacobian, len(self._units))
        present, future, _, real, imaginary, scale, _, basis, _, failed = lapack.dgges(
            lambda *_: 0, present, future, jobvsl=0
        )
        if failed:
            raise SolveError("the QZ iteration did not converge")
        top, bottom, is_stable, stable, singular = _roots(real, imaginary, scale)
        count, policy = len(states), np.empty((len(self._units), 0))
        verdict = SINGULAR if singular else INDETERMINATE if stable > count else UNSTABLE if stable < count else UNIQUE
        if verdict == UNIQUE and count:
            *_, basis, _, _, _, _, failed = lapack.dtgsen(is_stable, present, future, basis, basis, ijob=0, wantq=0)
            if failed:
                raise SolveError("the roots are too close together to be ordered")
            *_, transposed, failed = lapack.dgesv(basis[:count, :count].T, basis[count:, :count].T)
            policy = np.ascontiguousarray(transposed.T)
            # The basis is orthonormal, so a huge policy means that its block of states has lost rank.
            if failed or not np.abs(policy).max() < 1 / _NEGLIGIBLE:
                verdict = UNSTABLE
        return _Decomposition(verdict, stable, states, top, bottom, policy)


@kernel
def _pencil(jacobian: Array, count: int) -> tuple[Indices, Array, Array]:
    lag_matters = np.zeros(count, np.bool_)
    for row in range(len(jacobian)):
        for column in range(count):
            lag_matters[column] |= jacobian[row, column] != 0
    states = np.flatnonzero(lag_matters)
    carried = len(states)
    order = count + carried
    present, future = np.zeros((order, order)).T, np.zeros((order, order)).T
    for row in range(count):
        # Rows of like size let one threshold tell a zero from a small number.
        size = 1e-300
        for column in range(3 * count):
            size = max(size, abs(jacobian[row, column]))
        for index, state in enumerate(states):
            present[row, index] = -jacobian[row, state] / size
        for column in range(count):
            present[row, carried + column] = -jacobian[row, count + column] / size
            future[row, carried + column] = jacobian[row, 2 * count + column] / size
    for index, state in enumerate(states):
        present[count + index, carried + state] = future[count + index, index] = 1.0
    return states, present, future


@kernel
def _roots(real: Array, imaginary: Array, scale: Array) -> tuple[Array, Array, Mask, int, np.bool_]:
    """Also which roots are stable, how many, and whether one is 0/0."""
    top, bottom = np.hypot(real, imaginary), np.abs(scale)
    is_stable = top < _STABLE_BELOW * bottom
    return top, bottom, is_stable, is_stable.sum(), (np.maximum(top, bottom) < _NEGLIGIBLE).any()


@kernel
def _surprises(jacobian: Array, states: Indices, policy: Array) -> tuple[Array, Array]:
    """F₀ + F₊·policy and −G, since E y(t+1) is the policy at the states of t."""
    count = len(policy)
    expecting = jacobian[:count, count : 2 * count].copy()
    for row in range(count):
        for column in range(count):
            for index, state in enumerate(states):
                expecting[row, state] += jacobian[row, 2 * count + column] * policy[column, index]
    return expecting, -jacobian[:count, 3 * count :]


@kernel
def _in_own_units(jacobian: Array, units: Array, states: Indices, policy: Array, impact: Array) -> tuple[Array, Array]:
    """The policy and the impact of every variable, then of every definition."""
    count = len(units)
    on_states, on_shocks = np.zeros((len(jacobian), len(states))), np.zeros((len(jacobian), impact.shape[1]))
    for row in range(len(jacobian)):
        for column in range(count):
            weight = jacobian[row, count + column] if row >= count else units[row] * (row == column)
            for index in range(len(states)):
                on_states[row, index] += weight * policy[column, index]
            for index in range(impact.shape[1]):
                on_shocks[row, index] += weight * impact[column, index]
        for index, state in enumerate(states):
            on_states[row, index] = (on_states[row, index] + jacobian[row, state] * (row >= count)) / units[state]
    return on_states, on_shocks
