"""Deal readers out, so that each always lands in the same place and none has to be stored."""

import hashlib
import random
from functools import lru_cache

# The readers of an arm, or of a side of a holdout, are dealt into buckets. How much the buckets differ
# gives an interval that allows for one reader's sessions being alike.
BUCKETS = 32
DRAWS = 2**64


def draw_of(reader: object, salt: bytes, rng: random.Random) -> int:
    """One of `DRAWS` numbers. Each salt deals the readers anew, and with no reader chance decides."""
    if reader is None:
        return rng.getrandbits(64)
    state = _salted(salt).copy()
    state.update(str(reader).encode())
    return int.from_bytes(state.digest())


@lru_cache(maxsize=32)
def _salted(salt: bytes) -> hashlib.blake2b:
    """A copy of it is quicker than a new one."""
    return hashlib.blake2b(digest_size=8, salt=salt)
