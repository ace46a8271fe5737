"""Which readers are held out, and ranked without prices."""

import hashlib
import random

# Each side's readers are dealt into panels. How much the panels differ gives the interval, which so
# allows for one reader's sessions being alike.
PANELS = 32
SIDES = ("shaped", "held_out")
# The ledger's keys for each panel of each side.
PANEL_KEYS = [
    f"holdout:{side}:{panel}:{column}"
    for side in SIDES
    for panel in range(PANELS)
    for column in ("sessions", "objective")
]


def side_of(reader: object, session_id: object, share: float) -> tuple[bool, int]:
    """Whether a page is held out, and where its panel is in `PANEL_KEYS`.

    A page with neither id is drawn by chance. A reader who is held out stays so if the share grows.
    """
    if (name := session_id if reader is None else reader) is None:
        draw = random.getrandbits(64)
    else:
        draw = int.from_bytes(hashlib.blake2b(str(name).encode(), digest_size=8).digest())
    held_out = draw < share * 2**64
    return held_out, 2 * (held_out * PANELS + draw % PANELS)
