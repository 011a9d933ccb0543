"""First-order solutions of your own dynamic model: `linearise(...).solve()`."""

from mindist.estimators.first_order import LinearSystem, Roots
from mindist.estimators.linearisation import linearise
from mindist.estimators.state_space import StateSpace

__all__ = ["LinearSystem", "Roots", "StateSpace", "linearise"]
