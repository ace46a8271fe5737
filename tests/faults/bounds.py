"""How many of the client's requests a count must hold, and how many it may."""

import math
from typing import NamedTuple


class Loss(NamedTuple):
    """A time in which a host may have lost what it was sent, since one of its workers ended too soon.

    That worker was killed, or else it was stopped while the store was away.
    """

    host: int
    start: float
    end: float
    was_killed: bool


def must_count(sent, losses):
    is_at_risk = any(
        loss.host == sent.host and loss.start <= sent.end and sent.start <= loss.end
        for loss in losses
    )
    return sent.sure and not is_at_risk


def check_count(label, counted, requests, losses, start=0.0, end=math.inf):
    """Yield a problem if `counted` cannot be the number of these requests from `start` to `end`."""
    possible = [sent for sent in requests if start <= sent.end and sent.start < end]
    inside = [sent for sent in possible if start <= sent.start and sent.end < end]
    least = sum(must_count(sent, losses) for sent in inside)
    if not least <= counted <= len(possible):
        yield f"{label}: {counted}, not {least} to {len(possible)}"
