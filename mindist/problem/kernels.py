"""Compiling numba kernels, with a disk cache that cannot go stale.

numba's own cache looks only at the file of the function that was called, so it misses an edit to a
kernel in another file. Here the cache folder is named after every source file that holds a kernel.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from mindist.problem.code import cache_folder

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """`numba.njit`, cached, with NumPy's rules for division by zero."""
    folder = _cache_folder()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return cast(F, numba.njit(cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = before


def sources_digest(package: Path) -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(package.rglob("*.py")):
        if b"@kernel" in (source := path.read_bytes()):
            digest.update(source)
    return digest.hexdigest()[:16]


@cache
def _cache_folder() -> Path | None:
    return cache_folder(sources_digest(Path(__file__).parents[1]))
