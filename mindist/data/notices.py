"""What the readers warn of, which is shown at once and may also be kept for the run's record."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTORS: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


@contextmanager
def collected() -> Iterator[list[str]]:
    """A list that gains each warning given inside the block, once, whatever Python's filters say. Blocks may nest."""
    said: list[str] = []
    token = _COLLECTORS.set((*_COLLECTORS.get(), said))
    try:
        yield said
    finally:
        _COLLECTORS.reset(token)


@contextmanager
def withheld() -> Iterator[None]:
    """For a trial reading, whose warnings are neither shown nor kept."""
    token = _COLLECTORS.set(())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        _COLLECTORS.reset(token)


def warn(message: str) -> None:
    for said in _COLLECTORS.get():
        if message not in said:
            said.append(message)
    warnings.warn(message, stacklevel=1)
