"""A client that sends pages and events to both hosts, and keeps its own count."""

import threading
import time
import uuid
from collections import deque
from contextlib import ExitStack
from typing import NamedTuple

import httpx

PAGE = {
    "items": [
        {"id": name, "signals": {"dwell": dwell, "click": 0.25}, "attributes": {"by": name}}
        for name, dwell in (("shown", 5), ("impressions", 4), ("clicks", 3), ("rest", 1))
    ]
}


class Sent(NamedTuple):
    """`ranking` is None for an event. A request that got no reply is not `sure` to have counted."""

    host: int
    start: float
    end: float
    sure: bool
    ranking: list | None


class Client(ExitStack):
    """It sends about 200 requests a second, for three minutes at most.

    `seen` has the requests that reported, by its receipt, that the item `shown` was seen.
    """

    def __init__(self, urls):
        super().__init__()
        self.sent = []
        self.refused = []
        self.seen = []
        self._receipts = deque(maxlen=20)  # of recent pages, from either host
        self._stop = threading.Event()
        for host, url in [*enumerate(urls)] * 3:
            thread = threading.Thread(target=self._send, args=(host, url))
            thread.start()
            self.callback(thread.join)
        self.callback(self._stop.set)

    def _send(self, host, url):
        deadline = time.monotonic() + 180
        with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=30) as http:
            for turn in range(10**6):
                if self._stop.wait(0.025) or time.monotonic() > deadline:
                    return
                if turn % 4 == 2:
                    self._report(host, http)
                event = {"id": uuid.uuid4().hex, "signal": "click", "attributes": {"by": "shown"}}
                path, body = ("/rank", PAGE) if turn % 4 else ("/feedback", {"events": [event] * 2})
                start = time.time()
                ranking = [] if turn % 4 else None
                try:
                    # A new connection now and then, so that both of a host's workers get some.
                    reply = http.post(
                        path, json=body, headers={} if turn % 7 else {"connection": "close"}
                    )
                except httpx.ConnectError:
                    continue
                except httpx.HTTPError:
                    self.sent.append(Sent(host, start, time.time(), False, ranking))
                    continue
                if reply.is_success:
                    if turn % 4:
                        self._receipts.append(
                            reply.json()["receipts"][reply.json()["ranking"].index("shown")]
                        )
                    self.sent.append(
                        Sent(host, start, time.time(), True, reply.json().get("ranking"))
                    )
                else:
                    self.refused.append(reply.status_code)

    def _report(self, host, http):
        try:
            receipt = self._receipts.pop()
            start = time.time()
            events = [{"receipt": receipt, "signal": "impression"}] * 2
            events.append({"receipt": receipt, "signal": "dwell", "value": 5})
            reply = http.post("/events", json={"events": events})
        except (IndexError, httpx.ConnectError):
            return
        except httpx.HTTPError:
            reply = None
        is_sure = bool(reply and reply.is_success and not reply.json()["rejected"])
        self.seen.append(Sent(host, start, time.time(), is_sure, None))
