"""What one evaluation shows of a model's cost, which decides where work runs and changes no result."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from mindist.cluster.work import Pace
from mindist.problem.inner import TEAM, InnerLoop, Team, run_blocks
from mindist.problem.types import Function


class _Watching:
    """A team that notes an inner loop, and leaves it to the one that was there."""

    def __init__(self, pace: Pace, team: Team | None) -> None:
        self.pace, self.team = pace, team

    def run(
        self, loop: InnerLoop, step: Function, shared: tuple[Any, ...], each: Sequence[dict[str, Any]]
    ) -> list[Any]:
        self.pace.sharded = True
        return self.team.run(loop, step, shared, each) if self.team else run_blocks(loop.blocks, step, shared, each)


@contextmanager
def timing(pace: Pace) -> Iterator[None]:
    """Set its guess to the time that the body takes, less what numba spends on compiling and loading."""
    compiling, began = list[float](), time.perf_counter()
    with ExitStack() as stack:
        stack.callback(TEAM.reset, TEAM.set(_Watching(pace, TEAM.get())))
        if events := sys.modules.get("numba.core.event"):
            stack.enter_context(events.install_timer("numba:compiler_lock", compiling.append))
        yield
    pace.guess = time.perf_counter() - began - sum(compiling)
