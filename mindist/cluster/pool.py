"""Running units of work: in this process, or on Ray once that pays."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mindist.cluster import runtime
from mindist.cluster.actors import ActorPool
from mindist.cluster.dispatch import Dispatch
from mindist.cluster.fanout import Fanout
from mindist.cluster.sandbox import Sandbox
from mindist.cluster.shipping import Shipments, pack
from mindist.cluster.work import SLICE, Pace, Work
from mindist.cluster.worker import equipped
from mindist.estimators.evaluator import Execution
from mindist.estimators.requests import Answer, Request
from mindist.problem.errors import InputError, require_count

_COLD_START, _WARM_START = 10.0, 1.0
"""Seconds before actors do useful work, if Ray must start and if it is up."""


@dataclass(frozen=True)
class Compute:
    """Where work runs. None of it changes a result."""

    workers: int | None = None
    address: str | None = None
    shards: int | None = None

    def __post_init__(self) -> None:
        require_count("workers", self.workers)
        require_count("shards", self.shards)
        if self.shards and self.workers and self.shards > self.workers:
            raise InputError(f"shards={self.shards} needs as many workers; got workers={self.workers}.")

    @property
    def needs_ray(self) -> bool:
        return self.address is not None or (self.workers or self.shards or 1) > 1


class Pool:
    """`expected` is the number of evaluations that the present run is likely to need still."""

    def __init__(self, compute: Compute, say: Callable[[str], None]) -> None:
        self.compute, self.say = compute, say
        self._actors: ActorPool | None = None
        self._sandbox = Sandbox(None)
        self._cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._may_start = compute.workers is None and self._cores > 1
        self.begin(Pace(), None, True)

    def begin(self, pace: Pace, deadline: float | None, fetches_ahead: bool) -> None:
        """A new run."""
        self.pace, self.deadline, self.fetches_ahead, self.expected = pace, deadline, fetches_ahead, 0
        self._fanout: Fanout | None = None
        self._anticipated: Work | None = None

    @property
    def size(self) -> int:
        """The workers that it has, or can expect."""
        if self._actors is not None:
            return max(self._actors.capacity, 1)
        return self.compute.workers or (self._cores if self._may_start else 1)

    @property
    def busy(self) -> tuple[int, int] | None:
        """How many workers are, of how many."""
        return (self._actors.ready - len(self._actors.idle), self._actors.ready) if self._actors else None

    def map(self, work: Work) -> None:
        waiting, begun = deque(range(len(work.tasks))), None
        count, seconds = 0, 0.0
        while waiting and self._actors is None and not self.compute.needs_ray:
            index, began = waiting.popleft(), time.perf_counter()
            if not (execution := self._here(work, index)).finished:
                begun = index, execution
                break
            work.done(index, execution.result)
            work.tick()
            took = time.perf_counter() - began
            # The first task may compile, so it counts only until there is a second.
            count, seconds = count + 1, seconds * (count > 1) + took
            if len(waiting) > 1 and (count > 1 or took > _COLD_START) and seconds > 0.05:
                tasks = len(waiting) + work.ahead
                self._start_if_it_pays(work.job, seconds / max(count - 1, 1) * tasks, tasks)
        if waiting or begun:
            dispatch = Dispatch(self._connected(work.job), work, waiting, self.compute.shards)
            with np.errstate(all="ignore"):
                if (likely := self._anticipated) and self.pace.pays_for_calls(0) and self.fetches_ahead:
                    dispatch.fanout.anticipate(list(map(likely.started, range(len(likely.tasks)))))
                    self._anticipated = None
                if begun:
                    dispatch.share(*begun)
                dispatch.run()

    def anticipate(self, work: Work) -> None:
        """Work that is likely to come, in place of any named before. Its `done` is never called."""
        self._anticipated = work

    def settle(self) -> list[tuple[Request, Answer | None]]:
        """End the run's fetching ahead. The result is what was fetched and not used."""
        if self._fanout is None:
            return []
        self._fanout.settle()
        return self._fanout.unused

    def close(self) -> None:
        self._sandbox.close()
        if self._actors is not None:
            self._actors.close()
        self._actors = self._fanout = None

    def _here(self, work: Work, index: int) -> Execution[Any]:
        """One task in this process, until it ends or Ray has started.

        A nested run keeps the guard and the team of the task around it.
        """
        self._sandbox.deadline, pace = self.deadline, self.pace
        with equipped(self._sandbox, None) if self.deadline else np.errstate(all="ignore"):
            execution = work.started(index)
            while not execution.finished and self._actors is None:
                began = time.perf_counter()
                count = execution.run(SLICE)
                pace.add(time.perf_counter() - began, count)
                self.expected -= count
                work.tick()
                if pace.pays_for_calls(0) and not work.narrow:
                    self._start_if_it_pays(work.job, pace.seconds * self.expected, self.expected)
        return execution

    def _start_if_it_pays(self, job: Any, seconds: float, pieces: int) -> None:
        """For work that would take so many `seconds` here."""
        saving = seconds * (1 - 1 / min(self._cores, pieces)) if pieces > 0 else 0.0
        if self._may_start and saving > (_WARM_START if runtime.is_embedded() else _COLD_START):
            self._may_start = False
            try:
                self._connected(job)
            except InputError as error:
                self.say(f"Staying in one process. {error}")

    def _connected(self, job: Any) -> Fanout:
        """A job that cannot be packed is refused before Ray starts."""
        packed, compute = None, self.compute
        if self._actors is None:
            size = compute.workers or (None if compute.address else max(self._cores, compute.shards or 1))
            packed, self._actors = pack(job), ActorPool(compute.address, size, self.say)
        if self._fanout is None:
            self._fanout = Fanout(self._actors, Shipments(self._actors.share), self.pace, self.deadline)
            self._fanout.fetches_ahead = self.fetches_ahead and self._actors.size != 1
        self._fanout.shipments.of(job, packed)
        return self._fanout


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums come out differently on several threads, and a worker has one."""
    with ExitStack() as stack:
        stack.enter_context(_controller(len(sys.modules)).limit(limits=1))
        if (numba := sys.modules.get("numba")) and numba.config.NUMBA_NUM_THREADS > 1:
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(1)
        yield


@cache
def _controller(modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is redone only when the count of modules has changed."""
    return ThreadpoolController()
