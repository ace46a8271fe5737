"""Note the circumstances of showings and of events, and sum them into cells for the learner.

A *cell* sums the showings or the events of one item in the same circumstances. Those have one
*column* for each `varying` attribute and each kind of audience. `labels` are the keys' texts.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pacerank.arrays import Floats
from pacerank.learning.circumstances import Cells, CircumstanceSums
from pacerank.learning.sums import Keys
from pacerank.plan.plan import Plan
from pacerank.plan.surface import NO_SURFACE
from pacerank.ranking.served import Lesson, ServedPage, Sighting
from pacerank.ranking.sights import Sights, decoded, weights_of

_LABELLED_PAGES = 20  # labels are read from only this many pages of a batch, to save time


@dataclass
class CircumstanceNotes:
    """The circumstances noted since the last batch.

    `shown` has the packed keys of each item shown. `events` has, by signal, each event's lesson,
    how much of an event it counts as, and its value.
    """

    plan: Plan
    shown: bytearray = field(default_factory=bytearray)
    events: dict[str, list[tuple[Lesson, float, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    labels: dict[int, str] = field(default_factory=dict)
    pages: int = 0

    @property
    def _columns(self) -> int:
        return len(self.plan.learned_varying) + len(self.plan.learned_when)

    def read_page(self, served: ServedPage) -> None:
        page = served.page
        assert page.correction and page.audiences
        self.shown += page.correction.circumstances(served.order)
        self.pages += 1
        if self.pages <= _LABELLED_PAGES:
            self.labels |= page.audiences.labels
            for index in served.order:
                self.labels |= page.kinds[index].labels

    def read_event(self, lesson: Lesson, count: float, value: float) -> None:
        if value > 0 and self._fits(lesson):
            self.events[lesson.signal].append((lesson, count, value))

    def of_showings(self) -> Keys:
        """The keys of the circumstances, by [showing, column]."""
        return np.frombuffer(self.shown, np.uint64).reshape(-1, self._columns)

    def summed(
        self,
        showings: dict[str, tuple[Keys, Floats, Floats]],
        sights: Sights,
        seeing: Plan,
        rng: np.random.Generator,
    ) -> CircumstanceSums:
        """Sum the notes into cells.

        `showings` has, by signal, each shown item's key, its slot's weight and its prediction.
        `sights` has the pages' surfaces and the impressions. `seeing` is the plan with the learned
        chances that slots are seen.
        """
        surfaces: dict[str, int] = {}
        surface_of_showings = sights.surfaces(surfaces).astype(np.int32)
        ranked = {}
        for signal, (items, weights, sent) in showings.items():
            cells = Cells(items, self.of_showings(), surface_of_showings, weights, weights * sent)
            ranked[signal] = cells.take(np.flatnonzero(sent >= 0)).summed(rng)
        seen = defaultdict(list)
        for signal, cells in self._impressions(sights, seeing, surfaces):
            seen[signal].append(cells)
        return CircumstanceSums(
            varying=self.plan.learned_varying,
            when=self.plan.learned_when,
            surfaces=list(surfaces),
            ranked=ranked,
            seen={signal: Cells.joined(parts).summed(rng) for signal, parts in seen.items()},
            events={signal: self._events(signal).summed(rng) for signal in self.events},
            labels=self.labels,
        )

    def _impressions(
        self, sights: Sights, seeing: Plan, surfaces: dict[str, int]
    ) -> Iterator[tuple[str, Cells]]:
        """The cells of the impressions, by signal. An unknown prediction counts as none."""
        by_surface = defaultdict(list)
        for sighting, _ in sights.impressions:
            if self._fits(sighting):
                by_surface[sighting.surface or NO_SURFACE].append(sighting)
        for name, sightings in by_surface.items():
            items, sent = decoded(sightings, list(self.plan.learn))
            weights = weights_of(sightings, seeing.surfaces.get(name, seeing.page))
            circumstances = self._keys_of(sightings)
            numbers = np.full(len(items), surfaces.setdefault(name, len(surfaces)), np.int32)
            for signal, predictions in sent.items():
                amounts = weights * np.nan_to_num(predictions)
                yield signal, Cells(items, circumstances, numbers, weights, amounts)

    def _events(self, signal: str) -> Cells:
        lessons = [lesson for lesson, _, _ in self.events[signal]]
        return Cells(
            items=np.array([lesson.item for lesson in lessons], np.uint64),
            circumstances=self._keys_of(lessons),
            surfaces=np.zeros(len(lessons), np.int32),
            weights=np.array([count for _, count, _ in self.events[signal]]),
            amounts=np.array([value for _, _, value in self.events[signal]]),
        )

    def _fits(self, lesson: Lesson | Sighting) -> bool:
        """Whether an event has this plan's columns of circumstances. One from just before an edit
        may not.
        """
        return len(lesson.circumstances) == 8 * self._columns

    def _keys_of(self, lessons: list[Lesson] | list[Sighting]) -> Keys:
        data = b"".join(lesson.circumstances for lesson in lessons)
        return np.frombuffer(data, np.uint64).reshape(-1, self._columns)
