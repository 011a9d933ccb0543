"""Running one list of tasks on a pool of actors, in batches, until every task has a result."""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mindist.cluster.actors import Actor, ActorPool
from mindist.cluster.worker import Batch
from mindist.problem.errors import MindistError, RunError
from mindist.problem.types import Function

_BATCH_SECONDS = 0.2
_CALLS_A_SECOND = 250
"""What a driver sustains with ease. On a large cluster, batches grow to keep within it."""
_GUARD_AFTER = 2
"""Losses of one task after which its evaluations are suspected of crashing, and run in a child process."""
_MOST_LOSSES = 8


@dataclass(eq=False)
class Dispatch:
    """`job` is the packed job's reference, `shards` a forced size of each task's team."""

    actors: ActorPool
    job: Any
    function: Function
    tasks: Sequence[Any]
    waiting: deque[int]
    done: Callable[[int, Any], None]
    shards: int | None
    deadline: float | None
    _losses: Counter[int] = field(default_factory=Counter)
    _running: int = 0
    _finished: int = 0
    _seconds: float = 0.0

    def run(self, tick: Callable[[], None]) -> None:
        actors = self.actors
        while self.waiting or self._running:
            # Idle actors may serve as shards, so a cluster supplies a few even for a single task.
            actors.grow(actors.size or max((len(self.waiting) + self._running) * (self.shards or 1), 8))
            while self.waiting and len(actors.idle) >= self._least_team():
                self._send()
            actors.wait(0.25)
            tick()

    def _least_team(self) -> int:
        if self.shards is None:
            return 1
        # A team waits for its members, but not for those that the cluster has no room for.
        present = len(self.actors.members) if self.actors.embedded else self.actors.ready
        return max(1, min(self.shards, present))

    def _batch_size(self) -> int:
        """Enough tasks to be worth a call, but few enough that all workers finish together."""
        ready = max(self.actors.ready, 1)
        worthwhile = max(_BATCH_SECONDS, ready / _CALLS_A_SECOND) * self._finished / max(self._seconds, 1e-6)
        return min(round(worthwhile), 1 + len(self.waiting) // (2 * ready), 1 + 2 * self._finished)

    def _send(self) -> None:
        actors = self.actors
        size = self._least_team() if self.shards else max(1, len(actors.idle) // len(self.waiting))
        lead, *helpers = team = [actors.idle.pop() for _ in range(size)]
        most, batch = self._batch_size(), [self.waiting.popleft()]
        # A task that has lost a worker goes alone, so that it takes no others with it.
        while (
            len(batch) < most and self.waiting and not any(each in self._losses for each in (batch[0], self.waiting[0]))
        ):
            batch.append(self.waiting.popleft())
        request = Batch(
            None if lead.job is self.job else self.job,
            self.function,
            [self.tasks[index] for index in batch],
            self.deadline is not None or self._losses[batch[0]] >= _GUARD_AFTER,
            self.deadline,
            [helper.handle for helper in helpers],
            self.shards is not None,
        )
        lead.job = self.job
        self._running += 1
        actors.expect(lead.handle.run.remote(request), partial(self._receive, team, batch))

    def _receive(self, team: list[Actor], batch: list[int], reply: Any) -> None:
        self._running -= 1
        if isinstance(reply, self.actors.ray.exceptions.RayTaskError):
            raise RunError(f"A worker could not run its task. Every node needs the model's packages.\n{reply}")
        results, seconds = (None, 0.0) if isinstance(reply, BaseException) else pickle.loads(reply)
        if results is None:
            # The team's shards are gone or stale, whichever actor it was that fell.
            for actor in team:
                self.actors.remove(actor)
            self._losses.update(batch)
            if self._losses[batch[0]] > _MOST_LOSSES:
                raise RunError(
                    f"One unit of work lost its worker {_MOST_LOSSES + 1} times, perhaps for lack of memory. "
                    "Finished work is kept: `mindist resume` goes on from it."
                )
            self.waiting.extendleft(reversed(batch))
            return
        self.actors.idle.extend(reversed(team))
        if isinstance(results, MindistError):
            raise results
        self._finished += len(batch)
        self._seconds += seconds
        for index, result in zip(batch, results, strict=True):
            self.done(index, result)
