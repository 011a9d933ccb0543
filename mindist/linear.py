"""First-order solutions of your own dynamic model: `Equations(...).linearise(...).solve()`."""

from mindist.tools.first_order import LinearSystem, Roots
from mindist.tools.linearisation import Equations
from mindist.tools.state_space import StateSpace

__all__ = ["Equations", "LinearSystem", "Roots", "StateSpace"]
