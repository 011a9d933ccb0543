"""Random streams named by (seed, purpose, index), so that any unit of work can be redone alone."""

import zlib

import numpy as np

Seed = tuple[int | str, ...]


def generator(*seed: int | str) -> np.random.Generator:
    first, *rest = (zlib.crc32(part.encode()) if isinstance(part, str) else part for part in seed)
    return np.random.default_rng(np.random.SeedSequence(first, spawn_key=rest))


def child_seed(*seed: int | str) -> int:
    """A whole-number seed, for a library or a nested fit that takes nothing else."""
    return int(generator(*seed).integers(2**31))
