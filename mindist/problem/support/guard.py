"""Where evaluations run when they may crash or hang."""

from collections.abc import Callable
from contextvars import ContextVar

from mindist.problem.types import Function

GUARD: ContextVar[Callable[[Function], Function] | None] = ContextVar("guard", default=None)
"""Wraps a function so that a crash, or a missed deadline, gives the reason as text."""

CRASHED = "the evaluation crashed its process"
MISSED_DEADLINE = "the evaluation missed its deadline"
