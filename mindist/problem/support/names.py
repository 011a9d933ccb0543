"""Names as people spell them."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any


def fold(name: object) -> str:
    """A name without regard to case, spaces or punctuation."""
    return "".join(filter(str.isalnum, str(name).casefold()))


def respellings(theirs: Collection[Any], ours: Collection[str]) -> dict[Any, str]:
    """Our name for each of theirs that differs from it in spelling alone, where neither could be another."""
    groups: dict[str, tuple[list[Any], list[str]]] = defaultdict(lambda: ([], []))
    for side, (own, other) in enumerate(((theirs, set(ours)), (ours, set(theirs)))):
        for name in dict.fromkeys(own):
            if name not in other:
                groups[fold(name)][side].append(name)
    return {first[0]: second[0] for key, (first, second) in groups.items() if key and len(first) == len(second) == 1}
