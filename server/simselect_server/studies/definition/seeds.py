"""Seeds: for each design a keyed permutation of 1 to 2^31 - 2, so that none repeats.

Stored studies go on with this function, so it never changes.
"""

import struct
from functools import lru_cache
from hashlib import blake2b

_MASK = 2**31 - 1


@lru_cache(maxsize=4096)
def _round_keys(study_seed: int, design: str | None) -> tuple[int, ...]:
    text = f"{study_seed}" if design is None else f"{study_seed}:{design}"
    return struct.unpack("<4I", blake2b(text.encode(), digest_size=16).digest())


def seed_for(study_seed: int, design: str | None, replication: int) -> int:
    """Return a run's seed. `design` is the design's name, or None under common seeds."""
    keys = _round_keys(study_seed, design)
    seed = replication
    while True:
        # Adding, multiplying by an odd number and folding the high bits down each permute 31 bits.
        for key in keys:
            seed = (seed + key) * 0x2C1B3C6D & _MASK
            seed ^= seed >> 15
        # Cycle walking skips the two values out of range, and keeps this a permutation.
        if 0 < seed < _MASK:
            return seed
