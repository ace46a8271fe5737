"""Note what there is to learn from, and sum it for the learner."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pacerank.arrays import Floats
from pacerank.learning.sums import Keys, Newcomers, Singles, Sums, event_rows, shown_rows
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Chances
from pacerank.ranking.circumstance_notes import CircumstanceNotes
from pacerank.ranking.served import CountedEvent, Lesson, ServedPage
from pacerank.ranking.sights import Sights

_MOST_OFFERED = 20_000  # a batch with more offered items than this sends a weighted sample of them
_LONGEST_ID = 200  # characters of an id that are kept for reports


@dataclass
class Notes:
    """What has happened since the last batch was sent to the learner.

    Each of `events` is its item's key, how much of an event it counts as, its value, the logarithm
    of its prediction, and the time of its page.

    `showings` has a packed row for each item shown, and `offers` counts how often items were
    candidates. `newcomers` are the items that must be described to the learner. By key, each has a
    list of its id, its values of `by`, its offers and its predictions. `sights` notes impressions.
    """

    plan: Plan
    pages: int = 0
    showings: bytearray = field(default_factory=bytearray)
    offers: list[tuple[Keys, Singles]] = field(default_factory=list)
    newcomers: dict[int, list[Any]] = field(default_factory=dict)
    events: dict[str, list[tuple[int, float, float, float, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    sights: Sights = field(default_factory=Sights)
    circumstances: CircumstanceNotes | None = field(init=False)

    def __post_init__(self) -> None:
        self.circumstances = CircumstanceNotes(self.plan) if self.plan.learns_effects else None

    def __bool__(self) -> bool:
        return bool(self.pages or self.events or self.sights.impressions)

    def read_page(self, served: ServedPage) -> None:
        page = served.page
        correction = page.correction
        assert correction
        # All candidates of a batch's first page are described in full. That keeps the learner up to
        # date on the predictions of items that are never shown.
        correction.note_offers(page, self.newcomers, not self.pages)
        self.showings += correction.showings(served.order, page.weights)
        request = page.request
        weights = page.weights[: len(served.order)]
        self.sights.pages.append((request.surface, weights, request.max_views or 1))
        self.pages += 1
        if self.circumstances:
            self.circumstances.read_page(served)

    def read_events(self, events: Iterable[CountedEvent]) -> None:
        for event in events:
            if isinstance(lesson := event.lesson, Lesson):
                count, value = _count_and_value(event)
                row = (lesson.item, count, value, lesson.log_sent, event.time)
                self.events[lesson.signal].append(row)
                # `placed` counts the events whose surface is known.
                if lesson.surface is not None:
                    self.sights.placed[lesson.surface, lesson.signal] += 1
                if self.circumstances:
                    self.circumstances.read_event(lesson, count, value)
            elif lesson and event.value > 0:  # it is one impression, whatever its value
                self.sights.impressions.append((lesson, event.time))

    def showings_of(self, signal: int) -> tuple[Keys, Floats, Floats]:
        """For each item shown, in turn: its key, its slot's weight and its prediction."""
        rows = np.frombuffer(self.showings, np.uint64).reshape(-1, 1 + 2 * len(self.plan.learn))
        return rows[:, 0], rows[:, 1 + 2 * signal].view(float), rows[:, 2 + 2 * signal].view(float)

    def summed(self, now: float, rng: np.random.Generator, seen: Chances | None = None) -> Sums:
        """The batch for the learner.

        `seen` has, by surface, the learned chance that each slot is seen, in place of the plan's.
        """
        by = self.plan.learned_by
        arrivals = self.newcomers.values()
        keys = np.fromiter(self.newcomers, np.uint64, len(arrivals))
        values = np.array([newcomer[1] for newcomer in arrivals], np.uint64).reshape(
            len(arrivals), len(by)
        )
        newcomers = Newcomers(
            [str(newcomer[0])[:_LONGEST_ID] for newcomer in arrivals], keys, by, values
        )
        for number, name in enumerate(self.plan.learn):
            newcomers.sent[name] = np.array([newcomer[3][number] for newcomer in arrivals], float)
        offered, offers = map(
            np.concatenate, zip((keys[:0], np.zeros(0, np.float32)), *self.offers)
        )
        if len(offered) > _MOST_OFFERED:
            chances = np.minimum(1, offers * (_MOST_OFFERED / offers.sum()))
            kept = rng.random(len(offers)) < chances
            offered = offered[kept]
            offers = (offers / chances)[kept]
        offered = np.append(offered, keys)
        offers = np.append(offers, [newcomer[2] for newcomer in arrivals]).astype(np.float32)
        views = self.sights.views()
        shown = {
            name: shown_rows(*self.showings_of(signal), views)
            for signal, name in enumerate(self.plan.learn)
        }
        events = {}
        for name, event in self.events.items():
            items, counts, amounts, log_sent, times = zip(*event)
            events[name] = event_rows(
                np.array(items, np.uint64),
                np.array(counts),
                np.array(amounts),
                np.array(log_sent),
                np.array(times),
                now,
            )
        seeing = self.plan.seeing(seen or {})
        surfaces = self.sights.summed(seeing, self.showings_of(0)[0], now)
        unplaced = max(
            (self.sights.unplaced(name, len(rows)) for name, rows in self.events.items()), default=0
        )
        sums = Sums(now, self.pages, offered, offers, newcomers, shown, events, surfaces, unplaced)
        if self.circumstances:
            showings = {
                name: self.showings_of(signal) for signal, name in enumerate(self.plan.learn)
            }
            sums.circumstances = self.circumstances.summed(showings, self.sights, seeing, rng)
        return sums


def _count_and_value(event: CountedEvent) -> tuple[float, float]:
    """How much of an event this one counts as, and the part of its value that is above 0.

    A *rise* is when a receipt's signal, such as dwell, is reported again and has grown from b to a.
    A first report is a rise from 0, and is one whole event.

    If each rise were a whole event, one long read would look like a flood of short ones. So it is
    (a - b) / (a + b) of one. Then value² / count = a² - b², and a receipt's rises add as much to the
    variance as its largest value alone would.
    """
    before = max(event.before, 0.0)
    after = event.before + event.value
    if after <= before:
        return 1.0, 0.0
    return (after - before) / (after + before), after - before
