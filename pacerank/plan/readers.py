"""Assign readers to arms and holdouts by a hash, so that each always lands in the same place and
none has to be stored.
"""

import hashlib
import random
from collections.abc import Callable
from functools import partial

# The readers of an arm, or of a side of a holdout, are split into this many buckets. The spread
# between the buckets gives a confidence interval that allows for one reader's sessions being alike.
BUCKETS = 32
DRAWS = 2**64


def holdout_draw(reader: object, rng: random.Random) -> int:
    """Hash a reader to one of `DRAWS` numbers.

    With no reader, the number is random. Changing the hash would change which readers are held out.
    """
    if reader is None:
        return rng.getrandbits(64)
    return int.from_bytes(hashlib.blake2b(str(reader).encode(), digest_size=8).digest())


def experiment_draws(name: str) -> Callable[[object, random.Random], int]:
    """A function like `holdout_draw`, whose hash also depends on the experiment's name.

    It uses the core's hash, which takes a tenth of the time.
    """
    from pacerank.core import lookup  # it loads numpy, which reading a plan does not need

    return partial(_keyed_draw, lookup.key_of, name)


def _keyed_draw(key_of: Callable[[str], int], name: str, reader: object, rng: random.Random) -> int:
    return rng.getrandbits(64) if reader is None else key_of(f"{name}\0{reader}")
