"""Note by surface what was ranked and what readers saw of it, and sum that for the learner."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from pacerank.arrays import Floats
from pacerank.core import correct
from pacerank.learning.sums import Impressions, Keys, Rows, SurfaceSums, impression_rows
from pacerank.plan.plan import Plan
from pacerank.plan.surface import NO_SURFACE, Surface
from pacerank.ranking.served import Sighting

# Limits on the ratio of a slot's chance of being seen to the first slot's, so that no impression
# weighs too much or too little.
_LEAST_RELATIVE = 0.02
_MOST_RELATIVE = 4.0


@dataclass
class Sights:
    """What was ranked and seen since the last batch of sums for the learner.

    `pages` has each page's surface, the weights of its filled slots, and the most views that it may
    have. `impressions` has a `Sighting` of each item that a reader saw, with the time of its page.
    `placed` counts the events that said from which surface they are, by surface and signal.
    """

    pages: list[tuple[str | None, tuple[float, ...], int]] = field(default_factory=list)
    impressions: list[tuple[Sighting, float]] = field(default_factory=list)
    placed: Counter[tuple[str, str]] = field(default_factory=Counter)

    def summed(self, plan: Plan, shown: Keys, now: float) -> dict[str, SurfaceSums]:
        """Sum by surface.

        `shown` has the hashed ids of the pages' items in turn. `plan` gives each slot's chance of
        being seen.
        """
        numbers: dict[str, int] = {}
        of_slots = self.surfaces(numbers)
        weights = np.array([weight for _, weights, _ in self.pages for weight in weights])
        impressions = defaultdict(list)
        for impression in self.impressions:
            impressions[impression[0].surface or NO_SURFACE].append(impression)
        events: dict[str, int] = defaultdict(int)
        for (name, _), count in self.placed.items():
            events[name] = max(events[name], count)
        sums = {}
        for name in sorted({*numbers, *impressions, *events}):
            is_here = of_slots == numbers.get(name, -1)
            ranked = Rows(shown[is_here], weights[is_here, None]).summed()
            seen = _summed(impressions[name], plan.surfaces.get(name, plan.page), plan, now)
            sums[name] = SurfaceSums(ranked, seen, events[name])
        return sums

    def surfaces(self, numbers: dict[str, int]) -> Floats:
        """For each item shown, in turn, the number of its surface. New surfaces are added to `numbers`."""
        names = (name or NO_SURFACE for name, _, _ in self.pages)
        return self._by_slot([numbers.setdefault(name, len(numbers)) for name in names])

    def views(self) -> Floats:
        """For each item shown, in turn, the most views that its page may have."""
        return self._by_slot([views for _, _, views in self.pages])

    def unplaced(self, signal: str, events: int) -> int:
        """How many of a signal's events did not say from which surface they are."""
        return events - sum(count for (_, name), count in self.placed.items() if name == signal)

    def _by_slot(self, by_page: list[int]) -> Floats:
        slots = np.array([len(weights) for _, weights, _ in self.pages], int)
        return np.repeat(np.array(by_page, float), slots)


def _summed(
    impressions: list[tuple[Sighting, float]], surface: Surface, plan: Plan, now: float
) -> Impressions:
    sightings = [sighting for sighting, _ in impressions]
    keys, sent = decoded(sightings, list(plan.learn))
    times = np.array([time for _, time in impressions])
    return impression_rows(keys, weights_of(sightings, surface), sent, times, now)


def weights_of(sightings: list[Sighting], surface: Surface) -> Floats:
    """The weight of each impression, given that the reader saw its slot.

    A slot's weight already allows for the chance that it is seen, so that is divided out:

        weight = the slot's weight × chance(slot 1) / chance(the slot)
    """
    chances = np.array(surface.seen or (1.0,))
    relative = np.clip(chances / max(chances[0], 1e-9), _LEAST_RELATIVE, _MOST_RELATIVE)
    relative[0] = 1.0
    places = np.array([min(sighting.slot, len(chances)) - 1 for sighting in sightings], int)
    return np.asarray(np.array([sighting.weight for sighting in sightings]) / relative[places])


def decoded(sightings: list[Sighting], signals: list[str]) -> tuple[Keys, dict[str, Floats]]:
    """The sightings' item keys, and by signal their predictions: 0 for none, and NaN if not known."""
    keys = np.zeros(len(sightings), np.uint64)
    sent = {signal: np.full(len(sightings), np.nan) for signal in signals}
    alike = defaultdict(list)
    for number, sighting in enumerate(sightings):
        alike[tuple(sighting.predicted)].append(number)
    for predicted, numbers in alike.items():
        # A sighting's `item` is its key, and then the logarithm of each prediction as a whole
        # number of steps. `LOG_STEPS` steps make 1.
        layout = np.dtype([("key", "<u8"), ("steps", "<i2", (len(predicted),))])
        items = np.frombuffer(b"".join(sightings[number].item for number in numbers), layout)
        keys[numbers] = items["key"]
        for signal, steps in zip(predicted, items["steps"].T):
            if signal in sent:
                predictions = np.exp(steps / correct.LOG_STEPS)
                sent[signal][numbers] = predictions * (steps != correct.NO_PREDICTION)
    return keys, sent
