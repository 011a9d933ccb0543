"""What is shown, apart from how: the terminal, the page and the exported tables all render one document."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mindist.problem.outputs import Figure


class Bracketed(float):
    """A standard error under its estimate."""


@dataclass(frozen=True)
class Grid:
    """A table whose cells are text, numbers, truth values or `None`. Its first column names the rows."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and are set flush right."""
        holds = (any(isinstance(cell, int | float) for cell in column) for column in zip(*self.rows, strict=True))
        return [index > 0 and numbers for index, numbers in enumerate(holds)]


@dataclass
class Document:
    """A block that is text heads a section."""

    title: str
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    blocks: list[str | Grid | Figure] = field(default_factory=list)

    @property
    def grids(self) -> list[Grid]:
        return [block for block in self.blocks if isinstance(block, Grid)]


def shown(cell: Any) -> str:
    """A cell for people: five digits, and no control character that a terminal would obey."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        digits = f"{cell:.0f}" if 1e5 <= abs(cell) < 1e12 else f"{cell + 0.0:.5g}"
        return f"({digits})" if isinstance(cell, Bracketed) else digits
    return "".join(" " if unicodedata.category(each) == "Cc" else each for each in str(cell))
