"""Compiling numba kernels, with a disk cache that cannot go stale.

numba's own cache looks only at the file of the function that was called, so it misses an edit to a
kernel in another file. Here the cache folder is named after every source file that may hold one.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from mindist.problem.support.code import cache_folder, is_local_file, local_modules

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """`numba.njit` with NumPy's rules for division by zero, cached on disk until a file with a kernel changes."""
    folder = _cache_folder(function)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return cast(F, numba.njit(cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = before


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    file, package = Path(function.__code__.co_filename), function.__module__.partition(".")[0]
    if not file.is_file():
        return None
    if is_local_file(str(file)):
        # A user's kernel may have compiled in a constant from any of the user's files.
        files = {file, *(Path(str(module.__file__)) for module in local_modules().values())}
        return cache_folder(_digest(path.read_bytes() for path in sorted(files) if path.is_file()))
    return _package_folder(Path(next(iter(getattr(sys.modules.get(package), "__path__", [file])))))


@cache
def _package_folder(package: Path) -> Path | None:
    sources = map(Path.read_bytes, sorted(package.rglob("*.py")) if package.is_dir() else [package])
    return cache_folder(_digest(source for source in sources if re.search(rb"@[\w.]*kernel", source)))


def _digest(sources: Iterable[bytes]) -> str:
    return hashlib.sha256(numba.__version__.encode() + b"".join(sources)).hexdigest()[:16]
