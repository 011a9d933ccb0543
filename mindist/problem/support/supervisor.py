"""A script that runs one command, and leaves nothing of it running: `supervisor.py FOLDER_TO_REMOVE COMMAND...`.

Its standard input is a pipe from the caller, which closes however the caller ends, even by SIGKILL. It prints the
command's exit status, or why it cannot start. It runs for every evaluation, so it imports next to nothing.
"""

import _thread
import os
import signal
import sys

_PR_SET_CHILD_SUBREAPER = 36


def _supervise(scratch: str, command: list[str]) -> None:
    if sys.platform == "linux":
        import ctypes

        # Orphans become children of this process, also those that have left the command's process group.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    write = os.O_WRONLY | os.O_CREAT
    streams = [(0, os.devnull, os.O_RDONLY), (1, "stdout.txt", write), (2, "stderr.txt", write)]
    try:
        leader = os.posix_spawn(
            command[0],
            command,
            os.environ,
            file_actions=[(os.POSIX_SPAWN_OPEN, *stream, 0o666) for stream in streams],
            setpgroup=0,
            setsigdef=[*_requests(), signal.SIGPIPE, signal.SIGXFSZ],
        )
    except OSError as error:
        print(error.strerror)
        return
    abandoned = []

    def watch() -> None:
        abandoned.append(os.read(0, 1))
        _kill(leader)

    _thread.start_new_thread(watch, ())
    while (ended := os.wait())[0] != leader:
        pass
    _kill(-leader)
    _end_orphans()
    if not abandoned:
        print(os.waitstatus_to_exitcode(ended[1]))
    elif scratch:
        import shutil

        shutil.rmtree(scratch, ignore_errors=True)


def _requests() -> list[int]:
    """A queue may send these to every process of a job."""
    return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1]


def _kill(target: int) -> None:
    try:
        os.kill(target, signal.SIGKILL)
    except OSError:
        return


def _end_orphans() -> None:
    try:
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for name in filter(_is_child, os.listdir("/proc")):  # noqa: PTH208
                    _kill(int(name))
                os.wait()
    except ChildProcessError:
        return


def _is_child(name: str) -> bool:
    try:
        with open(f"/proc/{int(name)}/stat", "rb") as stat:  # noqa: PTH123
            return int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid()
    except (OSError, ValueError, IndexError):
        return False


if __name__ == "__main__":
    for request in _requests():
        signal.signal(request, signal.SIG_IGN)
    # Ray kills the direct children of a worker that it ends, so the work falls to a grandchild.
    if os.fork():
        os.wait()
    else:
        _supervise(sys.argv[1], sys.argv[2:])
        sys.stdout.flush()
    os._exit(0)
