"""An invoice for a year of many daily deals: how long it takes, and what it does to `/rank` meanwhile."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from statistics import median

import httpx

from loadtests.driver import drive
from loadtests.row import Row, duration, timed
from loadtests.servers import plain_worker, product
from loadtests.workloads import POSITIONS, bodies, topic_floors
from pacerank.delivery.stretches import QUARTER, Book, quarter_at
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan
from pacerank.store.ledger import WORKERS
from pacerank.store.ledger_writer import LedgerWriter
from pacerank.store.store import Store
from pricing_job.bookkeeper import Bookkeeper

_DAYS = 365
_DEALS = 1_000
_FLOOR = 10_000
_RATE = Decimal("0.45")
_NAMESPACE = "invoices"
_PAGES_A_SECOND = 500
_ROUNDS = 5


def rows() -> Iterator[Row]:
    with product([]) as site:
        owed = write_a_year(site.redis_url, time.time())
        variables = {"PACERANK_NAMESPACE": _NAMESPACE, "PACERANK_ADMIN_TOKEN": site.token}
        with plain_worker(site, **variables) as port, _client(port, site.token) as client:

            def invoice() -> Decimal:
                reply = client.post("/admin/invoices?dry_run=true", json={"customer": "Acme"})
                return Decimal(reply.raise_for_status().json()["total"])

            def history() -> None:
                client.get("/admin/history?format=csv").raise_for_status()

            client.get("/readyz")  # this waits until the worker is up
            (first,) = timed(invoice, rounds=1)
            if invoice() != round(owed, 2):
                raise RuntimeError("the invoice is not what is owed")
            ours, baseline = timed(invoice, history, rounds=3)
            requests = bodies(20, topics=_DEALS)
            quiet = []
            busy = []
            with ThreadPoolExecutor(1) as thread:
                for _ in range(_ROUNDS):
                    quiet.append(drive(port, "/rank", requests, ours, 16, _PAGES_A_SECOND))
                    invoicing = thread.submit(invoice)
                    busy.append(drive(port, "/rank", requests, ours, 16, _PAGES_A_SECOND))
                    invoicing.result()
    work = f"An invoice for {_DAYS} days × {_DEALS:,} deals"
    yield Row(work, duration(ours), f"their history as CSV, {duration(baseline)}", ours / baseline)
    yield Row(
        "the first one, which starts a helper process",
        duration(first),
        duration(ours),
        first / ours,
    )
    stalled = median(run.percentile(99) for run in busy)
    usual = median(run.percentile(99) for run in quiet)
    work = f"p99 of /rank at {_PAGES_A_SECOND}/s meanwhile"
    yield Row(work, duration(stalled), f"no invoice, {duration(usual)}", stalled / usual)


def write_a_year(redis_url: str, now: float) -> Decimal:
    """Write one delivery a day, and one each quarter-hour on the last day. Returns what is owed."""
    sold = {"at_least": _FLOOR, "customer": "Acme", "rate": str(_RATE)}
    deals = [floor | sold for floor in topic_floors(_DEALS)]
    plan = Plan.from_dict({"objective": "dwell", "positions": POSITIONS, "commitments": deals})
    today = plan.calendar.period_at(now).start
    times = [today - day * DAY for day in range(_DAYS, 1, -1)]
    times += [today - DAY + quarter * QUARTER for quarter in range(96)]
    chance = random.Random(0)
    billable = 0
    store = Store(redis_url, _NAMESPACE, timeout=60)
    with closing(store.connection):
        snapshot = store.snapshots.seed(plan, times[0])
        writer = LedgerWriter(WORKERS)
        for start in times:
            amounts = [
                chance.randrange(8_000, 12_000) if start < today - DAY else 100 for _ in deals
            ]
            billable += sum(min(amount, _FLOOR) for amount in amounts)
            writer.add(quarter_at(start), start, start + 1, _sums(plan, amounts))
            writer.write(store.ledger, start + QUARTER)
        writer.write(store.ledger, today, final=True)
        keeper = Bookkeeper(store)
        for minutes_ago in (6, 4, 2):
            keeper.copy(now - 60 * minutes_ago)
            keeper.close_ended(snapshot, max(today + 10, now - 60 * minutes_ago))
        keeper.leave(now)
    return billable * _RATE


def _sums(plan: Plan, amounts: list[int]) -> Book:
    sums = {"sessions": 1e5}
    for commitment, amount in zip(plan.commitments, amounts):
        sums[f"{commitment.account}:amount"] = float(amount)
        sums[f"{commitment.account}:sessions"] = 1e5
    return sums


def _client(port: int, token: str) -> httpx.Client:
    headers = {"authorization": f"Bearer {token}"}
    return httpx.Client(
        base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=120, trust_env=False
    )
