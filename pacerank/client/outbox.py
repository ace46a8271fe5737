"""Events that wait to be sent. Each has a receipt or an id, so a batch in doubt is sent again."""

import time
import uuid
from collections import deque
from collections.abc import Mapping
from typing import Any

import httpx

from pacerank.client.pages import Complaints, cause_of
from pacerank.sessions.request import encode

_MOST_WAITING = 100_000
_MOST_IN_A_BATCH = 1_000
_EVERY, _LONGEST_PAUSE = 0.25, 10.0  # seconds


class Outbox:
    """Any thread may `add`. One sender at a time takes a `batch`, and then gives its reply to `settle`."""

    def __init__(self) -> None:
        self._waiting: deque[bytes] = deque()
        self._size = _MOST_IN_A_BATCH
        self._sent = 0
        self._failures = 0
        self._complaints = Complaints()

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def pause(self) -> float:
        """Seconds until the next round of sending."""
        return float(min(_LONGEST_PAUSE, _EVERY * 2 ** min(self._failures, 10)))

    def add(
        self,
        receipt: str | None,
        signal: str,
        value: float,
        view: str | None,
        fields: Mapping[str, Any],
    ) -> None:
        event = {"signal": signal, "value": value, **fields}
        if receipt:
            event["receipt"] = receipt
            if view is not None:
                event["view"] = view
        elif fields:
            event = {"time": time.time(), **event, "id": event.get("id") or uuid.uuid4().hex}
        else:
            return  # the item is from a page that the service did not rank
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append(encode(event))
        else:
            self._complaints.log(f"dropping events, since {_MOST_WAITING:,} wait for the service")

    def batch(self) -> bytes:
        self._sent = min(self._size, len(self._waiting))
        return b'{"events":[%b]}' % b",".join(map(self._waiting.__getitem__, range(self._sent)))

    def settle(self, reply: httpx.Response | Exception) -> bool:
        """Whether to go on at once. A batch that is refused is halved, until the bad event is alone."""
        is_refused = isinstance(reply, httpx.Response) and reply.status_code in (413, 422)
        if not is_refused and not (isinstance(reply, httpx.Response) and reply.is_success):
            self._failures += 1
            self._complaints.log(f"{len(self):,} events wait to be sent again: {cause_of(reply)}")
            return False
        if is_refused and self._sent > 1:
            self._size = self._sent // 2
            return True
        if is_refused:
            self._complaints.log(f"dropping an event: {cause_of(reply)}")
        for _ in range(self._sent):
            self._waiting.popleft()
        self._size = min(_MOST_IN_A_BATCH, 2 * self._size)
        self._failures = 0
        return True
