"""Drive sites at random beside a naive reference. Each seed is one site, and repeats exactly."""

import argparse
import json
import math
import multiprocessing
import os
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from pacerank.parsing import iso_time, parse_time
from tests.model import plans
from tests.model.driver import Driver
from tests.model.rig import new_rig
from tests.model.steps import LAST, TIMES

A_FRIDAY = parse_time("2036-03-07T08:07Z")
STEPS = sum(TIMES.values()) + 1  # for each site
# The order of a set and the number of threads can both change the last digit of a sum.
_REPEATABLE = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}


class SiteFailedError(Exception):
    """Its text has the site's story, the failure and the command that repeats it."""


def run_site(seed, tell=lambda line: None):
    """Returns the counts of what happened."""
    chance = random.Random(seed)
    steps = list(Counter(TIMES).elements())
    chance.shuffle(steps)
    steps.append(LAST)
    with new_rig(seed, A_FRIDAY) as rig:
        plan = plans.draw_plan(chance, A_FRIDAY)
        tell(f"    plan: {json.dumps(plan)}")
        site = Driver(rig, plan, seed)
        for number, step in enumerate(steps, 1):
            tell(f"{number:3} {iso_time(site.now)} {step.__name__}")
            step(site, chance)
            if site.plan != plan:
                plan = site.plan
                tell(f"    plan: {json.dumps(plan)}")
            _check(site, number)
            site.seen["steps"] += 1
        tell("    the export")
        site.check_export()
    return site.seen


def _check(site, number):
    """Reports other than the status are slow to read, and what is wrong in them seldom passes."""
    host = number % 2
    site.check_status(host)
    if number % 5 == 0 or number == STEPS:
        site.check_history(host)
    if number % 10 == 0 or number == STEPS:
        site.check_experiments(number // 10 % 2)
    if number % 25 == 0 or number == STEPS:
        site.accountant.check_statements(host, [{}])
        site.accountant.check_nothing_has_changed(host)


def _run_or_explain(seed):
    warnings.simplefilter("error", RuntimeWarning)
    story = []
    try:
        return run_site(seed, story.append)
    except Exception:
        story.append(traceback.format_exc())
        story.append(f"To repeat it: python -m tests.model.machine --only-seed {seed}")
        raise SiteFailedError("\n".join(story)) from None


def run_sites(seeds, processes=1):
    """Yields what happened on each site, in order."""
    os.environ.update(_REPEATABLE)
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(_run_or_explain, seeds)
    finally:
        pool.shutdown(cancel_futures=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20_000, help=f"a site takes {STEPS}")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only-seed", type=int, help="run just this site")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    if min(arguments.steps, arguments.processes) < 1:
        parser.error("--steps and --processes must be at least 1")
    first = arguments.first_seed
    seeds = range(first, first + math.ceil(arguments.steps / STEPS))
    if arguments.only_seed is not None:
        seeds = [arguments.only_seed]

    total = Counter()
    started = time.monotonic()
    try:
        for seed, seen in zip(seeds, run_sites(seeds, arguments.processes), strict=True):
            total += seen
            progress = f"{total['steps']} of {STEPS * len(seeds)} steps"
            print(f"seed {seed} passed: {progress}, {time.monotonic() - started:.0f} s", flush=True)
    except SiteFailedError as error:
        sys.exit(str(error))
    print(json.dumps(total, sort_keys=True))


if __name__ == "__main__":
    main()
