"""Choose the sessions to log: a bounded number, each with a known weight."""

import random
from typing import NamedTuple, TypeAlias

from pacerank.plan.plan import Plan

# The learned values that a page was ranked by, and the plan that it was ranked under.
Learned: TypeAlias = tuple[bytes, Plan] | None

_MOST_IN_A_BATCH = 500
_MOST_BYTES_HELD = 8 << 20
_BYTES_OF_A_TOKEN = 32 << 10  # a larger session costs more than one token


class Drawn(NamedTuple):
    """A session to log, which stands for `weight` sessions. A `packed` body is MessagePack."""

    body: bytes
    time: float
    weight: float
    packed: bool = False
    learned: Learned = None


class Sampler:
    """Reservoir sampling of the sessions between two flushes.

    A token bucket sets the reservoir's size. A token pays for logging one session, and at most
    `burst` tokens are saved up.

    Quiet traffic is logged whole. Of busy traffic, k sessions in n are kept, each with weight n/k.
    """

    def __init__(self, burst: float, rng: random.Random) -> None:
        self._burst = self._tokens = burst
        self._random = rng.random
        self._kept: list[tuple[bytes, float, bool, Learned]] = []
        self._seen = self._bytes = 0
        self._room = int(min(burst, _MOST_IN_A_BATCH))

    def offer(self, body: bytes, now: float, packed: bool = False, learned: Learned = None) -> None:
        self._seen += 1
        kept = self._kept
        if len(kept) < self._room:
            kept.append((body, now, packed, learned))
        elif (place := int(self._random() * self._seen)) < self._room:
            self._bytes -= len(kept[place][0])
            kept[place] = (body, now, packed, learned)
        else:
            return
        self._bytes += len(body)
        while self._bytes > _MOST_BYTES_HELD and len(kept) > 1:
            self._bytes -= len(kept.pop(int(self._random() * len(kept)))[0])
            self._room = len(kept)

    def draw(self, earned: float) -> list[Drawn]:
        """Add the `earned` tokens, and empty the reservoir if there is a whole token to spend."""
        self._tokens = min(self._burst, self._tokens + earned)
        if self._tokens < 1:
            return []
        kept = self._kept
        weight = self._seen / max(1, len(self._kept))
        self._tokens -= sum(max(1.0, len(body) / _BYTES_OF_A_TOKEN) for body, *_ in kept)
        self._kept = []
        self._seen = 0
        self._bytes = 0
        self._room = int(max(1, min(self._tokens + earned, _MOST_IN_A_BATCH)))
        return [
            Drawn(body, time, weight, packed, learned)
            for body, time, packed, learned in sorted(kept, key=lambda kept: kept[1])
        ]
