"""The random streams of a run. No two purposes share a spawn key."""

import numpy as np


def for_batch(seed: int, index: int) -> np.random.Generator:
    """Child `index` of the root `SeedSequence`, without spawning those before it."""
    return _stream(seed, index)


def for_pilot(seed: int) -> np.random.Generator:
    return _stream(seed, 0, 0)


def for_scramble(seed: int, index: int) -> np.random.Generator:
    # A last word of 0 cannot come from a batch index, however many 32-bit words that has.
    return _stream(seed, index + 1, 0)


def fresh_seed() -> int:
    return int(np.random.SeedSequence().entropy)  # type: ignore[arg-type]


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64DXSM(np.random.SeedSequence(seed, spawn_key=key)))
