"""A steady stream of requests, beside which a test does something else."""

import threading
import time
from contextlib import ExitStack
from itertools import cycle

import httpx

from tests.support.processes import eventually


class Load(ExitStack):
    """Clients that each send a steady stream on one connection, for at most a minute."""

    def __init__(self, service, requests, clients=2, pause=0.004):
        super().__init__()
        self.replies = [[] for _ in range(clients)]
        self.failures = []
        self._stop = threading.Event()
        hosts = cycle(service if isinstance(service, list) else [service])
        for replies, host in zip(self.replies, hosts):
            thread = threading.Thread(target=self._send, args=(host.url, requests, replies, pause))
            thread.start()
            self.callback(thread.join)
        self.callback(self._stop.set)

    @property
    def answered(self):
        return sum(map(len, self.replies))

    def more(self, count=60):
        """Wait until so many more requests have been answered."""
        target = self.answered + count
        eventually(lambda: self.answered >= target)

    def versions_never_fell(self):
        versions = [[reply["prices_version"] for reply in of_client] for of_client in self.replies]
        return all(of_client == sorted(of_client) for of_client in versions)

    def _send(self, url, requests, replies, pause):
        deadline = time.monotonic() + 60
        with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=20) as client:
            while not self._stop.wait(pause) and time.monotonic() < deadline:
                try:
                    request = requests[len(replies) % len(requests)]
                    replies.append(client.post("/rank", json=request).raise_for_status().json())
                except httpx.HTTPError as error:
                    self.failures.append(error)
