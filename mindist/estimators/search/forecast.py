"""Roughly what a fit will cost. The counts are typical of the benchmarks, and steer no result."""

from typing import NamedTuple

from mindist.estimators.search.optima import Searchable
from mindist.estimators.search.screening import usual_screen
from mindist.problem.specification import Specification


class Forecast(NamedTuple):
    """`rounds` of the `evaluations` must wait for one another."""

    evaluations: int
    rounds: int

    @classmethod
    def of(cls, criterion: Searchable, spec: Specification) -> "Forecast":
        size, starts, squares = len(criterion.space), spec.starts or 5, criterion.sum_of_squares
        screen = 0 if starts == 1 else spec.search.screen or usual_screen(size, starts)
        searches = (starts + 1) * (size + 3) * (7 if squares else 12)
        total = screen + searches + 8 * size + size**2 * (not squares)
        return cls(min(total, spec.search.budget or total), 35 if squares else 55)

    @property
    def useful_workers(self) -> int:
        """With so many, a fit takes about a quarter longer than with any number."""
        return max(1, 2 * self.evaluations // self.rounds)

    def lengths(self, workers: int) -> float:
        """The time on so many workers, in lengths of one evaluation."""
        return min(self.evaluations, (self.rounds**2 + (self.evaluations / workers) ** 2) ** 0.5)
