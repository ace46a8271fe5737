"""Invoice the customer as a script would: with a key, and again on the other host until one answers."""

import itertools
import time
from typing import NamedTuple

import httpx

from tests.faults.plan import CUSTOMER
from tests.support.processes import TOKEN, eventually


class Received(NamedTuple):
    key: str
    time: float
    invoice: dict


class Accountant:
    """`refused` has the status of each request that was refused."""

    def __init__(self, urls):
        self.received = []
        self.refused = []
        self._urls = itertools.cycle(urls)

    def issue(self):
        key = f"invoice-{len(self.received) + 1}"
        invoice = self.ask(key)
        self.received.append(Received(key, time.time(), invoice))

    def ask(self, key):
        return eventually(lambda: self._ask_once(key), 120)

    def _ask_once(self, key):
        reply = httpx.post(
            f"{next(self._urls)}/admin/invoices",
            json={"customer": CUSTOMER},
            headers={"authorization": f"Bearer {TOKEN}", "idempotency-key": key},
            trust_env=False,
            verify=False,
            timeout=30,
        )
        if reply.is_success:
            return reply.json()
        self.refused.append(reply.status_code)
        return None
