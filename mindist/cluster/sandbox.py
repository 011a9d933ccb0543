"""Evaluating in a child process, so that a crash or a hang costs one evaluation and no more."""

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO, Any

import numpy as np

from mindist.cluster.runtime import ONE_THREAD
from mindist.cluster.shipping import pack
from mindist.problem.errors import RunError
from mindist.problem.support.guard import CRASHED, MISSED_DEADLINE
from mindist.problem.types import Function

_GONE = object()


class Sandbox:
    """One child at a time, started when first needed and again after each loss."""

    def __init__(self, deadline: float | None) -> None:
        self.deadline = deadline
        self._child: subprocess.Popen[bytes] | None = None
        self._loaded: Function | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __call__(self, function: Function) -> Function:
        return lambda *arguments: self._evaluate(function, arguments)

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
            with contextlib.suppress(OSError):
                assert self._child.stdin is not None
                self._child.stdin.close()
            self._child.wait()
        self._child = self._loaded = None

    def _evaluate(self, function: Function, arguments: tuple[Any, ...]) -> Any:
        # A second try tells a crash that the parameters cause from a child that something else killed.
        for _ in range(2):
            if self._loaded is not function:
                self._load(function)
            try:
                reply = self._ask(("call", arguments), self.deadline)
            except queue.Empty:
                self.close()
                return MISSED_DEADLINE
            if reply is not _GONE:
                return reply
            self.close()
        return CRASHED

    def _load(self, function: Function) -> None:
        packed = pack(function)
        if self._child is None:
            path = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            command = [sys.executable, "-P", "-m", __name__]
            pipe = subprocess.PIPE
            self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env={**os.environ, **ONE_THREAD, **path})
            self._replies = queue.SimpleQueue()
            threading.Thread(target=_listen, args=(self._child.stdout, self._replies), daemon=True).start()
        if self._ask(("load", packed), None) is _GONE:
            self.close()
            raise RunError("The process that guards evaluations could not load the model.")
        self._loaded = function

    def _ask(self, request: tuple[str, Any], timeout: float | None) -> Any:
        assert self._child is not None and self._child.stdin is not None
        try:
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
        except OSError:
            return _GONE
        return self._replies.get(timeout=timeout)


def _listen(stream: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(_GONE)


def _serve() -> None:
    if sys.platform == "linux":
        # PR_SET_PDEATHSIG: a hung evaluation must not outlive its parent.
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    function: Any = None
    with contextlib.suppress(EOFError), np.errstate(all="ignore"):
        while True:
            kind, content = pickle.load(sys.stdin.buffer)
            if kind == "load":
                function = pickle.loads(content)
            pickle.dump(function(*content) if kind == "call" else None, replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
