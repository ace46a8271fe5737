"""What a set of sessions stands for: which part of each period or flight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pacerank.arrays import Floats
from pacerank.delivery.supply import Vocabulary
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table


@dataclass
class Summary:
    """The size and time span of a set of sessions, and the names that occur in them.

    `sessions` counts each by its weight. `times` runs from the first to the last, and is None if
    they have no times.
    """

    sessions: float
    times: Span | None
    vocabulary: Vocabulary

    @staticmethod
    def of(table: Table) -> "Summary":
        sessions = len(table) if table.weights is None else table.weights.sum()
        times = table.times
        span = None if times is None or not len(times) else Span(times.min(), times.max())
        return Summary(float(sessions), span, Vocabulary().add(table))

    @staticmethod
    def joined(parts: "Sequence[Summary]") -> "Summary":
        spans = [part.times for part in parts if part.times]
        times = (
            Span(min(span.start for span in spans), max(span.end for span in spans))
            if spans
            else None
        )
        vocabulary = Vocabulary()
        for part in parts:
            vocabulary.merge(part.vocabulary)
        return Summary(sum(part.sessions for part in parts), times, vocabulary)

    def portions(self, plan: Plan) -> Floats:
        """For each commitment, the part of its period or flight that these sessions stand for."""
        calendar = plan.calendar
        usual_periods = self.sessions / plan.expected_sessions if plan.expected_sessions else 1.0

        def portion(commitment: Commitment) -> float:
            if (flight := commitment.flight) is None or self.times is None:
                return usual_periods / plan.usual_periods_of(commitment)
            first, last = (calendar.period_at(time) for time in self.times)
            covered = Span(first.start, last.end)
            sampled = (
                usual_periods * calendar.seconds / covered.seconds
                if plan.expected_sessions
                else 1.0
            )
            return sampled * flight.overlap(covered) / (commitment.calendar or flight).seconds

        return np.array([portion(commitment) for commitment in plan.commitments])


def with_volume(plan: Plan, table: Table) -> Plan:
    """The plan with `expected_sessions`, if it has none and the sessions span several periods."""
    times = table.times
    calendar = plan.calendar
    # The tenth to spare keeps a log that slightly overruns one period from counting as two.
    if plan.expected_sessions or times is None or np.ptp(times) <= 1.1 * calendar.seconds:
        return plan
    times = np.sort(times)
    counts = []
    while len(times):
        counts.append(int(np.searchsorted(times, calendar.period_at(times[0]).end)))
        times = times[counts[-1] :]
    # The first and last period may be incomplete.
    usual = np.mean(counts[1:-1]) if len(counts) > 2 else max(counts)
    return replace(plan, expected_sessions=float(usual * Summary.of(table).sessions / len(table)))
