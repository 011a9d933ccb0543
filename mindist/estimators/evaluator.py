"""The evaluator: the one place that calls a model for a solver, a derivative or inference."""

import math
import time
from collections.abc import Generator
from typing import Any, Generic, TypeVar

import numpy as np

from mindist.estimators.journal import Journal
from mindist.estimators.requests import Answer, Request, Steps
from mindist.problem.support.guard import GUARD

T = TypeVar("T")


def answer(request: Request) -> Answer:
    """In this process, or in the child that guards it against a crash or a hang."""
    model = guard(request.model) if (guard := GUARD.get()) else request.model
    return model(request.x, request.whole) if request.warm is None else model(request.x, request.whole, request.warm)


class Execution(Generic[T]):
    """A program under way. It takes what it can from its `journal`, and waits to be told the rest, in any order.

    Use it under `np.errstate(all="ignore")`: whatever is not finite is reported as a failure.

    Attributes:
        asked: The batch that it waits for.
        answers: Theirs so far.
        result: What it returned, once it has `finished`.
    """

    result: T

    def __init__(self, program: Steps[T] | T, journal: Journal | None = None) -> None:
        self.journal, self.finished = journal or Journal(), False
        self.asked: list[Request] = []
        self.answers: list[Any] = []
        self._model, self._warm, self._number = object(), object(), 0
        if isinstance(program, Generator):
            self._program: Steps[T] = program
            self.journal.recall()
            self._advance(None)
        else:
            self.result, self.finished = program, True

    @property
    def waiting(self) -> list[int]:
        return [position for position, known in enumerate(self.answers) if known is None]

    def tell(self, position: int, told: Answer) -> bool:
        """The result says whether that completed the batch, so that the program has moved on."""
        self.journal.add(self._number, self.asked[position], told)
        self.answers[position] = told
        self._lacking -= 1
        if self._lacking:
            return False
        self._advance(self.answers)
        return True

    def run(self, seconds: float = math.inf) -> int:
        """Answer it here, until it ends or the time is up. The result is the number of evaluations."""
        count, due = 0, time.perf_counter() + seconds
        while not self.finished:
            for position in self.waiting:
                self.tell(position, answer(self.asked[position]))
                count += 1
                if time.perf_counter() > due:
                    return count
        return count

    def _advance(self, answers: Any) -> None:
        while True:
            try:
                self.asked = asked = self._program.send(answers)
            except StopIteration as end:
                self.result, self.finished, self.asked, self.answers = end.value, True, [], []
                return
            # A batch is for one model, from one warm start.
            if asked and (asked[0].model is not self._model or asked[0].warm is not self._warm):
                self._model, self._warm, self._number = asked[0].model, asked[0].warm, self._number + 1
            if self.journal.answers:
                answers = [self.journal.find(self._number, each) for each in asked]
                self._lacking = sum(each is None for each in answers)
            else:
                answers, self._lacking = [None] * len(asked), len(asked)
            self.answers = answers
            if self._lacking:
                return


def evaluate(program: Steps[T]) -> T:
    """Answer all of a program's requests here."""
    with np.errstate(all="ignore"):
        (execution := Execution[T](program)).run()
    return execution.result
