"""Random numbers keyed by what they are for, so that the order of work cannot change them."""

import hashlib

import numpy as np


def stream(seed: int, *keys: str | int) -> np.random.Generator:
    """An independent generator for one combination of seed and keys."""
    digest = hashlib.blake2b(repr((int(seed), *map(str, keys))).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.PCG64(np.frombuffer(digest, dtype="<u4")))
