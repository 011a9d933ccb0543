"""The errors that mindist raises, and the wording that they share."""

import difflib
import sys
from collections.abc import Collection, Hashable, Iterable


class MindistError(Exception):
    """The parent of every error that mindist raises on purpose."""


class InputError(MindistError, ValueError):
    """Something that the user gave cannot be used. The message names the cause and the remedy."""


class NoSuchRun(InputError):
    pass


class MissingColumn(InputError):
    """A model asked for a column that its data lacks. `wanted` has the names that its error mentions."""

    wanted: tuple[str, ...] = ()


class ModelError(MindistError):
    """A function of the model raised. `trace` is its traceback, which survives a trip from a worker."""

    trace: str = ""


class SolveError(MindistError):
    """The model has no solution at these parameters. A search counts it as a failed evaluation."""


class NotFinite(SolveError):
    pass


class RunError(MindistError):
    """The cluster or the store could not do its part."""


class WorkLost(BaseException):
    """A shard vanished. It is no `Exception`, so that nothing mistakes it for a fault of the model."""


def complain(error: MindistError) -> int:
    """Print an error for a person, and give the exit status that it calls for."""
    print(f"{error.trace if isinstance(error, ModelError) else ''}Error: {error}", file=sys.stderr)
    return 2 if isinstance(error, InputError | ModelError) else 1


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among those known, with the nearest as a suggestion."""
    names = [str(each) for each in known]
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(names, 30)}.")


def require_choice(kind: str, name: object, known: Collection[object]) -> None:
    """Raise `InputError`, with the nearest choice as a suggestion, unless `name` is among those `known`."""
    if not isinstance(name, Hashable) or name not in known:
        raise unknown(kind, name, known)


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but `None` or a whole number of at least `least`."""
    if value is None:
        return
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}.")
