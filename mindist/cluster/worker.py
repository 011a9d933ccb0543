"""What runs in each actor."""

import os
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from mindist.cluster.links import Endpoint, serve_socket
from mindist.cluster.sandbox import Sandbox
from mindist.cluster.shards import ActorTeam, Shard
from mindist.problem.errors import MindistError, WorkLost
from mindist.problem.inner import TEAM, Team
from mindist.problem.support.guard import GUARD
from mindist.problem.types import Function


class Batch(NamedTuple):
    """A batch of tasks. `job` is a reference to the packed job, sent only to an actor that lacks it."""

    job: Any
    function: Function
    tasks: Sequence[Any]
    guarded: bool
    deadline: float | None
    helpers: Sequence[Any]
    forced: bool


class Reply(NamedTuple):
    """`results` is `None` if a helper was lost, and an error if a task raised one."""

    results: list[Any] | MindistError | None
    seconds: float


@contextmanager
def equipped(guard: Sandbox | None, team: Team | None) -> Iterator[None]:
    tokens = GUARD.set(guard), TEAM.set(team)
    try:
        yield
    finally:
        GUARD.reset(tokens[0])
        TEAM.reset(tokens[1])


class Worker:
    def __init__(self, variables: dict[str, str]) -> None:
        os.environ.update(variables)
        self._job: Any = None
        self._sandbox = Sandbox(None)
        self._shard = Shard()
        self._endpoint: Endpoint = None

    def ready(self) -> None:
        """Load the numerical libraries before any work is timed."""
        import scipy.optimize  # noqa: F401

        threadpool_limits(1)

    def run(self, batch: Batch) -> bytes:
        if batch.job is not None:
            import ray

            self._job = None
            self._job = pickle.loads(ray.get(batch.job))
        self._sandbox.deadline = batch.deadline
        team = ActorTeam(batch.helpers, batch.forced) if batch.helpers else None
        began = time.perf_counter()
        results: list[Any] | MindistError | None
        try:
            with equipped(self._sandbox if batch.guarded else None, team):
                results = [batch.function(self._job, task) for task in batch.tasks]
        except MindistError as error:
            results = error
        except WorkLost:
            results = None
        finally:
            if team is not None:
                team.close()
        # As bytes, so that the driver gets arrays of its own rather than read-only views.
        return pickle.dumps(Reply(results, time.perf_counter() - began), protocol=4)

    def endpoint(self) -> Endpoint:
        self._endpoint = self._endpoint or serve_socket(self._shard.run)
        return self._endpoint

    def shard(self, request: bytes) -> bytes:
        return self._shard.run(request)
