"""Long-lived actors: as many as the cluster has room for, replaced when they are lost."""

import os
import pickle
import queue
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mindist.cluster import runtime
from mindist.cluster.worker import Worker
from mindist.problem.errors import RunError

_POLL = 1.0
_COMPLAIN_AFTER = 20.0
_GIVE_UP_AFTER = 3600.0
_FAILED_STARTS = 10
GUARD_AFTER = 2
"""Losses of one call after which its evaluations are suspected of crashing, and run in a child process."""
_MOST_LOSSES = 8

_warm: list["Actor"] = []
"""Idle actors of the embedded Ray, kept because a new one must import the libraries again."""


@dataclass(eq=False)
class Actor:
    """`session` is the Ray session that it belongs to."""

    handle: Any
    session: str | None


class ActorPool:
    """Replies arrive on Ray's threads, and are handled in `wait`, on the caller's."""

    def __init__(self, address: str | None, size: int | None, say: Callable[[str], None]) -> None:
        runtime.connect(address, size or 1)
        self.ray, self.size, self.say = runtime.import_ray(), size, say
        self.embedded = runtime.is_embedded()
        self.session = runtime.session()
        self.members: set[Actor] = set()
        self.idle: list[Actor] = []
        self._starting: set[Actor] = set()
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._polled, self._room, self._failed_starts = 0.0, 0, 0
        self._last_ready, self._complained = time.monotonic(), False
        # On this machine the count of actors is the limit; on a cluster each reserves a core.
        self._actor = self.ray.remote(num_cpus=0 if self.embedded else 1)(Worker)

    @property
    def ready(self) -> int:
        return len(self.members) - len(self._starting)

    @property
    def capacity(self) -> int:
        """The actors that there are or can be."""
        return self.size or 1 if self.embedded else min(self.size or self._room, self._room)

    def grow(self, wanted: int) -> None:
        """Grow toward `wanted` actors. One more than fits waits for room, and so asks an autoscaler for it."""
        now = time.monotonic()
        if not self.embedded and now - self._polled > _POLL:
            self._polled, self._room = now, int(self.ray.cluster_resources().get("CPU", 0))
        while len(self.members) < min(wanted, self.size or self._room + 1):
            self._add()
        if self.ready:
            self._last_ready = now
        elif now - self._last_ready > _GIVE_UP_AFTER:
            raise RunError("The cluster has had no room for an hour. Add nodes, then use `mindist resume`.")
        elif now - self._last_ready > _COMPLAIN_AFTER and not self._complained and not self.embedded:
            self._complained = True
            free = self.ray.available_resources().get("CPU", 0)
            self.say(f"Waiting for room: the cluster has {self._room} CPUs, {free:g} of them free. A worker needs one.")

    def now(self) -> float:
        return time.monotonic()

    def share(self, packed: bytes) -> Any:
        return self.ray.put(packed)

    def call(self, actor: Actor, method: str, argument: Any, handle: Callable[[Any], None]) -> None:
        """Have `wait` pass what a `Worker` replies to `handle`, or `None` if the actor was lost."""

        def replied(reply: Any) -> None:
            if isinstance(reply, self.ray.exceptions.RayTaskError):
                raise RunError(f"A worker could not run its task. Every node needs the model's packages.\n{reply}")
            handle(None if isinstance(reply, BaseException) else pickle.loads(reply))

        self._expect(getattr(actor.handle, method).remote(argument), replied)

    def _expect(self, reference: Any, handle: Callable[[Any], None]) -> None:
        """Have `wait` pass the call's result, or its exception, to `handle`."""

        def arrived(future: Any) -> None:
            self._events.put(lambda: handle(future.exception() or future.result()))

        reference.future().add_done_callback(arrived)

    def wait(self, seconds: float) -> None:
        try:
            self._events.get(timeout=seconds)()
        except queue.Empty:
            return

    def remove(self, actor: Actor) -> None:
        self.members.discard(actor)
        self._starting.discard(actor)
        self.ray.kill(actor.handle)

    def close(self) -> None:
        """Those that are still starting are kept too, or a series of short runs would never see them up."""
        kept = [*self._starting, *self.idle] if self.embedded else []
        _warm.extend(kept)
        if self.ray.is_initialized():
            for actor in self.members - set(kept):
                self.remove(actor)

    def _add(self) -> None:
        _warm[:] = [actor for actor in _warm if actor.session == self.session]
        if _warm:
            actor = _warm.pop()
        else:
            home = {name: os.environ[name] for name in ("HOME", "USERPROFILE") if name in os.environ}
            actor = Actor(self._actor.remote(home if self.embedded else {}), self.session)
        self.members.add(actor)
        self._starting.add(actor)

        def started(result: Any) -> None:
            if not isinstance(result, BaseException):
                self._starting.discard(actor)
                self.idle.append(actor)
                self._failed_starts = 0
                return
            self.remove(actor)
            self._failed_starts += 1
            if self._failed_starts > _FAILED_STARTS + len(self.members) and not self.ready:
                raise RunError(f"Workers do not start. Every node needs mindist's dependencies.\n{result}")

        self._expect(actor.handle.ready.remote(), started)


def require_retry(losses: int) -> None:
    if losses > _MOST_LOSSES:
        raise RunError(
            f"One unit of work lost its worker {_MOST_LOSSES + 1} times, perhaps for lack of memory. "
            "Finished work is kept: `mindist resume` goes on from it."
        )
