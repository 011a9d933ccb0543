"""Telling the user's own code from installed code, and where to keep what is made from the latter."""

import os
import sys
import sysconfig
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

_INSTALLED = (sysconfig.get_path("stdlib"), sysconfig.get_path("scripts"), str(Path(__file__).parents[2]) + os.sep)


@cache
def is_local_file(path: str) -> bool:
    parts = Path(path).parts
    return not (path.startswith(_INSTALLED) or "site-packages" in parts or "dist-packages" in parts)


def is_local(module: Any) -> bool:
    """Whether a module is Python source outside the standard library, installed packages and mindist."""
    path = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(module, ModuleType) and isinstance(path, str) and path.endswith(".py") and is_local_file(path)


def local_modules() -> dict[str, ModuleType]:
    """The loaded modules that are the user's own, by name."""
    return {name: module for name in _local_names(tuple(sys.modules)) if is_local(module := sys.modules[name])}


@lru_cache(maxsize=1)
def _local_names(loaded: tuple[str, ...]) -> list[str]:
    return [name for name in loaded if is_local(sys.modules.get(name))]


def cache_folder(name: str) -> Path | None:
    """A folder for what is slow to make and safe to lose, or `None` if there can be none."""
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        (folder := Path(root, "mindist", name)).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
