"""Deal readers out, so that each always lands in the same place and none has to be stored."""

import hashlib
import random

from pacerank.core import lookup

# The readers of an arm, or of a side of a holdout, are dealt into buckets. How much the buckets differ
# gives an interval that allows for one reader's sessions being alike.
BUCKETS = 32
DRAWS = 2**64


def holdout_draw(reader: object, rng: random.Random) -> int:
    """One of `DRAWS` numbers. With no reader, chance decides. Readers who are held out rely on this hash."""
    if reader is None:
        return rng.getrandbits(64)
    return int.from_bytes(hashlib.blake2b(str(reader).encode(), digest_size=8).digest())


def experiment_draw(reader: object, name: str, rng: random.Random) -> int:
    """The same, but each name deals the readers anew. The core's hash takes a tenth of the time."""
    return rng.getrandbits(64) if reader is None else lookup.key_of(f"{name}\0{reader}")
