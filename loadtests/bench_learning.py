"""What learning gains, beside Vowpal Wabbit, and whether floors are kept when predictions are biased.

`python -m loadtests.bench_learning FILE` measures the gain on your own log, which must have outcomes.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from loadtests.news import SITES, Site, news_log
from loadtests.row import Row
from pacerank.arrays import Floats, Ints, owners
from pacerank.files.sessions import read_sessions
from pacerank.files.source import Reading
from pacerank.offline.outcomes import Outcomes
from pacerank.offline.replay import run_policy
from pacerank.offline.timeline import Timeline
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table

POSITIONS = np.array([1.0, 0.62, 0.45, 0.37])
# The baseline is Vowpal Wabbit's best of these settings on each log.
# Slower and constant learning rates, and more exploring, did worse.
_WABBIT_SETTINGS = [
    f"--cb_type mtr -l {rate} {exploring}"
    for rate in (0.1, 0.3, 1)
    for exploring in ("--epsilon 0.005", "--squarecb --gamma_scale 1000", "--softmax --lambda 300")
]
_FLOORS = 3
_DAYS = 14
_SEEDS = 3


def gains() -> Iterator[Row]:
    for seed, (name, site) in enumerate(SITES.items(), 10):
        yield from _gains_on(name, news_log(site, np.random.default_rng(seed)))


def _gains_on(name: str, table: Table) -> Iterator[Row]:
    """The clicks that a page is expected to earn, over those of a random order."""
    table = table.take(np.flatnonzero(np.diff(table.starts) >= len(POSITIONS)))
    clicks = table.outcomes["click"]
    chance = np.bincount(owners(table.starts), clicks) / np.diff(table.starts)

    def lift(orders: Ints) -> float:
        earned = clicks[table.starts[:-1, None] + orders] @ POSITIONS
        return float(earned.mean() / (chance.mean() * POSITIONS.sum()) - 1)

    ours, greedy = (lift(_learned_orders(table, explore)) for explore in (1, 0))
    wabbit = max(lift(_wabbit_orders(table, settings)) for settings in _WABBIT_SETTINGS)
    work = f"Clicks over a random order, on {name}"
    yield Row(work, f"{ours:+.0%}", f"Vowpal Wabbit, {wabbit:+.0%}", ours / wabbit, 1)
    yield Row(work, f"{ours:+.0%}", f"`explore: 0`, {greedy:+.0%}", ours / greedy)


def _plan(table: Table, explore: float | None = 1, **more: Any) -> Plan:
    learn = {"click": {"by": sorted(table.attributes), "explore": explore}}
    fields = {"objective": "click", "positions": POSITIONS.tolist(), **more}
    return Plan.from_dict(fields | ({} if explore is None else {"learn": learn}))


def _learned_orders(table: Table, explore: float) -> Ints:
    timeline = Timeline(table, _plan(table, explore))
    return run_policy(timeline, "none").shown.reshape(len(table), -1)[np.argsort(timeline.order)]


def _wabbit_orders(table: Table, settings: str) -> Ints:
    """Vowpal Wabbit's rankings. It gets ids and attributes, and unlike us learns after every page."""
    from vowpalwabbit import Workspace

    wabbit = Workspace(f"--ccb_explore_adf --quiet -b 22 {settings}")
    codes = np.unique(np.array(table.ids.tolist(), str), return_inverse=True)[1]
    values = [labels.first(table.items) for labels in table.attributes.values()]
    actions = [
        f"ccb action |item i{code} |like "
        + " ".join(f"a{n}_{value}" for n, value in enumerate(labels_of_item))
        for code, *labels_of_item in zip(codes, *values)
    ]
    luck = np.random.default_rng(0).random((len(table), len(POSITIONS)))
    orders = np.zeros(luck.shape, int)
    for session in (
        range(len(table)) if table.times is None else np.argsort(table.times, kind="stable")
    ):
        first, last = table.starts[session : session + 2]
        page = ["ccb shared |page all", *actions[first:last]]
        drawn = [choices[0] for choices in wabbit.predict(page + ["ccb slot |"] * len(POSITIONS))]
        orders[session] = [item for item, _ in drawn]
        clicked = luck[session] < table.outcomes["click"][first + orders[session]] * POSITIONS
        wabbit.learn(page + [f"ccb slot {n}:{-int(c)}:{p} |" for (n, p), c in zip(drawn, clicked)])
    wabbit.finish()
    return orders


def floors() -> Iterator[Row]:
    """Sections are promised a fifth more observed clicks a day than they get unaided on the median day."""
    true, biased, learned = np.sum([_days_kept(seed) for seed in range(_SEEDS)], axis=0)
    days = _FLOORS * (_DAYS - 1) * _SEEDS
    work = f"Daily floors kept, of {days}, with predictions that are off by 0.5 to 2 by section"
    yield Row(work, f"learning, {learned}", f"true predictions, {true}", learned / true, 1)
    yield Row("The same", f"learning, {learned}", f"no learning, {biased}", learned / biased)


def _days_kept(seed: int) -> list[int]:
    rng = np.random.default_rng(seed)
    table = news_log(Site(_DAYS, 3_000 * _DAYS, 300, 12.0, 0.5, 0.0, 20), rng, predicted=True)
    sections = table.attributes["section"]
    timeline = Timeline(table, _plan(table, None))
    sessions, rows, events = Outcomes(timeline).events(
        "click", run_policy(timeline, "none").shown, 0, len(table)
    )
    day = (timeline.times[sessions] // 86400 - timeline.times[0] // 86400).astype(int)
    commitments = [
        {
            "name": sections.vocabulary[code],
            "signal": "click",
            "count": "observed",
            "where": {"section": sections.vocabulary[code]},
            "at_least": 1.2
            * float(np.median(np.bincount(day, events * (sections.codes[rows] == code)))),
        }
        for code in np.argsort(-np.bincount(sections.codes))[1 : 1 + _FLOORS]
    ]
    biases: Floats = rng.permutation(np.geomspace(0.5, 2, len(sections.vocabulary)))
    off = replace(table, numbers={"click": table.numbers["click"] * biases[sections.codes]})

    def kept(traffic: Table, explore: float | None) -> int:
        timeline = Timeline(
            traffic, _plan(traffic, explore, commitments=commitments, expected_sessions=3_000)
        )
        outcomes = run_policy(timeline, "paced").outcomes.items()
        return sum(
            outcome == "kept" for (_, start), outcome in outcomes if start > timeline.times[0]
        )

    return [kept(table, None), kept(off, None), kept(off, 1)]


if __name__ == "__main__":
    for path in sys.argv[1:]:
        for row in _gains_on(path, read_sessions(path, None, Reading())):
            print(row, flush=True)
