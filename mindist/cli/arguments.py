"""From the text of flags to the arguments of a task."""

import re
from typing import Any

from mindist.problem.errors import InputError

_SEARCH = ("sampler", "method", "screen", "budget", "deadline")
_COUNTS = ("lags", "starts", "seed")


def as_arguments(given: dict[str, Any]) -> dict[str, Any]:
    arguments = dict(given)
    if "set" in given:
        arguments["values"] = pairs("--set", arguments.pop("set"))
    if "fix" in given:
        held = (entry.partition("=") for entry in names(given["fix"]))
        arguments["fix"] = {name: value if equals else None for name, equals, value in held}
    for name in ("free", "select", "stages"):
        if name in given:
            arguments[name] = names(given[name])
    for name in ("bounds", "where", "over"):
        if name in given:
            arguments[name] = {key: names([value]) for key, value in pairs(f"--{name}", given[name]).items()}
    for name in set(arguments.get("over", ())) & set(_COUNTS):
        arguments["over"][name] = [int(each) if each.isdigit() else each for each in arguments["over"][name]]
    if "subset" in given:
        arguments.setdefault("over", {})["select"] = [names([each]) for each in arguments.pop("subset")]
    if "grid" in given:
        arguments["grid"] = int(given["grid"]) if given["grid"].isdigit() else names([given["grid"]])
    if search := {name: arguments.pop(name) for name in _SEARCH if name in given}:
        arguments["search"] = search
    return arguments


def pairs(flag: str, texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} takes NAME=VALUE; got {text!r}.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts)}


def names(texts: list[str]) -> list[str]:
    """Split at commas, but not at those in brackets, as in `corr(y,c)`."""
    return [part.strip() for text in texts for part in re.split(r",(?![^(\[]*[)\]])", text) if part.strip()]
