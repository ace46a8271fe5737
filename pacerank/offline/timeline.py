"""A file of sessions laid out on a plan's periods and flights."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, Ints, offsets, spans
from pacerank.delivery.owing import excuse
from pacerank.delivery.supply import Vocabulary
from pacerank.plan.commitment import Commitment
from pacerank.plan.enforcement import leaves_out
from pacerank.plan.families import listed_values
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.sessions.learned import columns_of, with_learned, without_exploring
from pacerank.sessions.matching import gate_states, matching_rows, written_out_for
from pacerank.sessions.request import encode
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.solver.pages import Pages

_ANY_DAY = 1_767_614_400.0  # a Monday noon on which no clock changes


class Stretch(NamedTuple):
    """Sessions `first` up to `last`, within which no period, flight or hours start or end."""

    period: Span
    first: int
    last: int
    flying: Floats  # by meter, 1 if its flight and hours are on, and else 0


class Window(NamedTuple):
    """One promise: a commitment over one period, or over its flight."""

    commitment: int
    span: Span
    stretches: list[int]


class Timeline:
    """Sessions in order of time. A file without times is one period of evenly spread traffic.

    Under `learn`, a run notes the values that each session was ranked by, and `end_run` puts those
    in `pages`. A signal that has no outcomes in the file is not learned.
    """

    def __init__(self, table: Table, plan: Plan) -> None:
        # The commitments with `each` whose values come from the sessions, and not from the plan.
        self._found = {
            commitment.name for commitment in plan.families if not listed_values(commitment)
        }
        plan = replace(
            plan,
            learn={name: value for name, value in plan.learn.items() if name in table.outcomes},
        )
        # By signal and item, the learned value that it was ranked by, or NaN until it is served.
        self._learned = {name: np.full(table.items, np.nan) for name in sorted(plan.corrected)}
        table = replace(
            table, numbers={name: np.zeros(table.items) for name in plan.learn} | table.numbers
        )
        self.plan = plan = written_out_for(table, plan)
        self.meters = Meters(plan)
        self.timed = table.times is not None
        if table.times is None:
            starts = [
                commitment.flight.start for commitment in plan.commitments if commitment.flight
            ]
            period = plan.calendar.period_at(min(starts, default=_ANY_DAY))
            times = period.start + period.seconds * (np.arange(len(table)) + 0.5) / len(table)
        else:
            times = _spread_dates(table.times, plan)
        # For each session in order of time, its number in the table.
        self.order: Ints = np.argsort(times, kind="stable")
        self.table = table = replace(table, times=times, weights=None)
        self.pages = self._in_order(compile_pages(table, self.meters, timed=True))
        self.times = self.pages.times
        # Where each session's slots start, with the slots of all pages put end to end.
        self.shown_starts = offsets(table.shapes(plan)[1][self.order])
        self._live: tuple[object, Pages] | None = None

    def __len__(self) -> int:
        return len(self.times)

    def live_pages(self, now: float) -> Pages:
        """The sessions in the form that the job solves on, with the gates as they are at `now`."""
        if self._is_always_alike:
            return self.pages
        gates = gate_states(self.plan, now)
        if self._live is None or self._live[0] != gates:
            table = with_learned(self.table, self._learned)
            self._live = gates, self._in_order(compile_pages(table, self.meters, now=now))
        return self._live[1]

    def served_pages(self, sessions: Ints, now: float) -> Pages:
        """These sessions of `live_pages`, with the learned values that they were ranked by."""
        if not self._learned:
            return self.live_pages(now).take(sessions)
        in_table = self.order[sessions]
        rows = self._rows_of(sessions)
        table = with_learned(
            self.table.take(in_table), {name: value[rows] for name, value in self._learned.items()}
        )
        return compile_pages(table, self.meters, timed=self._is_always_alike, now=now)

    def note_learned(self, sessions: Ints, learned: bytes) -> None:
        """Record what these sessions were ranked by: their `ServedPage.learned`, joined in order."""
        rows = self._rows_of(sessions)
        for name, values in columns_of(learned, self.plan).items():
            self._learned[name][rows] = values

    def as_learned(self) -> Table:
        """The table with the values that the last run ranked by, less any bonus for exploring."""
        return without_exploring(with_learned(self.table, self._learned))

    def end_run(self) -> None:
        if self._learned:
            self.pages = self._in_order(compile_pages(self.as_learned(), self.meters, timed=True))

    @cached_property
    def _is_always_alike(self) -> bool:
        """Whether `live_pages` never changes, with no flight, hours, gate or hard cap."""
        return not any(
            commitment.flight or commitment.hours or leaves_out(commitment)
            for commitment in self.plan.commitments
        )

    def _rows_of(self, sessions: Ints) -> Ints:
        """The table's rows for all the items of these sessions."""
        starts = self.table.starts
        in_table = self.order[sessions]
        return spans(starts[in_table], starts[in_table + 1] - starts[in_table])

    def bodies(self) -> Iterator[bytes]:
        """The sessions in order of time, as rank requests that hold what the plan reads."""
        return map(encode, self.table.read_by(self.plan).requests(self.order))

    def flying(self, time: float) -> Floats:
        """By meter, 1 if its flight and hours are on at this time, and else 0."""
        scopes = self.meters.flying(time)
        return np.array([1.0, *(meter.scope in scopes for meter in self.meters.by_number.values())])

    @cached_property
    def stretches(self) -> list[Stretch]:
        stretches = []
        first = 0
        while first < len(self):
            time = float(self.times[first])
            last = int(np.searchsorted(self.times, self.meters.steady_span(time).end))
            period = self.plan.calendar.period_at(time)
            stretches.append(Stretch(period, first, last, self.flying(time)))
            first = last
        return stretches

    @cached_property
    def periods(self) -> dict[Span, list[int]]:
        """The stretches of each period that has sessions."""
        periods: dict[Span, list[int]] = {}
        for number, stretch in enumerate(self.stretches):
            periods.setdefault(stretch.period, []).append(number)
        return periods

    @cached_property
    def windows(self) -> list[Window]:
        windows = []
        for index, commitment in enumerate(self.plan.commitments):
            spans: dict[Span, list[int]] = {}
            for number, stretch in enumerate(self.stretches):
                time = float(self.times[stretch.first])
                if (span := commitment.window_at(time, stretch.period)).holds(time):
                    spans.setdefault(span, []).append(number)
            # Drop the windows in which the commitment's `hours` leave it owed nothing.
            spans = {
                each_span: inside
                for each_span, inside in spans.items()
                if excuse(commitment, each_span) != "hours"
            }
            if self.is_found_value(commitment):
                meter = self.meters.amount[index]
                spans = {
                    each_span: inside
                    for each_span, inside in spans.items()
                    if self._offered[inside, meter].any()
                }
            windows += [Window(index, span, inside) for span, inside in spans.items()]
        return windows

    def is_found_value(self, commitment: Commitment) -> bool:
        """Whether it is a value of `each` that the plan does not list.

        Such a value is promised nothing in a period in which it is never a candidate.
        """
        return commitment.family in self._found

    def has_window(self, commitment: int, span: Span) -> bool:
        return (commitment, span) in self._spans

    @cached_property
    def _spans(self) -> set[tuple[int, Span]]:
        return {(window.commitment, window.span) for window in self.windows}

    def sessions_of(self, commitment: int, stretches: list[int]) -> Ints:
        """The sessions of some stretches in which a commitment counts, in order of time."""
        session_meter = self.meters.sessions[commitment]
        arrays = self.pages.arrays
        first = self.stretches[stretches[0]].first
        last = self.stretches[stretches[-1]].last
        starts = arrays.entry_starts[first : last + 1]
        entries = np.flatnonzero(arrays.entry_meters[starts[0] : starts[-1]] == session_meter)
        return np.asarray(first + np.searchsorted(starts, starts[0] + entries, "right") - 1)

    def why_no_supply(self, commitment: int) -> str | None:
        """Why no item matches a commitment. It is None if some do, or if a hard cap may have
        removed those.
        """
        deal = self.plan.commitments[commitment]
        if self._offered[:, self.meters.amount[commitment]].any():
            return None
        rows = matching_rows(deal.where, self.table.attributes, self.table.items)
        blocked = deal.hard and rows is not None and len(rows)
        return None if blocked else self._vocabulary.why_no_supply(deal)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary().add(self.table)

    @cached_property
    def _offered(self) -> Flags:
        """By [stretch, meter], whether any candidate in the stretch matches the meter."""
        offered = np.zeros((len(self.stretches), len(self.meters)), bool)
        arrays = self.pages.arrays
        for has_item, (_, first, last, _) in zip(offered, self.stretches):
            entries = slice(arrays.entry_starts[first], arrays.entry_starts[last])
            has_item[arrays.entry_meters[entries]] = True
        return offered

    def _in_order(self, pages: Pages) -> Pages:
        return pages.take(self.order) if (np.diff(pages.times) < 0).any() else pages

    def is_partial(self, span: Span) -> bool:
        """Whether the file starts well after the span does, or stops well before it ends.

        Hours in which the file's other periods have no traffic either are not missing. So a period
        is partial if over 5% of the others' sessions come at times of it that the file lacks. With
        no others to go by, a span is partial if over 10% of it is missing at either end.
        """
        first = self.times[0] - span.start
        last = self.times[-1] - span.start
        if span not in self.periods or len(self.periods) == 1:
            return bool(max(first, span.seconds - last) > 0.1 * span.seconds)
        others = [stretch for stretch in self.stretches if stretch.period != span]
        usual = np.concatenate(
            [self.times[stretch.first : stretch.last] - stretch.period.start for stretch in others]
        )
        return bool(((usual < first) | (usual > last)).mean() > 0.05)


def _spread_dates(times: Floats, plan: Plan) -> Floats:
    """The times, with each day's sessions spread evenly over it if all times are bare dates."""
    days = replace(plan.calendar, period="day")
    dates, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    if not all(days.period_at(date).start == date for date in dates.tolist()):
        return times
    places = np.empty(len(times))
    places[np.argsort(which, kind="stable")] = np.arange(len(times)) + 0.5
    lengths = np.array([days.period_at(date).seconds for date in dates.tolist()])
    return np.asarray(times + (places - offsets(counts)[which]) * (lengths / counts)[which])
