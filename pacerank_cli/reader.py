"""A simulated reader for `pacerank send --react` and `pacerank demo`.

The reader sees each slot as often as the plan says, and acts on the page at random.
"""

import uuid
from collections.abc import Iterable
from typing import Any

import numpy as np

from pacerank.offline.reactions import drawn
from pacerank.plan.commitment import BUILT_IN_SIGNALS, IMPRESSION
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface
from pacerank.sessions.forms import read_session
from pacerank.sessions.request import Item


class Reader:
    """Draws a reader's events for each page.

    A signal is drawn from `outcomes` if any session has one for it, and else from predictions.
    """

    def __init__(self, bodies: Iterable[bytes], plan: Plan | None, seed: int) -> None:
        sessions = (read_session(body) for body in bodies if b'"outcomes"' in body)
        # The signals that have outcomes.
        self._known = {
            name for session in sessions for item in session.items for name in item.outcomes or ()
        }
        self._plan = plan
        self._rng = np.random.default_rng(seed)

    def events(self, body: bytes, reply: dict[str, Any]) -> list[dict[str, Any]]:
        session = read_session(body)
        events = []
        by_id = {item.id: item for item in reversed(session.items)}
        surface = self._plan.surface(session.surface) if self._plan else Surface()
        page = {"context": session.context, "surface": session.surface}
        page["holdout"] = reply.get("holdout", False)
        for place, item in enumerate(map(by_id.__getitem__, reply["ranking"])):
            slot = place + (session.first_slot or 1)
            luck = self._rng.random()
            values = self._values(item, place, surface.weight(slot), luck)
            is_seen = luck < surface.chances(1, slot - 1)[0]
            if "receipts" in reply:
                about = {"receipt": reply["receipts"][place]}
                seen = {IMPRESSION: float(is_seen)}
            else:
                about = {"id": uuid.uuid4().hex, "item": item.id, "slot": slot, **page}
                about["attributes"] = item.attributes
                seen = dict.fromkeys(BUILT_IN_SIGNALS, float(is_seen))
            events += [
                about | {"signal": signal, "value": value}
                for signal, value in (values | seen).items()
                if value
            ]
        return events

    def _values(self, item: Item, place: int, weight: float, luck: float) -> dict[str, float]:
        """Draw an item's event for each signal, which is 0 for none.

        `place` is its index on the page, and `weight` is its slot's. `luck` is uniform from 0 to 1.
        The same number decides whether the slot is seen, so that a reader's events agree with each
        other.
        """
        predicted = {name: value for name, value in item.signals.items() if name not in self._known}
        nonzero = {
            name: value for name, value in (predicted | (item.outcomes or {})).items() if value
        }
        pairs = [
            (signal[place], 1.0) if isinstance(signal, list) else (signal, weight)
            for signal in nonzero.values()
        ]
        values, weights = np.array(pairs, dtype=float).reshape(-1, 2).T
        return dict(zip(nonzero, drawn(values, weights, np.array([luck])).tolist()))
