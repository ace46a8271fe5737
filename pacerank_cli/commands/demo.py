"""`pacerank demo`: one short period of generated traffic through the whole system, and an experiment."""

import argparse
import json
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.settings import AppSettings
from pacerank.errors import InputError
from pacerank.offline.generated import portal
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode
from pacerank.store.store import Store
from pacerank_cli.client import Client
from pacerank_cli.commands.experiment import show_results
from pacerank_cli.commands.serve import require_posix, stop_on_signals
from pacerank_cli.output import note, print_json, print_table, progress, promise
from pacerank_cli.reader import Reader
from pacerank_cli.settings import ServeSettings
from pricing_job.settings import JobSettings

if TYPE_CHECKING:
    from pacerank_cli.supervisor import Supervisor

SESSIONS = 2_000
PLAN = f"""
objective: dwell
positions: [1.0, 0.62, 0.45, 0.37, 0.40, 0.28, 0.24, 0.21, 0.19, 0.22]
period: 12s
expected_sessions: {SESSIONS}
commitments:
  - {{name: publisher-a, signal: click, where: {{publisher: A}}, at_least: 110}}
  - {{name: publisher-b, signal: click, where: {{publisher: B}}, at_least: 95}}
  - {{name: fresh-page, signal: newsiness, measure: average, at_least: 2.15}}
"""
EXPERIMENT = """
receipts: true
experiment:
  name: against-the-old-order
  arms: [{name: old-order, share: 50%, order: sent}]
"""
_EXPERIMENT_PAGES = 600
_START_SECONDS = 120.0


def run(arguments: argparse.Namespace) -> None:
    require_posix()
    from pacerank_cli.supervisor import Supervisor

    stop = stop_on_signals()
    with tempfile.TemporaryDirectory(prefix="pacerank-demo-") as folder:
        path = Path(folder, "plan.yaml")
        path.write_text(PLAN)
        # The demo runs apart from any real site, so it takes no store or plan from the environment.
        flags = vars(arguments) | {
            "data_dir": folder,
            "port": arguments.port or "0",
            "price_every": "0.25",
        }
        token = os.environ.get("PACERANK_ADMIN_TOKEN")
        app = AppSettings(plan=str(path), admin_token=token, flush_every=0.05, drain=0.1)
        with Supervisor(
            ServeSettings.read(flags, environment=False),
            app,
            JobSettings.read(flags, environment=False),
        ) as supervisor:
            note(f"Starting a store, the service at {supervisor.url} and the pricing job.")
            with closing(Client(supervisor.url, supervisor.app.admin_token)) as client:
                demo = _Demo(supervisor, client, stop)
                result = demo.one_period()
                _show(result | {"experiment": demo.one_experiment()}, arguments.json)
                if arguments.keep:
                    link = f"{supervisor.url}/console" + (
                        "" if token else f"#{supervisor.app.admin_token}"
                    )
                    note(f"Traffic goes on until Ctrl-C. The console is at {link}")
                    with _front_page(supervisor.url, client) as address:
                        note(f"Scroll and click on {address}, and watch its two promises move.")
                        demo.keep_sending()


@contextmanager
def _front_page(service: str, admin: Client) -> Iterator[str]:
    """Add the example site's surface and promises to the demo's plan, and serve the site."""
    from pacerank_cli.front_page.server import HERE, FrontPage

    plan = Plan.parse(PLAN).to_dict()
    example = Plan.load(HERE / "plan.yaml").to_dict()
    plan["commitments"] += example["commitments"]
    admin.call(
        "PUT", "/admin/plan", encode(plan | {key: example[key] for key in ("receipts", "surfaces")})
    )
    with FrontPage(service) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        try:
            yield site.url
        finally:
            site.shutdown()


class _Demo:
    """Sends the demo's traffic to a running site, and collects the results."""

    def __init__(self, supervisor: "Supervisor", client: Client, stop: threading.Event) -> None:
        self._supervisor = supervisor
        self._client = client
        self._stop = stop
        self._plan = Plan.parse(PLAN)
        traffic = portal(2 * SESSIONS, np.random.default_rng(1))
        self._bodies: Iterator[bytes] = cycle([encode(request) for request in traffic.requests()])

    def one_period(self) -> dict[str, Any]:
        """Send one period's traffic, and compare its delivery with that of no prices."""
        self._wait_for_job()
        calendar = self._plan.calendar
        # Take the next period that starts at least 0.3 seconds from now.
        period = calendar.period_at(calendar.period_at(time.time() + 0.3).end)
        with progress("Waiting for the period to start", 100) as advance:
            step = (period.start - time.time()) / 100
            for left in range(99, -1, -1):
                self._sleep_until(period.start - left * step)
                advance(1)
        with progress(f"Ranking {SESSIONS:,} pages over HTTP", SESSIONS) as advance:
            sent = self._send(period, advance)
        self._sleep_until(period.end + 0.3)  # for the workers' last flush
        store = Store(self._supervisor.app.redis_url or "")
        with closing(store.connection):
            ledger = store.ledger.progress(self._plan, period.start)

        compiled = CompiledPlan(self._plan, Limits())
        unpriced = Pipeline(compiled, {})
        totals = [0.0] * len(compiled.meters)
        meters = compiled.meters
        # Rank the same pages again with no prices. That adds to `totals`, which has each meter's
        # sum. A commitment's `amount` is its meter, and an average divides that by its `base`.
        for body in sent:
            unpriced.rank(body, period.start, totals)
        commitments = [
            {
                "name": commitment.name,
                "at_least": commitment.at_least,
                "without_prices": commitment.measured(
                    totals[meters.amount[place]], totals[meters.base[place]]
                ),
                "delivered": ledger.delivered(commitment),
            }
            for place, commitment in enumerate(self._plan.commitments)
        ]
        kept = ledger.sums["objective"] / totals[OBJECTIVE]
        return {
            "sessions": round(ledger.sessions),
            "engagement_kept": kept,
            "commitments": commitments,
        }

    def one_experiment(self) -> dict[str, Any]:
        """Run an experiment, and return its results.

        Half of the readers get the order that was sent, and all report what they did.
        """
        plan = Plan.parse(PLAN + EXPERIMENT)
        self._client.call("PUT", "/admin/plan", encode(plan.to_dict()))
        readers = Reader([], plan, seed=1)
        events = []
        with progress(
            f"Trying {_EXPERIMENT_PAGES} pages in an experiment", _EXPERIMENT_PAGES
        ) as advance:
            for reader in range(_EXPERIMENT_PAGES):
                self._sleep_until(0.0)  # no wait; it only tends the children and checks for a stop
                body = encode(json.loads(next(self._bodies)) | {"reader": reader})
                reply = self._client.call("POST", "/rank", body)
                events += [
                    event
                    for event in readers.events(body, reply)
                    if event["signal"] in ("click", "dwell")
                ]
                advance(1)
        self._client.call("POST", "/feedback", encode({"events": events}))
        # Each worker writes what it has counted at its next flush.
        self._sleep_until(time.time() + 0.3)
        results: dict[str, Any] = self._client.call("GET", "/admin/experiment")
        return results

    def keep_sending(self) -> None:
        try:
            while True:
                self._send(self._plan.calendar.period_at(time.time() + 0.1), lambda steps: None)
        except KeyboardInterrupt:
            return

    def _wait_for_job(self) -> None:
        deadline = time.time() + _START_SECONDS
        while time.time() < deadline:
            if self._stop.wait(0.2):
                raise KeyboardInterrupt
            if ended := self._supervisor.first_to_end():
                raise InputError(f"{ended} before it had priced")
            if self._client.call("GET", "/admin/status")["priced_at"]:
                return
        raise InputError(
            f"the pricing job is running, but has not priced in {_START_SECONDS:g} s; "
            "the machine may be too busy"
        )

    def _send(self, period: Span, advance: Callable[[int], None]) -> list[bytes]:
        """Send evenly until just before the period ends."""
        sent: list[bytes] = []
        for due in np.linspace(period.start + 0.005, period.end - 0.06, SESSIONS).tolist():
            if time.time() > period.end - 0.03:
                break
            self._sleep_until(due)
            sent.append(next(self._bodies))
            self._client.call("POST", "/rank", sent[-1])
            advance(1)
        return sent

    def _sleep_until(self, moment: float) -> None:
        self._supervisor.tend()
        if self._stop.wait(max(0.0, moment - time.time())):
            raise KeyboardInterrupt


def _show(result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        print_table(
            ("commitment", "promised", "delivered without prices", "delivered with prices"),
            (
                (
                    commitment["name"],
                    promise(commitment["at_least"], None),
                    commitment["without_prices"],
                    commitment["delivered"],
                )
                for commitment in result["commitments"]
            ),
        )
        print(
            f"Engagement kept: {result['engagement_kept']:.2%}, over {result['sessions']:,} pages."
        )
        print()
        show_results(result["experiment"])
    print(end="", flush=True)
