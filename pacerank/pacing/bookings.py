"""What the coming days can give each promise. The calendar, a preview and a quote are views of this.

The forward plan is solved in many small steps, each of which ranks a few sampled pages.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.progress import Progress, start_of
from pacerank.pacing.forward import GIVING_WAY, Bound, ForwardPlan, Trial, plan_forward
from pacerank.pacing.goals import FARTHEST
from pacerank.pacing.outlook import Forecast, Outlook, outlook_of
from pacerank.pacing.policy import Memory, learn
from pacerank.pacing.precedence import BIDDING, places_in_order
from pacerank.pacing.session_forecast import SessionForecaster
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import Meters
from pacerank.plan.periods import DAY, NO_END, Span
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import written_out_for
from pacerank.sessions.table import Table
from pacerank.solver.ceilings import FULL_EFFORT, TOKEN_EFFORT
from pacerank.solver.compile import compile_pages

ENDLESS = 1e15  # a floor so high that it takes all that it can get
_PAGES_A_STEP = 320  # pages ranked in one step by all stretches; few, since a person is waiting
_PAGES_A_STRETCH = (6, 50)  # the fewest and the most that one stretch ranks in a step
_FEWEST_SESSIONS = 100  # an answer from a smaller sample is called rough
_MARGIN = 28 * DAY  # how far from a deal's dates its rivals may move their delivery
_LOST = 0.8  # a floor is given up here if it could not get this share of its promise even alone
# Each step down the order of giving way multiplies an effort by the fraction `GIVING_WAY`. All the
# steps together come to at most this many, since a lower price would leave pages unused.
_MOST_STEPS_DOWN = 3


class SteadyForecast(NamedTuple):
    """Every period has `period_sessions`, scaled by the factors in the plan's `traffic`."""

    plan: Plan
    period_sessions: float
    now: float

    def sessions(self, times: Floats) -> Floats:
        spans = (Span(self.now, max(self.now, time)) for time in times.tolist())
        seconds = np.array([self.plan.traffic.usual_seconds(span) for span in spans])
        return np.asarray(seconds * self.period_sessions / self.plan.calendar.seconds)


class Evidence(NamedTuple):
    """What is known of the traffic. The `table` says what a page gives, and the `forecast` how many
    pages will come.

    `basis` is a sentence that tells the user what an answer rests on. `is_rough` is true while
    there are too few pages, or too little history, to rely on.
    """

    table: Table
    forecast: Forecast
    period_sessions: float  # in a usual period
    progress: Progress
    memory: Memory  # what the pricing policy has learned so far
    basis: str = ""
    is_rough: bool = False


def evidence_of(
    table: Table, plan: Plan, memory: Memory, progress: Progress, now: float
) -> Evidence:
    """Gather the evidence. The plan's `expected_sessions` is used until the job has seen enough
    traffic to know the shape of a day.
    """
    forecaster = SessionForecaster(plan, memory.history)
    learn(plan, memory, forecaster, now, progress)
    knows_a_cycle = forecaster.knows_a_cycle(now)
    forecast: Forecast
    if plan.expected_sessions and not knows_a_cycle:
        sessions = plan.expected_sessions
        forecast = SteadyForecast(plan, sessions, now)
        source = "the plan's expected_sessions"
    else:
        forecast = learned = forecaster.forecast(now, progress)
        # A usual period's sessions are the mean of the next seven periods, a week if they are days.
        ends = progress.span.end + progress.span.seconds * np.array([0.0, 7.0])
        sessions = max(1.0, float(np.diff(learned.if_usual(ends))[0]) / 7)
        source = "past traffic" if knows_a_cycle else "too little history to forecast traffic well"
    is_rough = len(table) < _FEWEST_SESSIONS or not (knows_a_cycle or plan.expected_sessions)
    subject = "This is rough: it" if is_rough else "This"
    basis = (
        f"{subject} rests on {len(table):,} logged pages, and on about "
        f"{sessions:,.0f} pages in each {plan.period}, from {source}."
    )
    return Evidence(table, forecast, sessions, progress, memory, basis, is_rough)


def days_judged(plan: Plan, deal: Commitment, now: float) -> Span:
    """The days on which a deal is judged: what is left of its flight.

    A deal with no end is judged on about a week, or as far ahead as other deals are booked.
    """
    flight = deal.flight or Span(now, NO_END)
    start = max(now, flight.start)
    if deal.whole_flight:
        return Span(start, min(flight.end, start + 4 * FARTHEST))
    calendar = deal.calendar or plan.calendar
    # A week, but at least one period and at most 24 of them.
    week = max(calendar.seconds, min(7 * DAY, 24 * calendar.seconds))
    ends = [
        commitment.flight.end
        for commitment in plan.commitments
        if commitment.flight and commitment.flight.end < NO_END
    ]
    last = min(max([start + week, *ends]), start + FARTHEST)
    return Span(start, min(flight.end, calendar.period_at(last).end))


def with_margins(plan: Plan, days: Span, now: float) -> Span:
    """The `days`, widened to take in the flights that overlap them, by at most `_MARGIN` each way."""
    flights = [
        days,
        *(commitment.whole_flight for commitment in plan.commitments if commitment.whole_flight),
    ]
    flights = [flight for flight in flights if flight.overlap(days)]
    start = min(flight.start for flight in flights)
    end = max(flight.end for flight in flights)
    return Span(max(now, start, days.start - _MARGIN), min(end, days.end + _MARGIN))


class Bookings:
    """The forward plan for some `days`, in which promises give way in the order that the job follows.

    The commitment named `proposal` is not yet sold, so it gets a price only in `tried`. `proposed`
    lists its indices in the plan, of which there are several if it has `each`.
    """

    def __init__(
        self, given: Plan, evidence: Evidence, days: Span, proposal: str | None = None
    ) -> None:
        span = with_margins(given, days, evidence.forecast.now)
        # Make a commitment of each value of `each` in the sample, and use the learned chances that
        # slots are seen.
        plan = written_out_for(evidence.table, given).seeing(evidence.memory.seen.chances)
        running = [
            commitment
            for commitment in plan.commitments
            if commitment.gated or not commitment.flight or commitment.flight.overlap(span)
        ]
        self.plan = replace(plan, commitments=tuple(running))
        self.proposed = [
            index
            for index, commitment in enumerate(running)
            if (commitment.family or commitment.name) == proposal
        ]
        self.table = evidence.table
        self.outlook = _outlook(self.plan, evidence, span)
        # The outlook knows the flights and hours, so the meters need not. Deals for the same items
        # can then share one meter.
        undated = tuple(replace(commitment, flight=None, hours=None) for commitment in running)
        self._meters = Meters(replace(plan, commitments=undated))
        self._pages = compile_pages(evidence.table, self._meters)

    @cached_property
    def booked(self) -> ForwardPlan:
        """The forward plan of the promises that are sold, without the proposal."""
        if (self._efforts == self._even_efforts).all():
            return self._contest
        return self._planned(self._efforts)

    def tried(self, sign: int, bound: float) -> ForwardPlan:
        """The forward plan if the proposal had this floor (`sign` 1) or cap (`sign` -1).

        The proposal may pay less than any booked promise, so it takes only what those leave.
        """
        spans = [
            window.span for window in self.outlook.windows if window.commitment in self.proposed
        ]
        days = Span(spans[0].start, spans[-1].end)
        efforts = [
            self._efforts[window.commitment]
            for window in self.outlook.windows
            if window.span.overlap(days)
        ]
        least = min(
            (effort for effort in efforts if effort > TOKEN_EFFORT / FULL_EFFORT), default=1.0
        )
        return self._planned(self._efforts, Trial(self.proposed, sign, bound, GIVING_WAY * least))

    def could_alone(self, bound: Bound) -> float:
        """Where a floor on a total could end with the pages to itself, within any hard cap on its items."""
        return bound.window.end_with(self._contest.most)

    def is_beyond_supply(self, bound: Bound, part: float = 1.0) -> bool:
        """Whether it is a floor on a total that could not get this `part` even with no rival."""
        is_total = self.plan.commitments[bound.window.commitment].measure == "total"
        return is_total and bound.sign > 0 and self.could_alone(bound) < part * bound.promised

    def _planned(self, efforts: Floats, trial: Trial | None = None) -> ForwardPlan:
        return plan_forward(
            self._meters, self._pages, self.outlook, trial, efforts, self._pages_per_stretch
        )

    @cached_property
    def _pages_per_stretch(self) -> int:
        """How many pages each stretch ranks in one step.

        Stretches in which the same commitments count mostly have the same prices, and are ranked once.
        So the pages are shared among the kinds of stretch.
        """
        counting = self.outlook.counting > 0
        kinds = max(len({row.tobytes() for row in counting}), len(counting) / 4)
        return int(np.clip(_PAGES_A_STEP / kinds, *_PAGES_A_STRETCH))

    @cached_property
    def _even_efforts(self) -> Floats:
        efforts = np.ones(len(self.plan.commitments))
        efforts[self.proposed] = 0.0
        return efforts

    @cached_property
    def _contest(self) -> ForwardPlan:
        """The forward plan in which no promise gives way. It shows which promises outbid others."""
        return self._planned(self._even_efforts)

    @cached_property
    def _efforts(self) -> Floats:
        """By commitment, the share of its highest price that it may pay.

        Where promises outbid one another, each may pay less than those that give way after it. A
        floor that is far beyond the supply may pay only a token price.
        """
        efforts = self._even_efforts.copy()
        bounds = [bound for bound in self._contest.bounds if efforts[bound.window.commitment]]
        short = [bound for bound in bounds if bound.short]
        lost = {bound.window.commitment for bound in short if self.is_beyond_supply(bound, _LOST)}
        lost -= {
            bound.window.commitment for bound in bounds if not self.is_beyond_supply(bound, _LOST)
        }
        # By commitment, the time over which it pays so much (`BIDDING`) that it outbids others.
        bidders: dict[int, Span] = {}
        for bound in bounds if short else ():
            index = bound.window.commitment
            span = bound.window.span
            commitment = self.plan.commitments[index]
            is_exempt = index in lost or commitment.hard or commitment.max_price
            if bound.price > BIDDING and not is_exempt:
                bidders[index] = Span(bidders.get(index, span).start, span.end)
        places = places_in_order(self._meters, self.plan)
        # Each bidder is one step below the lowest overlapping bidder that gives way after it.
        steps: dict[int, int] = {}
        for index in sorted(bidders, key=lambda index: -places[index]):
            rival_steps = (
                steps[other] for other in steps if bidders[other].overlap(bidders[index])
            )
            steps[index] = 1 + max(rival_steps, default=-1)
        step_size = _MOST_STEPS_DOWN / max([_MOST_STEPS_DOWN, *steps.values()])
        efforts[list(steps)] = GIVING_WAY ** (step_size * np.array(list(steps.values())))
        efforts[list(lost)] = TOKEN_EFFORT / FULL_EFFORT
        return efforts


def _outlook(plan: Plan, evidence: Evidence, span: Span) -> Outlook:
    """The outlook for a span. If that starts in the future, a flight that has begun by then is
    taken to have had its even share so far.
    """
    forecast = evidence.forecast
    ratios = evidence.memory.ratios()
    if span.start <= forecast.now:
        return outlook_of(plan, evidence.progress, forecast, span.end, ratios)
    outlook = outlook_of(plan, start_of(plan, span.start), forecast, span.end, ratios)
    for place, window in enumerate(outlook.windows):
        if window.span.start < span.start:
            part = window.span.overlap(span) / window.span.seconds
            outlook.windows[place] = window._replace(part=part)
    return outlook
