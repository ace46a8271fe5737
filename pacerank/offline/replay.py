"""Replay sessions under several policies, and score each against the hindsight optimum."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.delivery.owing import Outcome, excuse, outcome_of
from pacerank.errors import plain
from pacerank.offline.optimum import Best
from pacerank.offline.simulate import PageServer, Run, simulate
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.stationary import STEPS, stationary
from pacerank.offline.timeline import Timeline, Window
from pacerank.pacing.paced import Paced
from pacerank.pacing.paper import Paper
from pacerank.pacing.policy import Memory
from pacerank.parsing import iso_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.plan.plan import Plan
from pacerank.sessions.learned import without_exploring
from pacerank.sessions.table import Table
from pacerank.solver.hindsight import as_enforced, measured

POLICIES = ("paced", "paper", "none", "stationary")


class Promise(Struct, omit_defaults=True):
    """A commitment over one period or flight.

    `kept` is delivered ÷ promised for a floor, and promised ÷ delivered for a cap. `attainable` says
    whether hindsight could keep it, and `partial` that the file covers only part of the span.
    `outcome` is as the history would have it, and so null for a paused commitment.
    """

    name: str
    start: str | None
    end: str | None
    delivered: float
    kept: float
    attainable: bool
    partial: bool
    outcome: Outcome | None
    at_least: float | None = None
    at_most: float | None = None
    note: str | None = None  # why no item matches it, if none does

    @property
    def since(self) -> str:
        return (self.start or "")[:19].replace("T", " ")

    @property
    def standing(self) -> str:
        """How it ended, in words that are clear for a floor and for a cap alike."""
        amount = self.delivered
        floor = self.at_least
        cap = self.at_most
        if self.outcome is None:
            return "paused"
        if self.outcome == "missed" and floor is not None and amount < floor:
            return f"short by {_percent(floor - amount, floor)}"
        if self.outcome == "missed" and cap is not None:
            return f"over by {_percent(amount - cap, cap)}"
        if cap is not None:
            return f"used {amount / cap:.1%}" if cap > 0 else "kept"
        return f"delivered {amount / floor:.1%}" if floor and floor > 0 else "kept"

    @property
    def remark(self) -> str:
        if self.note:
            return self.note
        if self.partial:
            return "the file covers only part"
        return "" if self.attainable else "out of reach even in hindsight"


class Score(Struct):
    """How one policy did.

    `ratio` is its objective ÷ the hindsight optimum. Of the attainable promises that the file
    covers in full, `worst` is the least `kept`, and `missed` counts those that were not kept.
    """

    policy: str
    objective: float
    ratio: float
    worst: float
    missed: int
    seconds: float
    commitments: list[Promise]

    @property
    def tally(self) -> str:
        """How many promises were kept out of all, including those that are out of reach or match
        nothing.
        """
        outcomes = [promise.outcome for promise in self.commitments if promise.outcome]
        return f"{outcomes.count('kept'):,} of {len(outcomes):,}"

    @property
    def worst_standing(self) -> str:
        """How the worst promise ended.

        One that the file covers only in part is left out, since it is bound to look short.
        """
        owed = [promise for promise in self.commitments if promise.outcome]
        covered = [promise for promise in owed if not promise.partial]
        if not covered:
            return "none covered in full" if owed else ""
        return min(covered, key=lambda promise: promise.kept).standing


class Chances(Struct):
    """A promise's chance when a quarter, a half and three quarters of its sessions had come."""

    name: str
    start: str | None
    outcome: Outcome | None
    chance: list[float | None]


def variants(policy: str) -> list[str]:
    """The runs that a policy's name stands for.

    `stationary` is a controller that nudges the prices after each session. It has a run for each
    size of step.
    """
    return [f"stationary:{step:g}" for step in STEPS] if policy == "stationary" else [policy]


def run_policy(
    timeline: Timeline,
    policy: str,
    feedback: SimulatedFeedback | None = None,
    advance: Callable[[int], None] = lambda sessions: None,
    seed: int = 0,
) -> Run:
    """Replay the timeline under one policy. `seed` is for the events that are drawn from outcomes."""
    name, _, step = policy.partition(":")
    plan = timeline.plan
    started = time.perf_counter()
    if name == "paced":
        run = simulate(
            timeline, Paced(timeline.meters, Memory()), feedback, advance=advance, seed=seed
        )
    elif name == "paper":
        # This policy (see docs/method.md) takes the number of sessions as known, and its sample is
        # never thinned.
        sessions = plan.expected_sessions or len(timeline) / len(timeline.periods)
        paper = Paper(Meters(replace(plan, expected_sessions=sessions)), Memory())
        run = simulate(timeline, paper, feedback, len(timeline), advance, seed)
    elif name == "stationary":
        run = stationary(timeline, float(step), advance, seed)
    else:
        server = PageServer(timeline, seed)
        run = server.run
        for number, (_, first, last, _) in enumerate(timeline.stretches):
            server.serve(number, first, last, np.zeros(len(plan.commitments)))
            advance(last - first)
    timeline.end_run()
    run.seconds = time.perf_counter() - started
    return run


def as_learned(table: Table, plan: Plan) -> Table:
    """The table with the values that learning would have given each session in its turn, under no
    prices.
    """
    if plan.corrected.isdisjoint(table.outcomes):
        return without_exploring(table)
    run_policy(timeline := Timeline(table, plan), "none")
    return replace(timeline.as_learned(), times=table.times, weights=table.weights, outcomes={})


def score(timeline: Timeline, policy: str, run: Run, best: Best) -> Score:
    totals = np.zeros_like(best.totals)
    for step in run.steps:
        totals[step.stretch] += step.totals
    promises = [_promise(timeline, window, run, totals, best) for window in timeline.windows]
    judged = [
        promise
        for promise in promises
        if promise.outcome and promise.attainable and not promise.partial
    ]
    objective = totals[:, OBJECTIVE].sum()
    optimum = best.totals[:, OBJECTIVE].sum()
    return Score(
        policy=policy,
        objective=float(objective),
        ratio=float(1 + (objective - optimum) / (abs(optimum) or 1.0)),
        worst=min((promise.kept for promise in judged or promises), default=1.0),
        missed=sum(promise.outcome == "missed" for promise in judged),
        seconds=run.seconds,
        commitments=promises,
    )


def chances(timeline: Timeline, run: Run, promises: list[Promise]) -> list[Chances]:
    """The chances that the policy gave each of `promises`, which come from the run's `Score`.

    A chance is None where the policy gave none.
    """
    # For each pricing run, the number of sessions that were served before it.
    decided = [first for first, _ in run.chances]
    found = []
    for (index, _, inside), promise in zip(timeline.windows, promises):
        sessions = timeline.sessions_of(index, inside)
        quarters = sessions[len(sessions) * np.arange(1, 4) // 4] if len(sessions) else np.zeros(3)
        runs = np.searchsorted(decided, quarters, "right") - 1
        values = [
            run.chances[decision][1][index] if decision >= 0 else np.nan
            for decision in runs.tolist()
        ]
        known = [None if np.isnan(value) else float(value) for value in values]
        found.append(Chances(promise.name, promise.start, promise.outcome, known))
    return found


def rankings(timeline: Timeline, table: Table, run: Run) -> Iterator[dict[str, Any]]:
    """What each session was served, in the file's order."""
    ids = table.ids.tolist()
    session_ids = table.session_ids.tolist()
    for session, place in enumerate(np.argsort(timeline.order)):
        shown = run.shown[timeline.shown_starts[place] : timeline.shown_starts[place + 1]]
        ranking = [ids[row] for row in (shown[shown >= 0] + table.starts[session]).tolist()]
        yield {"session_id": session_ids[session], "ranking": ranking}


def kept(commitment: Commitment, delivered: float) -> float:
    """How well a commitment was kept: 1 exactly at its tighter bound, more if kept, and less if missed."""

    def against(sign: int, bound: float) -> float:
        have, want = (delivered, bound) if sign > 0 else (bound, delivered)
        if want > 0 and have >= 0:
            return have / want
        return 1 + sign * (delivered - bound) / abs(bound) if bound else float(have >= want)

    return min(against(sign, bound) for sign, bound in commitment.bounds)


def outcome_in(meters: Meters, index: int, promise: Commitment, totals: Floats) -> Outcome:
    """Whether the promise of commitment `index` is kept by these totals of the meters."""
    return outcome_of(promise, totals[meters.amount[index]], totals[meters.base[index]])


def _percent(amount: float, bound: float) -> str:
    return f"{plain(100 * amount / abs(bound), 3)}%" if bound else plain(amount, 4)


def _promise(timeline: Timeline, window: Window, run: Run, totals: Floats, best: Best) -> Promise:
    """How one commitment came out over one window of a run."""
    index, span, stretches = window
    commitment = timeline.plan.commitments[index]
    zone = timeline.plan.calendar.zone
    commitment = replace(
        commitment, at_least=run.floors.get((index, span.start), commitment.at_least)
    )
    sums = totals[stretches].sum(axis=0)
    delivered = run.observed.get((index, span.start), measured(timeline.meters, index, sums))
    outcome = run.outcomes.get((index, span.start)) or outcome_in(
        timeline.meters, index, commitment, sums
    )
    owed = not excuse(commitment, span)
    with_hindsight = as_enforced(timeline.meters, index, best.totals[stretches].sum(axis=0))
    return Promise(
        name=commitment.name,
        start=iso_time(span.start, zone) if timeline.timed else None,
        end=iso_time(span.end, zone) if timeline.timed else None,
        delivered=delivered,
        kept=kept(commitment, delivered) if owed else 1.0,
        attainable=commitment.keeps(with_hindsight, tolerance=1e-5),
        partial=timeline.is_partial(span),
        outcome=outcome if owed else None,
        at_least=commitment.at_least,
        at_most=commitment.at_most,
        note=timeline.why_no_supply(index),
    )
