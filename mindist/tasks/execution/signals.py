"""A queue's request to stop as an interruption, so that what has finished is written before the process ends."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]
"""Slurm sends the first at a time limit, and by custom the second some time before."""


class _Stopped(KeyboardInterrupt):
    pass


@contextmanager
def stoppable() -> Iterator[None]:
    """The program then exits, with the status of one that the signal ended. A handler of its own is left alone."""

    def stop(number: int, frame: object) -> None:
        # Another request must not cut the writing short.
        for each in taken:
            signal.signal(each, signal.SIG_IGN)
        raise _Stopped(number)

    main = threading.current_thread() is threading.main_thread()
    taken = {each: handler for each in REQUESTS if main and _only_exits(handler := signal.getsignal(each))}
    for each in taken:
        signal.signal(each, stop)
    try:
        yield
    except _Stopped as stopped:
        raise SystemExit(128 + stopped.args[0]) from None
    finally:
        for each, handler in taken.items():
            signal.signal(each, handler)


def _only_exits(handler: object) -> bool:
    """As the default does, and the one that Ray puts in its place."""
    return handler == signal.SIG_DFL or str(getattr(handler, "__module__", "")).startswith("ray.")
