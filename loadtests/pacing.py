"""`make pacing`: how often the default policy misses, what it costs, and how good its `chance` is.

Each group of items gets three daily promises of clicks, replayed one at a time: floors at 1 and 1.25
times what it gets unaided on the median day, and a cap at 0.7 times. A day counts if it is not the
first and hindsight could keep the promise with a tenth to spare. It is missed if it ends over 1% off.
The cost is the objective given up over the least that hindsight must, as a geometric mean of plans.
"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from loadtests.changing_traffic import CATEGORIES, news_stories
from loadtests.workloads import POSITIONS
from pacerank.arrays import Floats
from pacerank.files.sessions import read_sessions
from pacerank.files.source import Reading
from pacerank.offline.generated import portal
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import chances, run_policy, score
from pacerank.offline.simulate import simulate
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.pacing.paced import Paced
from pacerank.pacing.policy import Memory
from pacerank.pacing.tuning import Tuning
from pacerank.plan.meters import OBJECTIVE
from pacerank.plan.plan import Plan
from pacerank.runtime.cores import usable_cores
from pacerank.sessions.table import Table

_PROMISES = (("at_least", 1.0), ("at_least", 1.25), ("at_most", 0.7))
_DAYS = 14
_SESSIONS_A_DAY = 1_500


class Trial(NamedTuple):
    source: str | int  # a file of sessions, or the seed of a generated fortnight
    commitment: dict[str, Any]
    bound: str
    factor: float
    tuning: Tuning
    traffic: list[dict[str, str]]


class Result(NamedTuple):
    """For each day but the first, `chances` has the chance at half-way and `kept` the outcome."""

    days: int
    missed: int
    cost: float
    chances: list[float]
    kept: list[bool]


@cache
def _table(source: str | int) -> Table:
    if isinstance(source, int):
        return news_stories(_DAYS, np.random.default_rng(source), _SESSIONS_A_DAY)
    return read_sessions(source, None, Reading())


def try_out(trial: Trial) -> Result:
    def timeline_of(bound: float) -> Timeline:
        plan = {"objective": "click", "positions": POSITIONS, "traffic": trial.traffic}
        plan |= {"commitments": [trial.commitment | {trial.bound: bound}]}
        return Timeline(_table(trial.source), Plan.from_dict(plan))

    def daily(price: float) -> Floats:
        gains = np.array(probe.meters.weights([price]))
        return np.array([probe.pages.serve(gains, s.first, s.last) for s in probe.stretches])

    probe = timeline_of(1.0)
    sign = 1 if trial.bound == "at_least" else -1
    unaided = daily(0.0)
    utmost = daily(sign * 1e7)
    amount = probe.meters.amount[0]
    bound = trial.factor * float(np.median(unaided[1:, amount]))
    counted = sign * (utmost[:, amount] / bound - 1) >= 0.1
    counted[0] = False
    timeline = timeline_of(bound)
    run = simulate(timeline, Paced(timeline.meters, Memory(), trial.tuning))
    best = hindsight(timeline)
    promises = score(timeline, "paced", run, best).commitments
    free = unaided[counted, OBJECTIVE].sum()
    earned = sum(step.totals[OBJECTIVE] for step in run.steps if counted[step.stretch])
    least = free - best.totals[counted, OBJECTIVE].sum()
    short = -sign * (np.array([promise.delivered for promise in promises]) / bound - 1)
    foreseen = chances(timeline, run, promises)[1:]
    return Result(
        int(counted.sum()),
        int((short[counted] > 0.01).sum()),
        float((free - earned) / least) if least > 1e-3 else np.nan,
        [chances.chance[1] or 0.0 for chances in foreseen],
        [chances.outcome == "kept" for chances in foreseen],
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


def _report(results: list[Result]) -> None:
    days = sum(result.days for result in results)
    missed = sum(result.missed for result in results)
    cost = np.exp(np.nanmean(np.log([result.cost for result in results])))
    print(f"Missed {missed} of {days} days, at {cost:.2f} times the cost of hindsight.")
    chance = np.concatenate([result.chances for result in results])
    kept = np.concatenate([result.kept for result in results])
    for words, chosen in (("over 0.9", chance > 0.9), ("under 0.3", chance < 0.3)):
        print(
            f"Of {chosen.sum()} promises given {words} at half-way, {kept[chosen].sum()} were kept."
        )
    skill = 1 - np.mean((chance - kept) ** 2) / (kept.var() or np.nan)
    print(
        f"The Brier score is {skill:.0%} better than that of the overall rate, {kept.mean():.1%}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="ATTRIBUTE=VALUE")
    parser.add_argument("--sessions", help="a log with times, in place of generated fortnights")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[1000], help="one for each fortnight"
    )
    parser.add_argument("--safety", default="normal")
    parser.add_argument("--when", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--set", action="append", default=[], metavar="CONSTANT=NUMBER")
    parser.add_argument("--traffic", action="append", default=[], metavar="START,END,FACTOR")
    parser.add_argument("--observed", action="store_true", help="try a floor on observed clicks")
    given = parser.parse_args()
    started = time.time()
    for delay in (0.0, 1800.0) * given.observed:
        counts = np.array(list(observed(range(1000, 1100), delay)))
        print(
            f"Observed clicks, {delay:g} s late on average: kept in {(counts >= 1).sum()} of 100 runs, "
            f"at {counts.mean():.1%} of the promise on average."
        )
    changes: dict[str, Any] = {k: float(v) for k, v in (change.split("=") for change in given.set)}
    promise = {"name": "promise", "signal": "click", "safety": given.safety}
    promise["when"] = dict(pair.split("=") for pair in given.when)
    trials = [
        Trial(
            source,
            promise | {"where": dict([group.split("=")])},
            *terms,
            replace(Tuning(), **changes),
            [dict(zip(("start", "end", "factor"), entry.split(","))) for entry in given.traffic],
        )
        for source in ([given.sessions] if given.sessions else given.seeds)
        for group in given.groups or [f"category={name}" for name in CATEGORIES]
        for terms in _PROMISES
    ]
    if not given.observed:
        with ProcessPoolExecutor(usable_cores()) as pool:
            _report(list(pool.map(try_out, trials)))
    print(f"This took {time.time() - started:.0f} s.")


if __name__ == "__main__":
    main()
