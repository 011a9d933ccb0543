"""An inner loop: map a step over fixed blocks of units, then reduce, wherever the blocks live."""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, Protocol

import numpy as np

from mindist.problem.errors import InputError, require_count
from mindist.problem.types import Function


@dataclass(eq=False)
class Block:
    """Some consecutive units, as a step sees them.

    Attributes:
        units: Each array of the loop, cut to this block.
        rows: Where the block lies among all units.
        state: Scratch that stays with the block. It lasts for one evaluation at least, and may be
            emptied between two, so a result must not depend on what an earlier evaluation left.
    """

    units: dict[str, Any]
    rows: slice
    state: dict[str, Any] = field(default_factory=dict)


def run_blocks(
    blocks: Sequence[Block], step: Function, shared: tuple[Any, ...], each: Sequence[dict[str, Any]]
) -> list[Any]:
    return [step(block, *shared, **own) for block, own in zip(blocks, each, strict=True)]


class Team(Protocol):
    """Processes that can hold some of a loop's blocks."""

    def run(
        self, loop: "InnerLoop", step: Function, shared: tuple[Any, ...], each: Sequence[dict[str, Any]]
    ) -> list[Any]: ...


TEAM: ContextVar[Team | None] = ContextVar("team", default=None)


class InnerLoop:
    """Units in blocks of a fixed size, so that sums are the same bits however blocks are spread."""

    def __init__(self, units: Mapping[str, Any], block: int) -> None:
        require_count("block", block)
        arrays = {name: np.asarray(values) for name, values in units.items()}
        lengths = {len(values) for values in arrays.values()}
        if len(lengths) != 1 or 0 in lengths:
            raise InputError("An inner loop needs arrays of one length, with an entry for each unit.")
        count = lengths.pop()
        cuts = [slice(first, min(first + block, count)) for first in range(0, count, block)]
        self.blocks = [Block({name: a[rows].copy() for name, a in arrays.items()}, rows) for rows in cuts]

    def map(self, step: Function, /, *shared: Any, **per_unit: Any) -> list[Any]:
        """`step(block, *shared, **per_unit)` for each block, in order.

        Keyword arguments are arrays whose first axis runs over units; each block gets its own rows.
        A step must not change its arguments, apart from `block.state`. Arguments, state and results
        travel between processes, so keep them to numbers, arrays and plain containers.
        """
        each = [{name: values[block.rows] for name, values in per_unit.items()} for block in self.blocks]
        team = TEAM.get()
        if team is None or len(self.blocks) == 1:
            return run_blocks(self.blocks, step, shared, each)
        return team.run(self, step, shared, each)

    def sum(self, step: Function, /, *shared: Any, **per_unit: Any) -> Any:
        """The results of `map`, numbers or arrays, added in the order of the blocks."""
        return reduce(add, self.map(step, *shared, **per_unit))
