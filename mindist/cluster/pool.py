"""Running units of work: in this process, or on Ray once that pays."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from mindist.cluster import runtime
from mindist.cluster.actors import ActorPool
from mindist.cluster.dispatch import Dispatch
from mindist.cluster.sandbox import Sandbox
from mindist.cluster.shipping import pack
from mindist.cluster.worker import equipped
from mindist.problem.errors import InputError, require_count
from mindist.problem.types import Function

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
    def __init__(self, compute: Compute, say: Callable[[str], None]) -> None:
        self.compute, self.say = compute, say
        self.deadline: float | None = None
        self._actors: ActorPool | None = None
        self._sandbox = Sandbox(None)
        self._job: tuple[Any, Any] | None = None
        self._cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._may_start = compute.workers is None and self._cores > 1

    def map(
        self,
        job: Any,
        function: Function,
        tasks: Sequence[Any],
        done: Callable[[int, Any], None],
        tick: Callable[[], None] = lambda: None,
        ahead: int = 0,
    ) -> None:
        """Pass each index and `function(job, task)` to `done`, in any order.

        `job` goes to each worker once. `ahead` is the number of like tasks that are expected to follow.
        """
        waiting = deque(range(len(tasks)))
        count, seconds = 0, 0.0
        while waiting and self._actors is None and not self.compute.needs_ray:
            index, began = waiting.popleft(), time.perf_counter()
            done(index, self.here(job, function, tasks[index]))
            tick()
            took = time.perf_counter() - began
            # The first task may compile, so it counts only until there is a second.
            count, seconds = count + 1, seconds * (count > 1) + took
            if len(waiting) > 1 and (count > 1 or took > _COLD_START) and seconds > 0.05:
                self._start_if_it_pays(job, seconds / max(count - 1, 1), len(waiting) + ahead)
        if waiting:
            reference = self._ship(job)
            assert self._actors is not None
            dispatch = Dispatch(
                self._actors, reference, function, tasks, waiting, done, self.compute.shards, self.deadline
            )
            dispatch.run(tick)

    def here(self, job: Any, function: Function, task: Any) -> Any:
        """One task in this process. A nested run keeps the guard and the team of the task around it."""
        self._sandbox.deadline = self.deadline
        with equipped(self._sandbox, None) if self.deadline else nullcontext():
            return function(job, task)

    def close(self) -> None:
        self._sandbox.close()
        if self._actors is not None:
            self._actors.close()
        self._actors = self._job = None

    def _start_if_it_pays(self, job: Any, seconds: float, count: int) -> None:
        saving = seconds * count * (1 - 1 / min(self._cores, count))
        if self._may_start and saving > (_WARM_START if runtime.is_embedded() else _COLD_START):
            self._may_start = False
            try:
                self._ship(job)
            except InputError as error:
                self.say(f"Staying in one process. {error}")

    def _ship(self, job: Any) -> Any:
        if self._job is None or self._job[0] is not job:
            packed = pack(job)
            if self._actors is None:
                compute = self.compute
                size = compute.workers or (None if compute.address else max(self._cores, compute.shards or 1))
                self._actors = ActorPool(compute.address, size, self.say)
            self._job = job, self._actors.ray.put(packed)
        return self._job[1]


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
