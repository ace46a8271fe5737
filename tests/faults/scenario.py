"""`make faults`: break a whole site under load, and hold its history to the client's own count."""

import argparse
import random
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pacerank.parsing import parse_time
from tests.faults.client import Client
from tests.faults.cluster import FAULTS, Cluster
from tests.support.processes import eventually

PERIOD = 3.0
FAULT_SECONDS = 1.5
# What a killed worker may lose: its last flush, with room for a machine that is busy.
LAST_FLUSH = 0.5
# The items under hard caps, what each yields when it is shown, and how often each may be.
HARD = (("impressions", "impression", 1.0), ("clicks", "click", 0.25))
HARD_IN_A_PERIOD = 100
HARD_IN_ALL = 600
# Of these, two at once would be one server broken twice.
_ON_THE_MASTER = {"freeze_store", "restart_store", "fail_over"}


def plan_of(now):
    shown = {"signal": "impression", "where": {"by": "shown"}, "at_least": 1}
    commitments = [
        shown | {"name": "shown"},
        shown | {"name": "flight", "start": now - 1, "end": now + 3600},
        shown | {"name": "seen", "count": "observed", "start": now - 1, "end": now + 3600},
        shown | {"name": "events", "signal": "click", "count": "observed"},
        *(
            {
                "name": name,
                "signal": signal,
                "where": {"by": name},
                "at_most": cap * each,
                "hard": True,
            }
            | window
            for (name, signal, each), cap, window in (
                (HARD[0], HARD_IN_A_PERIOD, {}),
                (HARD[1], HARD_IN_ALL, {"start": now - 1, "end": now + 3600}),
            )
        ),
    ]
    return {
        "objective": "dwell",
        "positions": [1] * 4,
        "period": f"{PERIOD}s",
        "receipts": True,
        "learn": {"dwell": {}},
        "signals": {"dwell": {"at_least": 0, "at_most": 100}},
        "commitments": commitments,
    }


def draw_rounds(rng, rounds):
    """One fault or two in each round."""
    drawn = []
    while len(drawn) < rounds:
        names = sorted(rng.sample(FAULTS, rng.choice([1, 2, 2])), key=FAULTS.index)
        if len(_ON_THE_MASTER.intersection(names)) < 2:
            drawn.append(names)
    return drawn


def run(seed, folder, rounds):
    """What was sent and lost, as a Counter. It raises AssertionError if a count is out of bounds."""
    rng = random.Random(seed)
    at_risk = []
    with Cluster(folder, plan_of(time.time()), rng) as cluster:
        cluster.start()
        with Client([host.url for host in cluster.hosts]) as client:
            for names in rounds:
                _send_for(client, 100 + rng.randrange(200))
                began = time.time()
                kills = len(cluster.kills)
                with cluster.faults(names):
                    time.sleep(FAULT_SECONDS)
                cluster.settle()
                at_risk += [(host, began - LAST_FLUSH, at) for host, at in cluster.kills[kills:]]
            _send_for(client, 100)
        assert set(client.refused) <= {503}, client.refused
        end = (time.time() // PERIOD + 1) * PERIOD
        eventually(lambda: time.time() > end)
        problems = []

        def agrees():
            tally, problems[:] = compare(cluster.hosts[0], client.sent, client.seen, at_risk)
            return not problems and tally

        try:
            return eventually(agrees, 15)
        except AssertionError:
            raise AssertionError(f"seed {seed}, {rounds}: {problems}") from None


def compare(service, sent, seen, at_risk):
    """Each row must lie between what surely counts in it and what may."""
    rows = service.get("history")["history"]
    pages = [each for each in sent if each.ranking is not None]
    events = [each for each in sent if each.ranking is None]
    problems = []

    def check(label, counted, requests, start=0.0, end=1e12):
        inside = [each for each in requests if each.end >= start and each.start < end]
        least = sum(
            each.sure
            and start <= each.start
            and each.end < end
            and not any(
                host == each.host and since <= each.end and each.start <= until
                for host, since, until in at_risk
            )
            for each in inside
        )
        if not least <= counted <= len(inside):
            problems.append(f"{label} from {start}: {counted}, not {least} to {len(inside)}")

    by_name = {(row["name"], parse_time(row["start"])): row for row in rows}
    for start in sorted({each.end // PERIOD * PERIOD for each in sent if each.sure}):
        for name, requests in (("shown", pages), ("events", events)):
            check(name, by_name[name, start]["delivered"], requests, start, start + PERIOD)
        check("sessions", by_name["shown", start]["sessions"], pages, start, start + PERIOD)
    totals = {
        name: sum(r["delivered"] for r in rows if r["name"] == name) for name in ("shown", "events")
    }
    check("flight", service.standing("flight")["delivered"], pages)
    check("receipts", service.standing("seen")["delivered"], seen)
    if not service.get("status")["learning"]["dwell"]["events"]:
        problems.append("nothing was learned")
    check("all pages", totals["shown"], pages)
    check("all events", totals["events"], events)
    shown = {name: [each for each in pages if name in each.ranking] for name, _, _ in HARD}
    within = Counter(
        e.start // PERIOD for e in shown["impressions"] if e.start // PERIOD == e.end // PERIOD
    )
    if max(within.values()) > HARD_IN_A_PERIOD or len(shown["clicks"]) > HARD_IN_ALL:
        problems.append(f"a hard cap was passed: {max(within.values())}, {len(shown['clicks'])}")
    answered = sum(each.sure for each in sent)
    lost = max(0, answered - round(sum(totals.values())))
    return Counter(
        answered=answered,
        receipts=sum(each.sure for each in seen),
        kills=len(at_risk),
        lost=lost,
        undelivered=HARD_IN_ALL - len(shown["clicks"]),
    ), problems


def _send_for(client, requests):
    target = len(client.sent) + requests
    eventually(lambda: len(client.sent) >= target, 60)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=3, help="of faults, for each seed")
    parser.add_argument("--at-once", type=int, default=1, help="seeds to run side by side")
    arguments = parser.parse_args()

    def one(seed):
        rounds = draw_rounds(random.Random(seed), arguments.rounds)
        folder = Path(tempfile.mkdtemp(prefix=f"faults-{seed}-"))
        try:
            tally = run(seed, folder, rounds)
        except Exception as error:
            print(f"seed {seed}: FAILED: {error!r}; {rounds}; logs are in {folder}", flush=True)
            return Counter(failed=1)
        shutil.rmtree(folder)
        print(f"seed {seed}: {'; '.join(map(' + '.join, rounds))}: {dict(tally)}", flush=True)
        return tally

    with ThreadPoolExecutor(arguments.at_once) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        total = sum(pool.map(one, seeds), Counter())
    print(dict(total))
    raise SystemExit(total["failed"] > 0)


if __name__ == "__main__":
    main()
