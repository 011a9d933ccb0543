"""Programs that run in the driver, with each of their evaluations as a call to a worker.

Workers that would otherwise idle fetch what is likely to be asked next. Such an answer waits until it is asked for, and
is then used once. So fetching ahead changes when evaluations are made, and nothing else.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mindist.cluster.actors import GUARD_AFTER, Actor, ActorPool, require_retry
from mindist.cluster.shipping import Shipments
from mindist.cluster.work import Pace
from mindist.cluster.worker import Evaluation
from mindist.estimators.evaluator import Execution
from mindist.estimators.requests import Answer, Request
from mindist.problem.support.guard import CRASHED

_YOUNG = 0.25
"""The share of its time within which an evaluation counts as just begun."""
_RESTART = 3.0
"""About the seconds that it takes to replace a worker. One that only fetches ahead is not waited for any longer."""
_HELD_BYTES = 2**28


@dataclass(eq=False)
class _Program:
    """One that is only anticipated has no `done`. `likely` is what may follow its batch, which was sent `since`."""

    execution: Execution[Any]
    done: Callable[[Any], None] | None = None
    give_back: Callable[[], None] | None = None
    likely: Iterator[Request] = field(default_factory=lambda: iter(()))
    since: float = 0.0


@dataclass(eq=False)
class _Call:
    """It is `wanted` once a real program has asked for it."""

    request: Request
    wanted: bool = False
    waiters: list[tuple[_Program, int]] = field(default_factory=list)
    actor: Actor | None = None
    answer: Answer | None = None
    losses: int = 0


class Fanout:
    """`unused` collects what was fetched ahead and never asked for. An answer is `None` if it was abandoned."""

    def __init__(self, actors: ActorPool, shipments: Shipments, pace: Pace, deadline: float | None) -> None:
        self.actors, self.shipments, self.pace, self.deadline = actors, shipments, pace, deadline
        self.programs: list[_Program] = []
        self.unused: list[tuple[Request, Answer | None]] = []
        self.fetches_ahead = True
        self._anticipated: list[_Program] = []
        self._queue: deque[_Call] = deque()
        self._later: deque[_Call] = deque()
        self._ahead: dict[tuple[int, bytes, int, int], _Call] = {}
        self._flying: set[_Call] = set()
        self._guarded, self._held, self._served = deadline is not None, 0, actors.now()

    @property
    def demand(self) -> int:
        """The workers that could be busy with what has been asked for."""
        return len(self._queue) + len(self._flying)

    def add(self, execution: Execution[Any], done: Callable[[Any], None], give_back: Callable[[], None]) -> None:
        """`give_back` is called in place of `done` if evaluations turn out too quick for a call each."""
        self.programs.append(program := _Program(execution, done, give_back))
        self._ask(program)

    def anticipate(self, executions: list[Execution[Any]]) -> None:
        for call in self._later:
            if call.actor is None and not call.wanted:
                self._ahead.pop(_key(call.request), None)
        self._later.clear()
        self._anticipated = list(map(_Program, executions))
        for program in list(self._anticipated):
            self._ask(program)

    def send(self) -> None:
        """What has been asked for."""
        while self._queue and self.actors.idle:
            self._start(self._queue.popleft())

    def fetch_ahead(self) -> None:
        """With the workers that nothing will need before they are done.

        A program whose batch has just begun asks next when they are free again. Any other may ask sooner, so workers
        are kept for a Jacobian of its own.
        """
        actors, recent = self.actors, self.actors.now() - _YOUNG * self.pace.seconds
        if not (self.fetches_ahead and self.programs and actors.idle):
            return
        kept = sum(2 * len(each.execution.asked[0].x) for each in self.programs if each.since < recent)
        calls = self._likely_calls()
        while len(actors.idle) > kept and any(each.since >= recent for each in self.programs):
            if (call := next(calls, None)) is None:
                return
            self._start(call)

    def make_room(self, others_wait: bool) -> None:
        """Replace a worker that keeps real work waiting, as one does on a point where the model hangs."""
        if self.actors.idle or not (self._queue or others_wait):
            self._served = self.actors.now()
        elif self.actors.now() - self._served > _RESTART:
            self._served = self.actors.now()
            for call in [each for each in self._flying if not each.wanted][: len(self._queue) or None]:
                self._abandon(call)

    def settle(self) -> None:
        """At the end of a run. Workers that are nearly done are worth keeping for the next."""
        self.anticipate([])
        due = self.actors.now() + min(2 * self.pace.seconds, _RESTART)
        while self._flying and (left := due - self.actors.now()) > 0:
            self.actors.wait(left)
        for call in list(self._flying):
            self._abandon(call)
        self._forget(0)

    def _ask(self, program: _Program) -> None:
        execution, moved = program.execution, True
        while moved and not execution.finished:
            if program.give_back and self.pace.is_quick:
                self.programs.remove(program)
                return program.give_back()
            program.likely, program.since, known = _likely(execution.asked[0]), -float("inf"), []
            for position in execution.waiting:
                if (call := self._call_for(execution.asked[position], program.done is not None)).answer is None:
                    call.waiters.append((program, position))
                else:
                    known.append((position, call.answer))
            moved = sum(execution.tell(*each) for each in known) > 0
        if execution.finished:
            (self.programs if program.done else self._anticipated).remove(program)
            if program.done:
                program.done(execution.result)

    def _call_for(self, request: Request, wanted: bool) -> _Call:
        if not wanted:
            if (key := _key(request)) not in self._ahead:
                self._ahead[key] = _Call(request)
                self._later.append(self._ahead[key])
            return self._ahead[key]
        call = self._ahead.pop(_key(request), None) or _Call(request)
        call.wanted, self._held = True, self._held - _size(call.answer)
        if call.actor is None:
            self._queue.append(call)
        return call

    def _likely_calls(self) -> Iterator[_Call]:
        def hinted(programs: list[_Program]) -> Iterator[_Call]:
            for program in programs:
                for request in program.likely:
                    if (key := _key(request)) not in self._ahead:
                        self._ahead[key] = _Call(request)
                        yield self._ahead[key]

        yield from hinted(self.programs)
        while self._later:
            if (call := self._later.popleft()).actor is None and not call.wanted:
                yield call
        yield from hinted(self._anticipated)

    def _start(self, call: _Call) -> None:
        request, call.actor = call.request, self.actors.idle.pop()
        guarded = self._guarded or call.losses >= GUARD_AFTER
        evaluation = Evaluation(
            self.shipments.of(request.model), request.x, request.whole, request.warm, guarded, self.deadline
        )
        self._flying.add(call)
        for program, _ in call.waiters:
            program.since = self.actors.now()
        self.actors.call(call.actor, "evaluate", evaluation, partial(self._receive, call, call.actor))

    def _receive(self, call: _Call, actor: Actor, reply: tuple[Answer, float] | None) -> None:
        if call not in self._flying:
            return
        if reply is None and not call.wanted:
            return self._abandon(call)
        self._flying.remove(call)
        if reply is None:
            self.actors.remove(actor)
            call.actor, call.losses = None, call.losses + 1
            require_retry(call.losses)
            return self._queue.appendleft(call)
        self.actors.idle.append(actor)
        call.answer, seconds = reply
        self._guarded |= isinstance(call.answer, str) and call.answer == CRASHED
        if call.request.keep is not None:
            self.pace.add(seconds, 1)
        if not call.wanted:
            self._held += _size(call.answer)
            self._forget(_HELD_BYTES)
        waiters, call.waiters = call.waiters, []
        for program, position in waiters:
            if (program.done or program in self._anticipated) and program.execution.tell(position, call.answer):
                self._ask(program)

    def _abandon(self, call: _Call) -> None:
        assert call.actor is not None
        self._flying.remove(call)
        self.actors.remove(call.actor)
        del self._ahead[_key(call.request)]
        self.unused.append((call.request, None))

    def _forget(self, most: int) -> None:
        """The oldest answers, until the rest take at `most` so many bytes."""
        for key, call in list(self._ahead.items()) if self._held > most else ():
            if call.answer is not None and (self._held > most / 2 or not most):
                del self._ahead[key]
                self._held -= _size(call.answer)
                brief = call.answer if isinstance(call.answer, str) else call.answer.without_rows()
                self.unused.append((call.request, brief))


def _key(request: Request) -> tuple[int, bytes, int, int]:
    return id(request.model), request.x.tobytes(), request.whole, id(request.warm)


def _likely(request: Request) -> Iterator[Request]:
    yield from request.ahead() if request.ahead else ()


def _size(answer: Answer | None) -> int:
    if answer is None or isinstance(answer, str):
        return len(answer or "")
    return answer.gap.nbytes + answer.spread.nbytes + answer.rows.nbytes + answer.scores.nbytes + answer.jacobian.nbytes
