"""Events that wait to be sent. Each has a receipt or an id, so the service counts a repeat once."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import httpx

from pacerank.client.connections import Reply
from pacerank.client.pages import Complaints, cause_of
from pacerank.sessions.request import encode

_MOST_WAITING = 100_000
_MOST_IN_A_BATCH = 1_000
_SHORTEST_PAUSE = 0.25  # seconds
_LONGEST_PAUSE = 10.0
_REFUSALS = (413, 422)  # the statuses that blame the batch, and not the service


class Batch(NamedTuple):
    body: bytes
    size: int
    end: int  # how many events in all will have left the outbox once this batch has left it


class Outbox:
    """A sender takes a `batch`, and gives the reply to `settle`. Until then its events stay here.

    Any thread may call it. Two senders may hold the same events at once, and none is lost by that.
    """

    def __init__(self) -> None:
        self.pause = _SHORTEST_PAUSE  # seconds until the next round of sending
        self._waiting: deque[bytes] = deque()
        self._removed = 0  # how many events in all have left the outbox
        self._batch_size = _MOST_IN_A_BATCH
        self._lock = threading.Lock()
        self._complaints = Complaints()

    def __len__(self) -> int:
        return len(self._waiting)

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
            event.setdefault("time", time.time())
            event["id"] = event.get("id") or uuid.uuid4().hex
        else:
            return  # the item is from a page that the service did not rank
        if len(self) >= _MOST_WAITING:
            self._complaints.log(f"dropping events, since {_MOST_WAITING:,} wait for the service")
            return
        encoded = encode(event)
        with self._lock:
            self._waiting.append(encoded)

    def batch(self) -> Batch:
        with self._lock:
            events = list(islice(self._waiting, self._batch_size))
            end = self._removed + len(events)
        return Batch(b'{"events":[%b]}' % b",".join(events), len(events), end)

    def settle(self, batch: Batch, reply: Reply) -> bool:
        """Act on the reply to a batch, and return whether to send the next at once.

        A batch that is refused is halved, until the bad event is alone.
        """
        is_accepted = isinstance(reply, httpx.Response) and reply.is_success
        is_refused = isinstance(reply, httpx.Response) and reply.status_code in _REFUSALS
        if not is_accepted and not is_refused:
            self.pause = min(_LONGEST_PAUSE, 2 * self.pause)
            self._complaints.log(f"{len(self):,} events wait to be sent again: {cause_of(reply)}")
            return False
        if is_refused and batch.size > 1:
            self._batch_size = batch.size // 2
            return True
        if is_refused:
            self._complaints.log(f"dropping an event: {cause_of(reply)}")
        self._remove(batch)
        self._batch_size = min(_MOST_IN_A_BATCH, 2 * self._batch_size)
        self.pause = _SHORTEST_PAUSE
        return True

    def _remove(self, batch: Batch) -> None:
        with self._lock:
            while self._removed < batch.end:
                self._waiting.popleft()
                self._removed += 1
