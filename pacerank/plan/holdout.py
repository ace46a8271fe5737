"""Which readers are held out, and ranked without prices."""

import random

from pacerank.plan.readers import BUCKETS, DRAWS, holdout_draw

PANELS = BUCKETS
SIDES = ("shaped", "held_out")
# The ledger's keys for the sessions and the objective of each side: the readers whose pages prices
# shape, and those held out. A *panel* is one bucket of a side's readers.
PANEL_KEYS = [
    f"holdout:{side}:{panel}:{column}"
    for side in SIDES
    for panel in range(PANELS)
    for column in ("sessions", "objective")
]


def side_of(reader: object, share: float, rng: random.Random) -> tuple[bool, int]:
    """Whether a page is held out, and its reader's bucket.

    A reader who is held out stays so if the share grows.
    """
    draw = holdout_draw(reader, rng)
    return draw < share * DRAWS, draw % BUCKETS


def panel_of(held_out: bool, bucket: int) -> int:
    """The index in `PANEL_KEYS` of a bucket's sessions. Its objective comes next."""
    return 2 * (held_out * PANELS + bucket)
