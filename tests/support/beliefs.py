"""Beliefs made up at random, for tests of how they travel."""

import numpy as np
from msgspec import structs

from pacerank.learning.beliefs import FACTORS, Beliefs

NO_KEYS = np.zeros(0, np.uint64)


def random_keys(rng, count):
    return rng.integers(1, 2**64, count, np.uint64)


def beliefs_of(rng, keys, signals=("click",)):
    shape = (len(keys) + 1, len(signals), FACTORS)
    factors = rng.uniform(0.1, 1, shape).astype(np.float32)
    likeness = rng.integers(0, 2**32, len(keys), np.uint32)
    trust = rng.random(len(signals)).tolist()
    return Beliefs(list(signals), trust, factors[0], keys, likeness, factors[1:])


def scaled(beliefs, by):
    return structs.replace(beliefs, factors=(beliefs.factors * by).astype(np.float32))


def as_dict(beliefs):
    rows = zip(beliefs.likeness.tolist(), map(bytes, np.ascontiguousarray(beliefs.factors)))
    return dict(zip(beliefs.keys.tolist(), rows))
