"""`make pacing`: how often the default policy misses, and what it costs, over many seeds."""

import argparse
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loadtests.workloads import POSITIONS
from pacerank.arrays import Floats
from pacerank.offline.generated import news_weeks, portal
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.plan import Plan

SPARE = 1.2
PROMISED = ("sport", "travel")  # the fickle category, and a steady one


class Weeks(NamedTuple):
    """`kept` is for each daily promise that hindsight could keep with a fifth to spare.

    `ratio` is of the optimum on the days on which that holds for both promises.
    """

    sessions: int
    seconds: float
    kept: dict[str, list[float]]
    ratio: float


def weeks(seed: int, days: int = 14, busiest: int = 5_000, policy: str = "paced") -> Weeks:
    """Each floor is what its category gets unaided on the median day, so most days need a price."""
    table = news_weeks(days, np.random.default_rng(seed), busiest)

    def timeline_of(bounds: list[float]) -> Timeline:
        floors = [
            {"name": name, "signal": "click", "where": {"category": name}, "at_least": bound}
            for name, bound in zip(PROMISED, bounds)
        ]
        return Timeline(
            table,
            Plan.from_dict({"objective": "dwell", "positions": POSITIONS, "commitments": floors}),
        )

    probe = timeline_of([1.0, 1.0])

    def daily(prices: list[float]) -> Floats:
        gains = np.array(probe.meters.weights(prices))
        return np.array(
            [
                probe.pages.serve(gains, s.first, s.last)[probe.meters.amount]
                for s in probe.stretches
            ]
        )

    bounds = np.median(daily([0.0, 0.0]), axis=0)
    most = np.column_stack([daily([1e9, 0.0])[:, 0], daily([0.0, 1e9])[:, 1]])
    timeline = timeline_of(bounds.tolist())
    run, best = run_policy(timeline, policy), hindsight(timeline)
    promises = score(timeline, policy, run, best).commitments
    kept = np.array([each.kept for each in promises]).reshape(2, days).T
    roomy = (most >= SPARE * bounds) & np.array([each.attainable for each in promises]).reshape(
        2, days
    ).T
    earned = sum(step.totals[OBJECTIVE] for step in run.steps if roomy[step.stretch].all())
    return Weeks(
        len(timeline),
        run.seconds,
        {name: kept[roomy[:, n], n].tolist() for n, name in enumerate(PROMISED)},
        float(earned / best.totals[roomy.all(axis=1), OBJECTIVE].sum()),
    )


def observed(seeds: range, delay: float = 0.0, sessions: int = 3_000) -> Iterator[float]:
    """Observed ÷ promised, when predictions are 30% too high and clicks are drawn at random."""
    floor = {"name": "a", "signal": "click", "where": {"publisher": "A"}, "count": "observed"}
    plan = Plan.from_dict(
        {
            "objective": "dwell",
            "positions": POSITIONS,
            "commitments": [floor | {"at_least": sessions / 25}],
        }
    )
    for seed in seeds:
        rng = np.random.default_rng(seed)
        timeline = Timeline(portal(sessions, rng), plan)
        run = run_policy(timeline, "paced", SimulatedFeedback(1 / 1.3, delay, rng))
        yield next(iter(run.observed.values())) / (sessions / 25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16, help="fortnights to generate")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    started, seeds = (
        time.time(),
        range(arguments.first_seed, arguments.first_seed + arguments.seeds),
    )
    print("| Policy | Category | Promises | Under 99% | Worst | Mean of the optimum | Least |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for policy in ("paced", "paper"):
        results = [weeks(seed, policy=policy) for seed in seeds]
        ratios = [each.ratio for each in results]
        for name in PROMISED:
            kept = np.concatenate([each.kept[name] for each in results])
            misses = f"{len(kept)} | {(kept < 0.99).sum()} | {kept.min():.1%}"
            print(
                f"| {policy} | {name} | {misses} | {np.mean(ratios):.4f} | {min(ratios):.4f} |",
                flush=True,
            )
        if policy == "paced":
            sessions, seconds = np.mean([(each.sessions, each.seconds) for each in results], axis=0)
    print(
        f"\nA fortnight has {sessions:,.0f} sessions on average, and paced replays it in {seconds:.0f} s."
    )
    for delay in (0.0, 1800.0):
        counts = np.array(list(observed(range(1000, 1100), delay)))
        print(
            f"Observed clicks, {delay:g} s late on average: kept in {(counts >= 1).sum()} of 100 runs, "
            f"at {counts.mean():.1%} of the promise on average."
        )
    print(f"This took {time.time() - started:.0f} s.")


if __name__ == "__main__":
    main()
