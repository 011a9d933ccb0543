"""What an unfinished unit of work has been told. Its program is deterministic, so telling it again brings it back."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from mindist.estimators.requests import CURVED, Answer, Request
from mindist.problem.support.codec import Json
from mindist.problem.types import Array


class Answered(NamedTuple):
    """`model` counts the models and warm starts that the unit has turned to, as a profile does for each value."""

    model: int
    x: Array
    whole: int
    answer: Answer


class Summary(NamedTuple):
    """The `result` of work on the rows of some `points`, which stands in for those rows."""

    key: str
    points: list[Array]
    result: Json


Note: TypeAlias = Answered | Summary


class Journal:
    """`notes` only grows, and holds nothing about a single observation."""

    def __init__(self, notes: Iterable[Note] = ()) -> None:
        self.notes = list(notes)
        self.answers: dict[tuple[int, bytes], Answered] = {}
        self.summaries: dict[str, Summary] = {}

    def recall(self) -> None:
        """Before the program starts: make what earlier attempts noted known to it."""
        for note in self.notes:
            if isinstance(note, Summary):
                self.summaries[note.key] = note
            elif (key := (note.model, note.x.tobytes())) not in self.answers or note.whole >= self.answers[key].whole:
                self.answers[key] = note

    def find(self, model: int, request: Request) -> Answer | None:
        note = self.answers.get((model, request.x.tobytes()))
        if note is None or request.needs_rows or (note.whole == CURVED) != (request.whole == CURVED):
            return None
        return note.answer if note.whole >= request.whole else None

    def add(self, model: int, request: Request, answer: Answer) -> None:
        if not isinstance(answer, str):
            if answer.confidential or answer.kept is not None:
                return
            answer = answer.without_rows()
        self.notes.append(Answered(model, request.x, request.whole, answer))
