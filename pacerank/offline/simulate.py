"""Run a pricing policy over a timeline, on a simulated clock, showing it only the past."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pacerank import defaults
from pacerank.arrays import Floats, Ints
from pacerank.delivery.owing import (
    Ended,
    Outcome,
    carried_into,
    excuse,
    looks_back,
    outcome_of,
    raised_by,
)
from pacerank.delivery.progress import Progress, start_of, sums_of
from pacerank.delivery.stretches import merge, owner_of, terms_at
from pacerank.learning.report import Learned
from pacerank.offline.learning import Learning
from pacerank.offline.outcomes import Outcomes
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.pacing.policy import Policy
from pacerank.pacing.sample import Sample
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.room import Room
from pacerank.sessions.request import Limits

# A stretch is recorded in about this many steps, for the charts, even at one price.
_STEPS_DRAWN = 40


class Step(NamedTuple):
    """The sessions from the step before up to `last` were served at `prices`.

    They added `totals` to the meters. `stretch` is the number of the stretch that they are in.
    """

    stretch: int
    last: int
    prices: Floats
    totals: Floats


@dataclass
class Run:
    """The record of one policy's replay.

    `shown` holds the item in each slot of each session in turn, or -1 if the slot stayed empty.

    `observed`, `outcomes` and `floors` are keyed by a commitment's index and its window's start. For
    windows that are judged by events, `observed` is their final count and `outcomes` says how they
    ended. `floors` has the amounts of the floors that depend on how the period before ended.

    `chances` has, for each decision, the number of sessions served before it and each commitment's
    chance. `learned` is how learning stood in the end.
    """

    shown: Ints
    seconds: float = 0.0
    steps: list[Step] = field(default_factory=list)
    observed: dict[tuple[int, float], float] = field(default_factory=dict)
    outcomes: dict[tuple[int, float], Outcome] = field(default_factory=dict)
    chances: list[tuple[int, Floats]] = field(default_factory=list)
    floors: dict[tuple[int, float], float] = field(default_factory=dict)
    learned: dict[str, Learned] = field(default_factory=dict)

    @staticmethod
    def of(timeline: Timeline) -> "Run":
        return Run(np.full(timeline.shown_starts[-1], -1, dtype=np.int32))


class PageServer:
    """Ranks a timeline's sessions in turn, by the path that `POST /rank` takes, into a `Run`."""

    def __init__(self, timeline: Timeline, seed: int = 0) -> None:
        self.run = Run.of(timeline)
        self._timeline = timeline
        self._compiled = CompiledPlan(timeline.plan, Limits(), random.Random(seed))
        self.outcomes = Outcomes(timeline, seed)
        self._learning = None
        if timeline.plan.learn:
            self._learning = Learning(timeline, self.outcomes, self.run.shown)
        self._sessions = zip(
            timeline.bodies(), timeline.times.tolist(), timeline.shown_starts.tolist()
        )
        self._room = Room()
        # The indexes of the commitments whose promise depends on how the period before ended.
        self._carrying = [
            index
            for index, commitment in enumerate(timeline.plan.commitments)
            if looks_back(commitment)
        ]
        self.progress = start_of(timeline.plan, float(timeline.times[0]))
        # The time around the present in which no period, flight or hours start or end.
        self._steady = timeline.meters.steady_span(self.progress.now)

    def serve(self, stretch: int, first: int, last: int, prices: Floats) -> Floats:
        """Rank the next sessions, `first` up to `last`. Returns what they add to the meters."""
        timeline = self._timeline
        time = float(timeline.times[first])
        progress = self.progress_at(time)
        progress.first_session = progress.first_session or time
        whole = self._rank(stretch, first, last, prices)
        sums = sums_of(timeline.meters, whole.tolist())
        merge(progress.sums, sums)
        merge(progress.running, sums)
        return whole

    def _rank(self, stretch: int, first: int, last: int, prices: Floats) -> Floats:
        timeline = self._timeline
        run = self.run
        is_plain = not (timeline.meters.restricts or timeline.plan.splits_readers or self._learning)
        rank = self._by_core(prices) if is_plain else self._by_pipeline(prices)
        _, start, end, _ = timeline.stretches[stretch]
        edges = [*range(first, last, max(1, (end - start) // _STEPS_DRAWN)), last]
        for begin, stop in zip(edges, edges[1:]):
            run.steps.append(Step(stretch, stop, prices, rank(begin, stop)))
        return np.asarray(sum(step.totals for step in run.steps[1 - len(edges) :]))

    def _by_core(self, prices: Floats) -> Callable[[int, int], Floats]:
        """Rank with the compiled sessions, which is quicker than the pipeline.

        The result is the same unless the plan has a gate, a cap on some items, arms, a holdout or
        learning.
        """
        timeline = self._timeline
        starts = self._timeline.shown_starts
        gains = np.array(timeline.meters.weights(prices.tolist()))
        serve = timeline.pages.server()
        return lambda first, last: serve(gains, first, last, self.run.shown[starts[first] :])

    def _by_pipeline(self, prices: Floats) -> Callable[[int, int], Floats]:
        commitments = self._timeline.plan.commitments
        given = dict(zip((commitment.name for commitment in commitments), prices.tolist()))
        correct = self._learning.corrector.correct if self._learning else None
        pipeline = Pipeline(self._compiled, given, self._room, correct=correct)
        for cap in (commitment for commitment in commitments if commitment.caps_items):
            self._room.set_left(cap, (cap.at_most or 0.0) - self.progress.delivered(cap))

        def rank(first: int, last: int) -> Floats:
            totals = [0.0] * len(self._timeline.meters)
            learning = self._learning
            learned = list[bytes]()
            for session, (body, now, place) in zip(range(first, last), self._sessions):
                if learning:
                    learning.before(session)
                served = pipeline.rank(body, now, totals)
                self.run.shown[place : place + len(served.order)] = served.order
                if learning:
                    learning.corrector.notes.read_page(served)
                    learned.append(served.learned or b"")
            if learning:
                self._timeline.note_learned(np.arange(first, last), b"".join(learned))
                self.run.learned = learning.report() if last == len(self._timeline) else {}
            return np.array(totals)

        return rank

    def progress_at(self, time: float) -> Progress:
        """The ledger of this run as it stands at `time`, which may not be earlier than at the last call."""
        timeline = self._timeline
        before = self.progress
        self.progress = now = replace(before, now=time)
        if self._steady.holds(time):
            return now
        plan = timeline.plan
        self._steady = timeline.meters.steady_span(time)
        # A sum starts over if its owner, an account or the whole site, has begun a new term.
        old = terms_at(plan, before.now)
        new = terms_at(plan, time)
        now.sums = {
            name: value
            for name, value in before.sums.items()
            if old[owner_of(name)] == new[owner_of(name)]
        }
        now.before = dict(before.before)
        if not before.span.holds(time):
            now.span = plan.calendar.period_at(time)
            now.first_session = None
        now.last_kept = dict(before.last_kept)
        for commitment in plan.commitments:
            if now.term(commitment) != before.term(commitment) and not before.excuse(commitment):
                amount, base = before.count(commitment).judged(commitment)
                outcome = outcome_of(before.promise(commitment), amount, base)
                now.last_kept[commitment.account] = outcome == "kept"
        for index in self._carrying:
            commitment = plan.commitments[index]
            if now.term(commitment) != before.term(commitment):
                now.before[commitment.account] = self._period_before(index, before, now)
                self.run.floors[index, now.window(commitment).start] = (
                    now.promise(commitment).at_least or 0.0
                )
        return now

    def _period_before(self, index: int, last: Progress, now: Progress) -> Ended:
        """How a floor's period before the present one ended, even if that period had no sessions."""
        timeline = self._timeline
        commitment = timeline.plan.commitments[index]
        floor = None if last.excuse(commitment) else last.promise(commitment).at_least or 0.0
        ended = Ended(floor, last.delivered(commitment), last.carried(commitment))
        term = last.term(commitment)
        # A value of `each` is owed nothing in a period in which it was never a candidate.
        if timeline.is_found_value(commitment):
            came = (
                timeline.has_window(index, last.window(commitment))
                and term.end == now.term(commitment).start
            )
            return ended if came else Ended(None, 0.0, 0.0)
        while (term := timeline.plan.term_of(commitment, term.end)) != now.term(commitment):
            carried = carried_into(commitment, ended)
            if not excuse(commitment, term):
                return Ended(raised_by(commitment, carried).at_least, 0.0, carried)
            ended = Ended(None, 0.0, carried)
        return ended


def simulate(
    timeline: Timeline,
    policy: Policy,
    feedback: SimulatedFeedback | None = None,
    sample_size: int = defaults.SAMPLE_SIZE,
    advance: Callable[[int], None] = lambda sessions: None,
    seed: int = 0,
) -> Run:
    """The live loop: serve at the last prices, add to the ledger and the sample, decide again."""
    plan = timeline.plan
    times = timeline.times
    server = PageServer(timeline, seed)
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
            prices = np.array([decision.prices[commitment.name] for commitment in plan.commitments])
            projections = (
                decision.projections.get(commitment.name) for commitment in plan.commitments
            )
            chances = [projection and projection.chance for projection in projections]
            run.chances.append((first, np.array(chances, dtype=float)))
            totals = server.serve(number, first, last, prices)
            from_outcomes = partial(
                server.outcomes.observed, shown=run.shown, first=first, last=last
            )
            feedback.read(timeline.meters, totals, times[first], times[last - 1], from_outcomes)
            served = np.arange(first, last)
            sample.add(timeline.served_pages(served, now), served)
            now = float(min(due, steady.end))
            sample.thin(now)
            advance(last - first)
            first = last
        now = steady.end
        progress = server.progress
        feedback.deliver(now, progress)
        for index, commitment in enumerate(plan.commitments):
            if commitment.count == "observed":
                window = index, progress.window(commitment).start
                judged = progress.count(commitment).judged(commitment)
                run.observed[window] = commitment.measured(*judged)
                run.outcomes[window] = outcome_of(progress.promise(commitment), *judged)
    return run
