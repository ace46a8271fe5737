"""Run a pricing policy over a timeline, on a simulated clock, showing it only the past."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pacerank import defaults
from pacerank.arrays import Floats, Ints
from pacerank.delivery.progress import Progress, add, post_totals, start_of
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.pacing.policy import Policy
from pacerank.pacing.sample import Sample
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.room import Room
from pacerank.sessions.request import Limits

_STEPS_DRAWN = 40  # a stretch at one price is still recorded in so many steps, for the charts


class Step(NamedTuple):
    """Sessions up to `last` were served at `prices`, and added `totals` to the meters."""

    stretch: int
    last: int
    prices: Floats
    totals: Floats


@dataclass
class Run:
    """`shown` holds the item in each slot of each session in turn, or -1 if it stayed empty.

    `observed` is the count of events at the end of each window that is judged by them, by
    commitment and the window's start, and `floors` likewise those raised by `carry_over`. `chances`
    has each commitment's, with the number of sessions that had come by then.
    """

    shown: Ints
    seconds: float = 0.0
    steps: list[Step] = field(default_factory=list)
    observed: dict[tuple[int, float], float] = field(default_factory=dict)
    chances: list[tuple[int, Floats]] = field(default_factory=list)
    floors: dict[tuple[int, float], float] = field(default_factory=dict)

    @staticmethod
    def of(timeline: Timeline) -> "Run":
        return Run(np.full(timeline.shown_starts[-1], -1, dtype=np.int32))


class PageServer:
    """Ranks a timeline's sessions in turn, by the path that `POST /rank` takes, into a `Run`."""

    def __init__(self, timeline: Timeline) -> None:
        self.run = Run.of(timeline)
        self._timeline = timeline
        self._compiled = CompiledPlan(timeline.plan, Limits())
        self._sessions = zip(
            timeline.bodies(), timeline.times.tolist(), timeline.shown_starts.tolist()
        )
        self._room = Room()
        self._carrying = [n for n, each in enumerate(timeline.plan.commitments) if each.carry_over]
        self.progress = start_of(timeline.plan, float(timeline.times[0]))

    def serve(self, stretch: int, first: int, last: int, prices: Floats) -> Floats:
        """Rank the next sessions, `first` up to `last`. Returns what they add to the meters."""
        timeline = self._timeline
        time = float(timeline.times[first])
        progress = self.progress_at(time)
        progress.first_session = progress.first_session or time
        whole = self._rank(stretch, first, last, prices)
        post_totals(timeline.meters, whole.tolist(), time, progress.book)
        return whole

    def _rank(self, stretch: int, first: int, last: int, prices: Floats) -> Floats:
        timeline, run = self._timeline, self.run
        names = (each.name for each in timeline.plan.commitments)
        pipeline = Pipeline(self._compiled, dict(zip(names, prices.tolist())), self._room)
        for cap in (each for each in timeline.plan.commitments if each.caps_items):
            self._room.set_left(cap, (cap.at_most or 0.0) - self.progress.delivered(cap))
        _, start, end, _ = timeline.stretches[stretch]
        edges = [*range(first, last, max(1, (end - start) // _STEPS_DRAWN)), last]
        for begin, stop in zip(edges, edges[1:]):
            totals = [0.0] * len(timeline.meters)
            for body, now, place in islice(self._sessions, stop - begin):
                order = pipeline.rank(body, now, totals).order
                run.shown[place : place + len(order)] = order
            run.steps.append(Step(stretch, stop, prices, np.array(totals)))
        return np.asarray(sum(step.totals for step in run.steps[1 - len(edges) :]))

    def progress_at(self, time: float) -> Progress:
        """The ledger of this run. Time may not go back."""
        plan, before = self._timeline.plan, self.progress
        self.progress = now = replace(before, now=time)
        if not before.span.holds(time):
            self.progress = now = start_of(plan, time, before.running)
            now.own_periods = before.own_periods
        for index in self._carrying:
            each = plan.commitments[index]
            if (window := now.window(each)) != before.window(each):
                floor = before.promise(each).at_least or 0.0
                skipped = window.start > before.window(each).end
                carried = each.carried_after(floor, 0.0 if skipped else before.delivered(each))
                add(now.book(each.period_at(time, now.span)), f"{each.account}:carried", carried)
                self.run.floors[index, window.start] = now.promise(each).at_least or 0.0
        return now


def simulate(
    timeline: Timeline,
    policy: Policy,
    feedback: SimulatedFeedback | None = None,
    sample_size: int = defaults.SAMPLE_SIZE,
    advance: Callable[[int], None] = lambda sessions: None,
) -> Run:
    """The live loop: serve at the last prices, add to the ledger and the sample, decide again."""
    plan, times, server = timeline.plan, timeline.times, PageServer(timeline)
    run = server.run
    feedback = feedback or SimulatedFeedback()
    sample = Sample(sample_size, plan.calendar.seconds, np.random.default_rng(0))
    now = float(times[0]) if timeline.timed else timeline.stretches[0].period.start
    pages = timeline.pages
    for number, (_, first, end, _) in enumerate(timeline.stretches):
        steady = timeline.meters.steady_span(float(times[first]))
        now = max(now, steady.start)
        if (current := timeline.live_pages(now)) is not pages:
            sample.recompile(pages := current)
        while first < end:
            progress = server.progress_at(now)
            feedback.deliver(now, progress)
            decision = policy.decide(now, progress, sample.pages)
            # The policy is not asked again until a session has come.
            due = max(now + decision.wait_seconds, math.nextafter(times[first], math.inf))
            last = min(end, int(np.searchsorted(times, due)))
            if first + decision.wait_sessions < last:
                last = first + max(1, int(decision.wait_sessions))
                due = (times[last - 1] + times[last]) / 2
            prices = np.array([decision.prices[each.name] for each in plan.commitments])
            seen = (decision.projections.get(each.name) for each in plan.commitments)
            run.chances.append(
                (first, np.array([each and each.chance for each in seen], dtype=float))
            )
            totals = server.serve(number, first, last, prices)
            feedback.read(timeline.meters, totals, times[first], times[last - 1])
            now = float(min(due, steady.end))
            served = np.arange(first, last)
            sample.add(pages.take(served), served)
            sample.thin(now)
            advance(last - first)
            first = last
        now, progress = steady.end, server.progress
        feedback.deliver(now, progress)
        for index, each in enumerate(plan.commitments):
            if each.count == "observed":
                run.observed[index, progress.window(each).start] = progress.delivered(each)
    return run
