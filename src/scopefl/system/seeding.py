"""Independent random streams, all derived from a run's one seed."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    """Return the generator for one purpose, such as ``stream(seed, "quotes", round)``.

    No draw depends on an earlier one. So every mechanism meets the same world, any worker can do
    any job, and a checkpoint needs no generator state.
    """
    spawn_key = (zlib.crc32(purpose.encode()), *keys)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))


def varied(seed: int, method_seed: int | None) -> int:
    """Return the seed of the methods' draws, which without a ``method_seed`` is the run's."""
    return seed if method_seed is None else derive(seed, "methods", method_seed)


def derive(seed: int, purpose: str, *keys: int) -> int:
    """Return a seed for code that takes a number in place of a generator."""
    return int(stream(seed, purpose, *keys).integers(2**63))
