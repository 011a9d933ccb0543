"""Progress on standard error: a live line in a terminal or notebook, an occasional one in a log."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

_SHOW_AFTER = 0.5
_LINE_EVERY = 15.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


class Standing(NamedTuple):
    """How a run stands: `done` of the `total` units of its `phase`, `busy` workers of so many, and seconds `left`."""

    phase: str
    done: int
    total: int
    best: float
    evaluations: int
    failed: int
    busy: tuple[int, int] | None
    left: float | None

    def __str__(self) -> str:
        parts = [f"{self.phase}: {self.done:,} of {self.total:,}"]
        parts += [f"best objective {self.best:.6g}"] * (self.best < math.inf)
        parts += [f"{self.evaluations:,} evaluations, {self.failed:,} failed"] * (self.evaluations > 0)
        parts += ["{} of {} workers busy".format(*self.busy)] if self.busy else []
        return "; ".join(parts + ([] if self.left is None else [f"about {duration(self.left)} left"]))


class Progress:
    """Shows nothing unless the work lasts. In a log, lines grow rarer as it goes on."""

    def __init__(self, shown: bool) -> None:
        self._live, self._began = sys.stderr.isatty() or "ipykernel" in sys.modules, time.monotonic()
        self._due = self._began + (_SHOW_AFTER if self._live else _LINE_EVERY) if shown else math.inf
        self._line: Any = None

    def show(self, standing: Callable[[], Standing]) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + (0.2 if self._live else min(max(_LINE_EVERY, (now - self._began) / 20), 600))
        if not self._live:
            return say(str(standing()))
        from rich import console, live, text

        if self._line is None:
            screen = console.Console(stderr=True)
            self._line = live.Live(console=screen, auto_refresh=False, transient=True, redirect_stdout=False)
            self._line.start()
        self._line.update(text.Text(str(standing())), refresh=True)

    def close(self) -> None:
        if self._line is not None:
            self._line.stop()
        self._line = None
