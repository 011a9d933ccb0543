"""Long-lived actors: as many as the cluster has room for, replaced when they are lost."""

import os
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

_spare: list["Member"] = []
"""Idle actors of the embedded Ray, kept because a new one must import the libraries again."""


@dataclass(eq=False)
class Member:
    """`job` is the packed job that the actor holds, and `session` the Ray session that it belongs to."""

    actor: Any
    session: str | None
    job: object = None


class Crew:
    """Replies arrive on Ray's threads, and are handled in `wait`, on the caller's."""

    def __init__(self, address: str | None, size: int | None, say: Callable[[str], None]) -> None:
        runtime.connect(address, size or 1)
        self.ray, self.size, self.say = runtime.import_ray(), size, say
        self.embedded = runtime.is_embedded()
        self.session = runtime.session()
        self.members: set[Member] = set()
        self.idle: list[Member] = []
        self._starting: set[Member] = set()
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._polled, self._room, self._failed_starts = 0.0, 0, 0
        self._staffed, self._complained = time.monotonic(), False
        # On this machine the count of actors is the limit; on a cluster each reserves a core.
        self._actor = self.ray.remote(num_cpus=0 if self.embedded else 1)(Worker)

    @property
    def ready(self) -> int:
        return len(self.members) - len(self._starting)

    def staff(self, wanted: int) -> None:
        """Grow toward `wanted` actors. One more than fits waits for room, and so asks an autoscaler for it."""
        now = time.monotonic()
        if not self.embedded and now - self._polled > _POLL:
            self._polled, self._room = now, int(self.ray.cluster_resources().get("CPU", 0))
        while len(self.members) < min(wanted, self.size or self._room + 1):
            self._hire()
        if self.ready:
            self._staffed = now
        elif now - self._staffed > _GIVE_UP_AFTER:
            raise RunError("The cluster has had no room for an hour. Add nodes, then use `mindist resume`.")
        elif now - self._staffed > _COMPLAIN_AFTER and not self._complained and not self.embedded:
            self._complained = True
            free = self.ray.available_resources().get("CPU", 0)
            self.say(f"Waiting for room: the cluster has {self._room} CPUs, {free:g} of them free. A worker needs one.")

    def expect(self, reference: Any, handle: Callable[[Any], None]) -> None:
        """Have `wait` pass the call's result, or its exception, to `handle`."""

        def arrived(future: Any) -> None:
            self._events.put(lambda: handle(future.exception() or future.result()))

        reference.future().add_done_callback(arrived)

    def wait(self, seconds: float) -> None:
        try:
            self._events.get(timeout=seconds)()
        except queue.Empty:
            return

    def dismiss(self, member: Member) -> None:
        self.members.discard(member)
        self._starting.discard(member)
        self.ray.kill(member.actor)

    def close(self) -> None:
        kept = self.idle if self.embedded else []
        _spare.extend(kept)
        if self.ray.is_initialized():
            for member in self.members - set(kept):
                self.dismiss(member)

    def _hire(self) -> None:
        _spare[:] = [member for member in _spare if member.session == self.session]
        if _spare:
            member = _spare.pop()
        else:
            home = {name: os.environ[name] for name in ("HOME", "USERPROFILE") if name in os.environ}
            member = Member(self._actor.remote(home if self.embedded else {}), self.session)
        self.members.add(member)
        self._starting.add(member)

        def started(result: Any) -> None:
            if not isinstance(result, BaseException):
                self._starting.discard(member)
                self.idle.append(member)
                self._failed_starts = 0
                return
            self.dismiss(member)
            self._failed_starts += 1
            if self._failed_starts > _FAILED_STARTS + len(self.members) and not self.ready:
                raise RunError(f"Workers do not start. Every node needs mindist's dependencies.\n{result}")

        self.expect(member.actor.ready.remote(), started)
