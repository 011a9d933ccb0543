"""Programs that ask for a batch of values and are told them, and so call no model and know no worker.

Such a program is a generator: it yields a list of questions, is sent their answers, and returns its result.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias, TypeVar, cast

Q = TypeVar("Q")
A = TypeVar("A")
T = TypeVar("T")
R = TypeVar("R")
B = TypeVar("B")
Asking: TypeAlias = Generator[list[Q], list[A], T]


def drive(program: Asking[Q, A, T], answer: Callable[[list[Q]], list[A]]) -> T:
    answers: Any = None
    while True:
        try:
            questions = program.send(answers)
        except StopIteration as end:
            return cast(T, end.value)
        answers = answer(questions)


def delegated(program: Asking[Q, A, T], answer: Callable[[list[Q]], Asking[R, B, list[A]]]) -> Asking[R, B, T]:
    """The same program, with each batch answered by another program that asks in other terms."""
    answers: Any = None
    while True:
        try:
            questions = program.send(answers)
        except StopIteration as end:
            return cast(T, end.value)
        answers = yield from answer(questions)


def together(programs: Sequence[Asking[Q, A, T]]) -> Asking[Q, A, list[T]]:
    """Independent programs as one, each of whose batches holds the questions of all that are unfinished."""
    results: list[Any] = [None] * len(programs)
    told: list[tuple[int, Any]] = [(index, None) for index in range(len(programs))]
    while True:
        questions, shares = list[Q](), []
        for index, own in told:
            try:
                asked = programs[index].send(own)
            except StopIteration as end:
                results[index] = end.value
            else:
                shares.append((index, len(questions), len(questions) + len(asked)))
                questions += asked
        if not shares:
            return results
        answers = yield questions
        told = [(index, answers[first:last]) for index, first, last in shares]
