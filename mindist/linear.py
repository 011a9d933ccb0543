"""First-order solutions of your own dynamic model: `Equations(...).linearise(...).solve()`."""

from mindist.estimators.first_order import LinearSystem, Roots
from mindist.estimators.linearisation import Equations
from mindist.estimators.state_space import StateSpace

__all__ = ["Equations", "LinearSystem", "Roots", "StateSpace"]
