"""Progress on standard error: a bar in a terminal or notebook, an occasional line in a log."""

import sys
import time
from typing import Any

_SHOW_AFTER = 0.5
_LINE_EVERY = 15.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Progress:
    """Shows nothing unless the work lasts."""

    def __init__(self, label: str, total: int, done: int, shown: bool) -> None:
        self.label, self.total, self.done = label, total, done
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._due = time.monotonic() + (_SHOW_AFTER if self._live else _LINE_EVERY) if shown else float("inf")
        self._bar: Any = None

    def show(self) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + (0.1 if self._live else _LINE_EVERY)
        if not self._live:
            say(f"{self.label}: {self.done:,} of {self.total:,}")
            return
        if self._bar is None:
            from rich import console, progress

            label = progress.TextColumn("{task.description}", markup=False)
            columns = label, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
            screen = console.Console(stderr=True)
            self._bar = progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False)
            self._bar.add_task(self.label, total=self.total, completed=self.done)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self.done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
