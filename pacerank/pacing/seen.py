"""Learn the chance that each slot is seen, from the ledger's counts of items ranked and of impressions.

For slot s of a surface,

    chance[s] = (impressions[s] + k × prior[s]) / (due[s] + k)

`due[s]` counts the recent pages whose impressions have had time to come. A `Calibration` of the whole
surface says how many those are, and leaves out those from while the feed of impressions was silent.
A calibration is a running fit of events to pages, with a ratio and a delay. The prior is the
plan's `seen`, scaled by how the slot before has turned out, and weighs as much as k pages. Where
a cached page has many views, the prior is that many times higher, and weighs as much as k views.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats
from pacerank.delivery.progress import Count, Progress
from pacerank.delivery.slots import MOST_SLOTS, ranked_and_seen
from pacerank.pacing.observed_ratio import Calibration
from pacerank.plan.plan import Plan
from pacerank.plan.surface import NO_SURFACE, Chances, Surface

_PRIOR_PAGES = 4.0  # k
_MEMORY = 0.25  # periods, so that one period after a redesign, 2% of the old page is left
_ENOUGH_PAGES = 200.0  # with fewer recent pages than this, the memory is made longer
_LONGEST_MEMORY = 2.0  # periods
# A feed is *partial* if it reports the impressions of sold items only. It is taken to be so once
# those are seen 1.5 times as often as the best slot is, and to be whole again below 1.2.
_PARTIAL_FROM = 1.5
_WHOLE_FROM = 1.2
_BEYOND_CHANCE = 3.0  # standard deviations by which the impressions must pass that bound
_ENOUGH_IMPRESSIONS = 20.0  # a feed is taken to be whole again only on more than this many
# Workers are sent new chances when one has moved by more than this share of itself, and this amount.
_NOTABLE_SHARE = 0.02
_NOTABLE_AMOUNT = 0.002

PARTIAL_FEED = (
    "Impressions are arriving for some items only, so they cannot tell how often each slot is seen, "
    "and the plan's seen is used. Report the impressions of every item that is shown."
)


def _zeros() -> list[float]:
    return [0.0] * MOST_SLOTS


class _SurfaceSeen(Struct):
    """What is known of one surface's slots.

    `ranked` and `impressions` are the ledger's running sums by slot, as they were last read. The
    `recent_` lists are the same sums with old pages faded out. `feed` fits the impressions' delay.
    """

    ranked: list[float]
    impressions: list[float]
    recent_ranked: list[float] = field(default_factory=_zeros)
    recent_impressions: list[float] = field(default_factory=_zeros)
    feed: Calibration = field(default_factory=Calibration)
    chances: list[float] = []  # empty until an impression has come

    @property
    def is_silent(self) -> bool:
        return self.feed.estimate(1.0).silent

    @property
    def memory(self) -> float:
        """The periods in which old pages fade by a factor of e. It is longer if pages are few."""
        share_of_enough = max(self.recent_ranked) / _ENOUGH_PAGES
        return _MEMORY / min(1.0, max(share_of_enough, _MEMORY / _LONGEST_MEMORY))

    def observe(
        self, periods: float, ranked: list[float], impressions: list[float], guess: Surface
    ) -> None:
        """Take in the ledger's running sums. `guess` is the plan's surface, whose `seen` is the prior."""
        new_ranked = np.maximum(0.0, np.subtract(ranked, self.ranked))
        new_impressions = np.maximum(0.0, np.subtract(impressions, self.impressions))
        self.ranked = ranked
        self.impressions = impressions
        if not self.chances and self.is_silent:
            # Pages from before impressions were first reported say nothing.
            self.feed = Calibration()
            self.recent_ranked = _zeros()
        self._update_feed(periods, float(new_ranked.sum()), new_impressions)
        if not new_impressions.any():
            self.recent_ranked = (self.recent_ranked + new_ranked).tolist()
            return
        # Fade the slots' sums by as much as `feed` has just faded its own, which is not at all
        # during a silence.
        before = sum(self.recent_impressions)
        fade = max(0.0, self.feed.events - new_impressions.sum()) / before if before else 1.0
        self.recent_ranked = (fade * np.array(self.recent_ranked) + new_ranked).tolist()
        faded = fade * np.array(self.recent_impressions)
        self.recent_impressions = (faded + new_impressions).tolist()
        if any(self.recent_ranked):
            self.chances = self._estimate(guess)

    def _update_feed(self, periods: float, ranked: float, impressions: Floats) -> None:
        """Pass the new sums on to `feed`.

        One view of a page sends several impressions, so they count as one large event and not as
        many independent ones.
        """
        feed = self.feed
        total = float(impressions.sum())
        of_one_view = total / float(impressions.max()) if total else 0.0
        squares = feed.squares + total * of_one_view
        feed.observe(periods, feed.predicted + ranked, feed.observed + total, squares, self.memory)

    def _due(self) -> Floats:
        """By slot, the recent pages whose impressions have had time to come.

        While a feed is young, a long delay with high chances fits it as well as the truth does. So
        no delay is believed that would have a slot seen more often than it was ranked.
        """
        shares = np.array(self.recent_ranked) / sum(self.recent_ranked)
        busiest = int(np.argmax(self.recent_impressions))
        at_least = self.recent_impressions[busiest] / (shares[busiest] or 1.0)
        with_no_delay = self.feed.due[0]
        due = max(self.feed.estimate(1.0).due, min(at_least, with_no_delay))
        return np.asarray(due * shares)

    def _estimate(self, guess: Surface) -> list[float]:
        due = self._due()
        slots = max(
            int(np.flatnonzero(self.recent_ranked)[-1]) + 1, min(len(guess.seen or ()), MOST_SLOTS)
        )
        chances: list[float] = []
        busiest = int(np.argmax(self.recent_impressions))
        # The views of a page, which are above 1 only if pages are cached.
        views = max(1.0, self.recent_impressions[busiest] / (float(due[busiest]) or math.inf))
        prior_pages = _PRIOR_PAGES / views
        scale = views  # the previous slot's chance, divided by the plan's guess for that slot
        for slot, guessed in enumerate(guess.chances(slots)):
            # No prior is above the number of views, unless an earlier slot's chance is.
            prior = min(guessed * scale, max([views, *chances]))
            impressions = self.recent_impressions[slot] + prior_pages * prior
            chances.append(impressions / (float(due[slot]) + prior_pages))
            scale = chances[-1] / guessed if guessed else scale
        return chances


class _SoldItems(Struct):
    """How often the items of commitments that count what is seen were ranked, and were seen.

    Some sites report the impressions of those items alone. Their slots then seem to be seen far
    less often than those items are, and the feed `is_partial`.
    """

    ranked: float = 0.0
    seen: float = 0.0
    recent_ranked: float = 0.0
    recent_seen: float = 0.0
    is_partial: bool = False
    accounts: list[str] = []

    def observe(self, periods: float, plan: Plan, running: Mapping[str, float]) -> None:
        sold = [commitment for commitment in plan.commitments if commitment.counts_seen]
        counts = [Count.of(commitment, running) for commitment in sold]
        ranked = sum(count.amount for count in counts)
        seen = sum(count.observed for count in counts)
        accounts = [commitment.account for commitment in sold]
        if accounts == self.accounts:
            fade = math.exp(-periods / _MEMORY)
            self.recent_ranked = fade * self.recent_ranked + max(0.0, ranked - self.ranked)
            self.recent_seen = fade * self.recent_seen + max(0.0, seen - self.seen)
        self.ranked = ranked
        self.seen = seen
        self.accounts = accounts

    def judge(self, best_chance: float) -> None:
        """Set `is_partial`, by comparing the items' impressions with what the most seen slot would give."""
        most = best_chance * self.recent_ranked
        bound = _PARTIAL_FROM * most
        if self.recent_seen > bound + _BEYOND_CHANCE * math.sqrt(bound + 1):
            self.is_partial = True
        elif _ENOUGH_IMPRESSIONS < self.recent_seen < _WHOLE_FROM * most:
            self.is_partial = False


class SlotsSeen(Struct):
    """The chance that each slot of each surface is seen. It is part of the job's memory."""

    time: float = 0.0
    surfaces: dict[str, _SurfaceSeen] = {}
    sold: _SoldItems = field(default_factory=_SoldItems)

    @property
    def chances(self) -> Chances:
        """The chances by surface, for the surfaces that have had impressions. A partial feed gives none."""
        if self.sold.is_partial:
            return {}
        return {name: seen.chances for name, seen in self.surfaces.items() if seen.chances}

    def observe(self, plan: Plan, progress: Progress) -> None:
        """Take in what the ledger has gained since the last call."""
        since = self.time or progress.first_session or progress.now
        periods = max(0.0, progress.now - since) / plan.calendar.seconds
        known = self.surfaces
        self.time = progress.now
        self.surfaces = {}
        for name in (None, *plan.surfaces) if plan.counts_slots else ():
            ranked, impressions = ranked_and_seen(progress.running, name)
            surface = known.get(name or NO_SURFACE) or _from_this_period(progress, name)
            if any(ranked):
                surface.observe(periods, ranked, impressions, plan.surface(name))
                self.surfaces[name or NO_SURFACE] = surface
        self.sold.observe(periods, plan, progress.running)
        chances = [chance for surface in self.surfaces.values() for chance in surface.chances]
        if chances:
            self.sold.judge(max(chances))


def _from_this_period(progress: Progress, surface: str | None) -> _SurfaceSeen:
    """The state of a surface that is not in the job's memory. It counts from the start of the period."""
    ever = ranked_and_seen(progress.running, surface)
    ranked, impressions = np.subtract(ever, ranked_and_seen(progress.sums, surface)).tolist()
    return _SurfaceSeen(ranked, impressions)


def to_publish(learned: Chances, published: Chances) -> dict[str, list[float]]:
    """The chances to publish. Each surface keeps its published ones until they are notably off, so
    that noise makes no new versions of the snapshot.
    """

    def is_near(name: str) -> bool:
        if len(published.get(name, ())) != len(learned[name]):
            return False
        return np.allclose(published[name], learned[name], _NOTABLE_SHARE, _NOTABLE_AMOUNT)

    return {
        name: list(published[name])
        if is_near(name)
        else [float(f"{chance:.3g}") for chance in chances]
        for name, chances in learned.items()
    }
