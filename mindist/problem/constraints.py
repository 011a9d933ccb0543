"""What the parameters must satisfy, beside their bounds."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mindist.problem.errors import InputError
from mindist.problem.types import Function


@dataclass(frozen=True, eq=False)
class Constraint:
    """`function(p)` is cheap, and gives a number or an array that must lie within the bounds.

    Equal bounds make an equality. Results call it by `name`, or else by its function's name or its number.
    """

    function: Function
    lower: Any = -math.inf
    upper: Any = math.inf
    _: KW_ONLY
    name: str = ""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "A Constraint takes a function of p, as in md.Constraint(lambda p: p['a'] + p['b'], upper=1)."
            )
