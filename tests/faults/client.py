"""A client that sends pages and events to both hosts, and keeps its own count."""

import itertools
import threading
import time
import uuid
from collections import deque
from contextlib import ExitStack
from typing import NamedTuple

import httpx

from tests.faults.plan import PAGE

_THREADS_FOR_A_HOST = 3
_READERS = 50
_LONGEST_RUN = 180  # seconds


class Page(NamedTuple):
    """A page that was answered. `receipt` is that of the item `shown`."""

    id: str
    reader: str
    arm: str
    ranking: list
    receipt: str


class Sent(NamedTuple):
    """A request that may have counted. It is `sure` to have if its reply said so.

    `page` is the page that it got, or the one that its event is about.
    """

    host: int
    start: float
    end: float
    sure: bool
    page: Page | None


class Client(ExitStack):
    """It sends about 250 requests a second, until it is closed.

    A page gets at most one of the `clicks`, which have ids, and one of the `views`, which have receipts.
    Both are about the item `shown`, and each is in its request twice. `refused` has the status of each
    request that was refused.
    """

    def __init__(self, urls):
        super().__init__()
        self.pages = []
        self.clicks = []
        self.views = []
        self.refused = []
        # Recent pages of both hosts, so that an event often goes to the host that did not rank its page.
        self._to_click = deque(maxlen=20)
        self._to_view = deque(maxlen=20)
        self._stop = threading.Event()
        for host, url in list(enumerate(urls)) * _THREADS_FOR_A_HOST:
            thread = threading.Thread(target=self._send, args=(host, url))
            thread.start()
            self.callback(thread.join)
        self.callback(self._stop.set)

    def _send(self, host, url):
        deadline = time.monotonic() + _LONGEST_RUN
        with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=30) as http:
            for turn in itertools.count():
                if self._stop.wait(0.025) or time.monotonic() > deadline:
                    return
                # A new connection now and then, so that both of a host's workers get some requests.
                http.headers["connection"] = "keep-alive" if turn % 7 else "close"
                if turn % 4 == 2:
                    self._view(host, http)
                if turn % 4 == 0:
                    self._click(host, http)
                else:
                    self._rank(host, http, reader=f"reader-{turn % _READERS}")

    def _rank(self, host, http, reader):
        sent, reply = self._post(host, http, "/rank", PAGE | {"reader": reader})
        if reply:
            receipt = reply["receipts"][reply["ranking"].index("shown")]
            page = Page(reply["page_id"], reader, reply["arm"], reply["ranking"], receipt)
            self._to_click.append(page)
            self._to_view.append(page)
            self.pages.append(sent._replace(page=page))
        elif sent:
            self.pages.append(sent)

    def _click(self, host, http):
        page = _take_latest(self._to_click)
        if page is None:
            return
        click = {
            "id": uuid.uuid4().hex,
            "signal": "click",
            "item": "shown",
            "attributes": {"by": "shown"},
            "reader": page.reader,
            "page_id": page.id,
        }
        sent, _ = self._post(host, http, "/feedback", {"events": [click, click]})
        if sent:
            self.clicks.append(sent._replace(page=page))

    def _view(self, host, http):
        page = _take_latest(self._to_view)
        if page is None:
            return
        impression = {"receipt": page.receipt, "signal": "impression"}
        dwell = {"receipt": page.receipt, "signal": "dwell", "value": 5}
        sent, reply = self._post(host, http, "/events", {"events": [impression, impression, dwell]})
        if sent:
            self.views.append(sent._replace(page=page, sure=sent.sure and not reply["rejected"]))

    def _post(self, host, http, path, body):
        """The request, if it may have counted, and the JSON of its reply, if it succeeded."""
        start = time.time()
        try:
            reply = http.post(path, json=body)
        except httpx.ConnectError:
            return None, None
        except httpx.HTTPError:
            return Sent(host, start, time.time(), sure=False, page=None), None
        if not reply.is_success:
            self.refused.append(reply.status_code)
            return None, None
        return Sent(host, start, time.time(), sure=True, page=None), reply.json()


def _take_latest(pages):
    try:
        return pages.pop()
    except IndexError:  # looking first would not do, since other threads take pages too
        return None
