"""`make faults`: break a whole site under load, and hold all that it says to the client's own count."""

import argparse
import random
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.faults.accountant import Accountant
from tests.faults.audit import Audit
from tests.faults.client import Client
from tests.faults.cluster import Cluster, draw_rounds
from tests.faults.plan import plan_of
from tests.support.processes import eventually

FAULT_SECONDS = 1.5
_MOST_PROBLEMS_SHOWN = 20


def run(seed, folder, rounds):
    """What was sent and lost, as a Counter. It raises AssertionError if a check fails."""
    rng = random.Random(seed)
    with Cluster(folder, plan_of(time.time()), rng) as cluster:
        cluster.start()
        urls = [host.url for host in cluster.hosts]
        accountant = Accountant(urls)
        with Client(urls) as client:
            _wait_for_pages(client, 50)
            accountant.issue()
            for faults in rounds:
                _wait_for_pages(client, 75 + rng.randrange(150))
                _invoice_through(faults, cluster, accountant)
            _wait_for_pages(client, 75)
        audit = Audit(cluster, client, accountant)
        problems = audit.problems()
        assert not problems, f"{len(problems)} problems: {problems[:_MOST_PROBLEMS_SHOWN]}"
        return audit.tally


def _invoice_through(faults, cluster, accountant):
    """Ask for an invoice as soon as the site is broken. It may come only once the site is mended."""
    with ThreadPoolExecutor(1) as thread:
        with cluster.faults(faults):
            invoicing = thread.submit(accountant.issue)
            time.sleep(FAULT_SECONDS)
        cluster.settle()
        invoicing.result()


def _wait_for_pages(client, count):
    target = len(client.pages) + count
    eventually(lambda: len(client.pages) >= target, 60)


def _run_and_print(seed, number_of_rounds):
    rounds = draw_rounds(random.Random(seed), number_of_rounds)
    heading = f"seed {seed}: {'; '.join(' + '.join(faults) for faults in rounds)}"
    folder = Path(tempfile.mkdtemp(prefix=f"faults-{seed}-"))
    try:
        tally = run(seed, folder, rounds)
    except Exception as error:
        print(f"{heading}: FAILED: {error!r}; logs are in {folder}", flush=True)
        return Counter(failed=1)
    shutil.rmtree(folder)
    print(f"{heading}: {dict(tally)}", flush=True)
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=3, help="of faults, for each seed")
    parser.add_argument("--at-once", type=int, default=1, help="seeds to run side by side")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with ThreadPoolExecutor(arguments.at_once) as pool:
        tallies = pool.map(lambda seed: _run_and_print(seed, arguments.rounds), seeds)
        total = sum(tallies, Counter())
    print(dict(total))
    raise SystemExit(total["failed"] > 0)


if __name__ == "__main__":
    main()
