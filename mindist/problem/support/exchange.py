"""The files through which a program gets its parameters and gives its moments: a name and a value on each line."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

from mindist.problem.errors import InputError, SolveError

PARAMETERS, MOMENTS, OUTPUT, ERRORS, FAILURE = (
    f"{name}.txt" for name in ("parameters", "moments", "stdout", "stderr", "failure")
)
# Fortran writes D or Q for E, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+]?\d+)|([-+]\d{3,}))?", re.IGNORECASE | re.ASCII)
_QUOTED = 60


def write_parameters(folder: Path, params: Mapping[str, float]) -> None:
    """Each value has the fewest digits that read back as the same double."""
    for name in params:
        if len(name.splitlines()) != 1:
            raise InputError(f"The parameter {name!r} cannot be written on one line of {PARAMETERS}. Rename it.")
    lines = (f"{name} {float(value)!r}\n" for name, value in params.items())
    (folder / PARAMETERS).write_text("".join(lines), encoding="utf-8")


def read_moments(folder: Path) -> dict[str, float]:
    """The value is a line's last word. Whatever is amiss is a `SolveError`."""
    try:
        text = (folder / MOMENTS).read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        raise SolveError(f"wrote no {MOMENTS}") from None
    *lines, rest = text.split("\n")
    if rest.strip():
        raise SolveError(f"left the last line of {MOMENTS} without its line break, so it may be cut short")
    moments: dict[str, float] = {}
    for line in filter(None, map(str.strip, lines)):
        *name, word = line.rsplit(maxsplit=1)
        parts = _NUMBER.fullmatch(word)
        value = float(f"{parts[1]}e{parts[2] or parts[3] or 0}") if parts else math.nan
        if not name or not math.isfinite(value):
            quoted = " ".join(line.split())[:_QUOTED]
            raise SolveError(f"wrote {quoted!r} in {MOMENTS}, not a name and a finite number")
        if name[0] in moments:
            raise SolveError(f"wrote {name[0][:_QUOTED]!r} twice in {MOMENTS}")
        moments[name[0]] = value
    if not moments:
        raise SolveError(f"left {MOMENTS} empty")
    return moments
