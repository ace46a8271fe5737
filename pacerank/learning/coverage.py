"""Decide what events are compared with: impressions where the site reports them, and else ranked slots.

An item is *tracked* if the site sends an impression whenever a reader sees it. A feed is *silent*
while events come without impressions.
"""

from collections import defaultdict

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from pacerank.arrays import Floats, Ints
from pacerank.learning.catalogue import Catalogue, rearranged
from pacerank.learning.feed import ALL, TRACKED, Feed
from pacerank.learning.sums import EVENTS, Keys, Sums, SurfaceSums
from pacerank.plan.periods import DAY

_FEWEST_IMPRESSIONS = 100.0  # a surface's reach is believed once it has had this many
# Impressions are not used until this many events show whether all items are tracked.
_FEWEST_EVENTS = 12.0
_UNTRACKED_AFTER = 3.0  # an item with this many more events than impressions is not tracked
_STRAY_SHARE = 0.05  # even if all items are tracked, this share of events may lack an impression
_EVENTS_REMEMBERED = 500.0  # `events` and `strays` are over about this many of the latest events
_FORGOTTEN_AFTER = 7 * DAY  # a surface that is unused for this long is forgotten


class Coverage(Struct):
    """Which surfaces and items have impressions that can be relied on.

    A surface's *reach* is the weight that is seen there for each unit of weight ranked. By item,
    `is_sighted` says that an impression has come, and `excess` counts its events beyond its
    impressions. Of the recent `events`, the `strays` were of items that never had an impression.
    `has_begun` turns true, for good, when exposure starts to be measured by what is seen.
    """

    feeds: dict[str, Feed] = {}
    is_sighted: Floats = field(default_factory=lambda: np.zeros(0))
    excess: Floats = field(default_factory=lambda: np.zeros(0))
    events: float = 0.0
    strays: float = 0.0
    has_begun: bool = False
    # Used where a surface's own reach is not known. It is at most 1, since one cached page with
    # many views says nothing of the others.
    usual_reach: float = 1.0

    def rearrange(self, sources: Ints) -> None:
        self.is_sighted = rearranged(self.is_sighted, sources)
        self.excess = rearranged(self.excess, sources)

    @property
    def rests_on_impressions(self) -> bool:
        return self.has_begun and any(
            feed.seen and not feed.is_silent for feed in self.feeds.values()
        )

    def is_tracked(self, rows: Ints) -> NDArray[np.bool_]:
        """Whether the site would send an impression of each of these items, if a reader saw it."""
        is_expected = (self.is_sighted[rows] > 0) | (not self._tracks_only_some)
        return np.asarray(is_expected & (self.excess[rows] < _UNTRACKED_AFTER))

    def reach(self, surface: str) -> float:
        return self._reach_of([self.feeds[surface]]) or self.usual_reach

    def judge(self, catalogue: Catalogue, batches: list[Sums], now: float) -> None:
        """Update the feeds and the items from one round's batches."""
        batches = [batch for batch in batches if batch.surfaces is not None]
        surfaces: dict[str, list[SurfaceSums]] = defaultdict(list)
        for batch in batches:
            for name, sums in (batch.surfaces or {}).items():
                surfaces[name].append(sums)
                self.feeds.setdefault(name, Feed(now)).fade(now)
        self.feeds = {
            name: feed for name, feed in self.feeds.items() if now - feed.time < _FORGOTTEN_AFTER
        }
        unplaced = sum(batch.unplaced for batch in batches)
        ranked = {
            name: sum(float(sums.ranked.columns.sum()) for sums in surfaces[name])
            for name in self.feeds
        }
        all_ranked = sum(ranked.values())
        for name, feed in self.feeds.items():
            # Events that name no surface are shared among the surfaces by the weight that each
            # ranked.
            share = ranked[name] / all_ranked if all_ranked else 1 / len(ranked)
            events = share * unplaced + sum(sums.events for sums in surfaces[name])
            feed.judge(events, sum(sums.impressions.counts.sum() for sums in surfaces[name]))
        working = {name: feed for name, feed in self.feeds.items() if not feed.is_silent}
        if working:
            self._judge_items(catalogue, batches)
        for name, feed in working.items():
            for sums in surfaces[name]:
                self._measure(catalogue, feed, sums)
        self.usual_reach = min(1.0, self._reach_of(list(self.feeds.values())) or self.usual_reach)
        impressions = sum(feed.impressions for feed in working.values())
        self.has_begun |= impressions >= _FEWEST_IMPRESSIONS and self.events >= _FEWEST_EVENTS

    @property
    def _tracks_only_some(self) -> bool:
        return self.strays > _UNTRACKED_AFTER + _STRAY_SHARE * self.events

    def _reach_of(self, feeds: list[Feed]) -> float | None:
        """The reach of these feeds together, or None if they have too little to tell it by."""
        ranked = sum(feed.ranked[TRACKED if self._tracks_only_some else ALL] for feed in feeds)
        if not ranked or sum(feed.impressions for feed in feeds) < _FEWEST_IMPRESSIONS:
            return None
        return float(sum(feed.seen for feed in feeds) / ranked)

    def _judge_items(self, catalogue: Catalogue, batches: list[Sums]) -> None:
        impressions = np.zeros(len(catalogue))
        by_signal: dict[str, Floats] = defaultdict(lambda: np.zeros(len(catalogue)))
        for batch in batches:
            for sums in (batch.surfaces or {}).values():
                _add_by_key(impressions, catalogue, sums.impressions.keys, sums.impressions.counts)
            for signal, rows in batch.events.items():
                _add_by_key(by_signal[signal], catalogue, rows.keys, rows.columns[:, EVENTS])
        events = np.max([np.zeros(len(catalogue)), *by_signal.values()], axis=0)
        self.is_sighted[impressions > 0] = 1
        self.excess = (self.excess + events - impressions).clip(0, _UNTRACKED_AFTER)
        kept = _EVENTS_REMEMBERED / max(_EVENTS_REMEMBERED, self.events)
        self.events = kept * self.events + float(events.sum())
        self.strays = kept * self.strays + float(events @ (1 - self.is_sighted))

    def _measure(self, catalogue: Catalogue, feed: Feed, sums: SurfaceSums) -> None:
        """Give the feed the weights ranked and seen, except impressions from its last silence."""
        rows = catalogue.rows_of(sums.ranked.keys)
        weights = sums.ranked.columns[:, 0]
        tracked = weights[rows >= 0] @ self.is_sighted[rows[rows >= 0]]
        impressions = sums.impressions
        is_new = impressions.page_times > feed.silent_until
        feed.measure(
            np.array([weights.sum(), tracked]),
            float(impressions.counts @ is_new),
            float(impressions.weights @ is_new),
        )


def _add_by_key(totals: Floats, catalogue: Catalogue, keys: Keys, amounts: Floats) -> None:
    rows = catalogue.rows_of(keys)
    np.add.at(totals, rows[rows >= 0], amounts[rows >= 0])
