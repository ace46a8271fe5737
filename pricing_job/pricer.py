"""Ask the plan's policy for prices, and report where they lead."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import JobReport, LastPage, Obstacle, TracePoint
from pacerank.pacing.paced import Paced
from pacerank.pacing.paper import Paper
from pacerank.pacing.policy import Decision, Memory
from pacerank.pacing.seen import PARTIAL_FEED, to_publish
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY
from pacerank.solver.pages import Traffic
from pacerank.store.job_state import TRACE_LENGTH
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store
from pricing_job.sample_reader import SampleReader

_SHORTEST_WAIT = 0.1
_PLANNING = ThreadPoolExecutor(1, "forward")  # its thread starts with the first forward plan
_MOST_TRACED = 1_000  # the most commitments in one point of the console's charts
# The lengths of silence that `_next_page_due` tries, in seconds.
_SILENCES = np.geomspace(300.0, 7 * DAY, 60)
# Once this many expected pages have failed to come, traffic is taken to have stopped.
_MISSING_PAGES = 50.0


class Pricer:
    """The policy and its memory, for one plan."""

    def __init__(self, meters: Meters, reader: SampleReader, store: Store, memory: Memory) -> None:
        self.meters = meters
        self.reader = reader
        self.memory = memory
        self.report = store.job_state.report()
        self._paced = Paced(meters, self.memory, executor=_PLANNING)
        self._paper = Paper(meters, self.memory) if meters.plan.pricing.policy == "paper" else None
        # The time of the last point for the charts, and the period's sessions at that time.
        self._traced = self._sessions = -math.inf
        self.seen: dict[str, list[float]] = {}  # to be published with the prices

    def learn_seen(self, snapshot: Snapshot, progress: Progress) -> None:
        """Learn from impressions how often each slot is seen.

        Quotes always use the result. Workers are sent it only if the plan has a use for it.
        """
        plan = self.meters.plan
        self.memory.seen.observe(plan, progress)
        if snapshot.holds_all(progress.now):
            self.seen = snapshot.seen
        elif snapshot.plan.prices_by_seen or plan.learn:
            self.seen = to_publish(self.memory.seen.chances, snapshot.seen)
        if plan.prices_by_seen:
            self.reader.see(plan.seeing(self.seen).pages)

    def decide(
        self, snapshot: Snapshot, progress: Progress, archived: Traffic | None, now: float
    ) -> tuple[Decision, JobReport]:
        """Run the policy, on the `archived` traffic if there is any and else on the live sample."""
        plan = self.meters.plan
        if archived and plan.prices_by_seen:
            archived = archived.seeing(plan.seeing(self.seen).pages)
        sample = archived or self.reader.sample.pages
        started = time.perf_counter()
        pages_before = self.memory.sessions
        held = {name: snapshot.prices.get(name, 0.0) for name in snapshot.held(now)}
        # Under the policy `paper`, the paced policy is run too, with all prices held, only for its
        # projections of how each promise will end. The prices that it puts in memory are undone.
        if self._paper:
            decision = self._paper.decide(now, progress, self.reader.sample.pages)
            paper_prices = dict(self.memory.prices)
            decision.prices = decision.prices | held
            decision.projections = self._paced.decide(
                now, progress, sample, decision.prices
            ).projections
            self.memory.prices = paper_prices
        else:
            decision = self._paced.decide(now, progress, sample, held)
        seconds = time.perf_counter() - started
        if not all(map(math.isfinite, decision.prices.values())):
            raise ArithmeticError("the policy gave a price that is not a number")
        obstacles = self._paced.obstacles(decision, held)
        projections = {}
        for commitment in plan.commitments:
            if commitment.name not in decision.projections:
                continue
            projection = projections[commitment.account] = decision.projections[commitment.name]
            projection.obstacle = obstacles.get(commitment.name)
            if projection.state == "no_supply":
                projection.note = self.reader.vocabulary.why_no_supply(commitment)
                if gate := self.reader.kept_off.get(commitment.account):
                    projection.obstacle = Obstacle("left_out", accounts=[gate])
                    projection.note = "a block list or a gate keeps its items off every page"
        last_page = self.report.last_page if self.report else None
        if self.memory.sessions != pages_before:
            last_page = LastPage(now, self._next_page_due(now, progress))

        warnings = decision.warnings + self._paced.calendar_warnings(progress)
        if plan.prices_by_seen and self.memory.seen.sold.is_partial:
            warnings.append(PARTIAL_FEED)
        return decision, JobReport(
            time=now,
            due=now,
            period_start=progress.span.start,
            projections=projections,
            sessions=progress.sessions,
            period_sessions=progress.sessions + self._paced.sessions_left(now, progress),
            given_up=progress.sums.get("given_up", 0.0),
            solve_seconds=seconds,
            gap=decision.gap,
            warnings=warnings,
            sample_size=len(sample) if sample else 0,
            last_page=last_page,
        )

    def _next_page_due(self, now: float, progress: Progress) -> float | None:
        """The time by which more pages must have come, or else traffic is taken to have stopped.

        It follows the forecast, so a quiet night or a closed day is not mistaken for an outage.
        """
        times = now + _SILENCES
        is_overdue = self._paced.sessions_until(now, progress, times) >= _MISSING_PAGES
        return float(times[is_overdue][0]) if is_overdue.any() else None

    def wait(self, decision: Decision, progress: Progress, now: float, longest: float) -> float:
        """Seconds until the next run.

        That is less than `longest` if the policy asks for it, or if a period, a flight or a
        commitment's hours begin or end sooner.
        """
        wait = decision.wait_seconds
        last = self.report
        if last and now > last.time and progress.sessions > last.sessions:
            rate = (progress.sessions - last.sessions) / (now - last.time)
            wait = min(wait, max(decision.wait_sessions / rate, longest / 20))
        to_edge = self.meters.steady_span(now).end - now
        return min(longest, max(wait, _SHORTEST_WAIT), to_edge + 1e-3)

    def point(self, progress: Progress, prices: dict[str, float], now: float) -> TracePoint | None:
        """A point for the console's charts, if it is time for one."""
        # A point is due after a share of the period's time or of its sessions. Each of the two may
        # use half of the points that are kept.
        spacing = progress.span.seconds / (TRACE_LENGTH / 2)
        expected = self.report.period_sessions if self.report else 0.0
        busy = abs(progress.sessions - self._sessions) > max(1.0, expected / (TRACE_LENGTH / 2))
        if now - self._traced < spacing and not busy:
            return None
        self._traced = now
        self._sessions = progress.sessions
        priced_first = sorted(
            self.meters.plan.commitments, key=lambda commitment: not prices.get(commitment.name)
        )
        commitments = priced_first[:_MOST_TRACED]
        values = {
            commitment.account: (progress.delivered(commitment), prices.get(commitment.name, 0.0))
            for commitment in commitments
        }
        return TracePoint(now, progress.sessions, values)
