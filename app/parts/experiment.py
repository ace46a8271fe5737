"""Add up counted events by their reader's bucket, for an experiment and for a holdout.

Pages are added up in `page_counts.py`, where the ledger counts them anyway.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

from app.parts.part import InForce, Part
from pacerank.delivery import holdout
from pacerank.delivery.experiment_sums import (
    EVENTS,
    OBSERVED,
    VIEWS,
    got_key,
    headings_of,
    oddity_key,
    reader_key,
)
from pacerank.delivery.stretches import Book, add, quarter_at
from pacerank.plan.commitment import BUILT_IN_SIGNALS, CLICK
from pacerank.plan.periods import Span
from pacerank.ranking.served import VIEW, CountedEvent, Origin

_MOST_OTHER_SIGNALS = 20  # beyond those that the plan names


class WorkerExperiment(Part):
    """The part that adds up events by arm and bucket.

    `enter` puts sums in the ledger. It takes their span, the times of the first and the last event,
    and the sums.
    """

    name = "experiment"

    def __init__(self, enter: Callable[[Span, float, float, Book], None]) -> None:
        self._enter = enter
        self._running: str | None = None
        self._named_signals: set[str] = set()
        self._other_signals: set[str] = set()

    def begin(self, in_force: InForce, now: float) -> None:
        plan = in_force.plan
        if plan.experiment is None:
            return
        if plan.experiment.name != self._running:
            self._running = plan.experiment.name
            self._other_signals.clear()
        self._named_signals = {CLICK, *BUILT_IN_SIGNALS, *plan.signals, *plan.ranges, *plan.learn}
        # The headings are entries that name the experiment's arms and commitments. They get a
        # stretch of their own, so that the stretch of the first page still begins at its time.
        self._enter(Span(now, now), now, now, headings_of(plan))

    def read_events(self, events: Sequence[CountedEvent]) -> None:
        books: dict[Span, Book] = defaultdict(dict)
        times: dict[Span, list[float]] = defaultdict(list)
        for event in events:
            origin = event.origin
            if origin is None:
                continue
            span = event.accounts.span if event.accounts.sums else quarter_at(event.time)
            times[span].append(event.time)
            if origin.experiment:
                self._add_to_arm(books[span], origin.experiment.phase, event, origin)
            if origin.holdout_bucket is not None:
                _add_to_side(books[span], origin.holdout_bucket, event, origin)
        for span, book in books.items():
            self._enter(span, min(times[span]), max(times[span]), book)

    def _add_to_arm(self, book: Book, phase: str, event: CountedEvent, origin: Origin) -> None:
        """Add an event to its reader's arm and bucket.

        `phase` names the experiment with its list of arms. A `got_key` sums what an arm gave a
        commitment, a `reader_key` one figure of one bucket, and an `oddity_key` counts the events
        that the results warn of.

        The signal `VIEW` stands for a new view of a cached page, and an *implied* event is the
        exposure that follows from an impression. The site sent neither.
        """
        is_sent = not origin.is_implied and origin.signal != VIEW
        if origin.place is None:
            add(book, oddity_key(phase, "no_arm"), is_sent)
            return
        _, arm, bucket = origin.place
        for key in event.accounts.sums:
            if key.endswith(OBSERVED):
                add(book, got_key(phase, arm, key), event.value)
        if origin.signal == VIEW:
            add(book, reader_key(phase, arm, bucket, VIEWS), 1)
        elif self._has_room_for(origin.signal):
            # An implied exposure counts too, since one that is sent later is dropped as its repeat.
            add(book, reader_key(phase, arm, bucket, EVENTS + origin.signal), event.value)
        elif is_sent:
            add(book, oddity_key(phase, "too_many_signals"), 1)
        if not origin.tells_reader:  # the event named only its arm, so its bucket is random
            add(book, oddity_key(phase, "arm_alone"), 1)

    def _has_room_for(self, signal: str) -> bool:
        if signal in self._named_signals:
            return True
        if len(self._other_signals) < _MOST_OTHER_SIGNALS:
            self._other_signals.add(signal)
        return signal in self._other_signals


def _add_to_side(book: Book, bucket: int, event: CountedEvent, origin: Origin) -> None:
    """Add an event to its bucket on its side of the holdout.

    It is added only if the event's keys in the ledger include the total of that side.
    """
    held_out = origin.held_out
    signal = origin.signal
    if holdout.views_key(held_out) in event.accounts.sums:
        add(book, holdout.bucket_key(held_out, bucket, VIEWS), 1)
    elif holdout.event_keys(signal, held_out)[0] in event.accounts.sums:
        add(book, holdout.bucket_key(held_out, bucket, EVENTS + signal), event.value)
        add(book, holdout.bucketed_squares_key(signal, held_out), event.square)
