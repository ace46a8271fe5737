"""Counts impressions and clicks by slot, and checks the plan's slot weights against the clicks.

The *anchor* is the slot whose weight is taken to be right. A *shuffled* page is one that an
experiment's arm put in a random order. A *pin* is an item that the request fixed in a slot.
"""

import math
from array import array
from collections.abc import Iterable, Mapping
from itertools import takewhile

import numpy as np
from msgspec import Struct

from pacerank.delivery.stretches import SLOTS, Book, add
from pacerank.errors import plain, quoted
from pacerank.plan.commitment import CLICK, IMPRESSION
from pacerank.plan.plan import Plan

MOST_SLOTS = 50  # only this many slots of each surface are counted
_LARGE = 1.3  # a slot looks wrong only if its clicks are off by at least this factor
_BEYOND_CHANCE = 4.0  # and by more than this many standard deviations
# How far an item's true rate is assumed to be from its prediction, as a share of it.
_ITEM_ERROR = 1.0
_ENOUGH_CLICKS = 20  # for a slot to be the anchor
_FAR_BELOW = 0.25  # a slot whose rate is below this share of all slots' rate cannot be the anchor
_SLOTS_IN_A_WARNING = 10
_SHUFFLED = "shuffled_"  # the prefix of the columns that count only the pages of a random arm
_ENOUGH_SHUFFLED = 100  # clicks on shuffled pages that the anchor needs; other slots need half
_MOSTLY_UNPINNED = 0.02  # the largest share of a slot's shuffled pages that may have a pin there


class Slot(Struct):
    """One slot's figures for this period.

    Of the items `ranked` in the slot, `seen` had an impression, which is `seen_share` of the
    `views`. A page has one view, unless it is cached. `weight_by_clicks` is the weight that would
    have predicted the slot's clicks, if the weight of the top slot with enough clicks is right. It
    is null with no clicks. If `shuffled` is true, it comes only from pages in a random order.
    Otherwise it relies on the items' predictions.
    """

    surface: str | None
    slot: int
    weight: float
    ranked: int
    views: int
    seen: int
    seen_share: float
    clicks: float
    weight_by_clicks: float | None
    shuffled: bool = False


class _Sums(Struct):
    """One slot's sums. `predicted` and `cached_predicted` are clicks, for one view of each page.

    `ranked` counts the pages that filled the slot, and `cached` those of them that were cached.
    """

    slot: int
    weight: float
    ranked: float
    predicted: float
    cached: float
    cached_predicted: float
    cached_views: float
    impressions: float
    clicks: float

    @property
    def views(self) -> float:
        return self.ranked - self.cached + self.cached_views

    @property
    def cached_due(self) -> float:
        """The clicks that were predicted for all views of cached pages."""
        if not self.cached:
            return 0.0
        return max(0.0, self.cached_predicted) * self.cached_views / self.cached

    @property
    def due(self) -> float:
        """The clicks that were predicted for all views."""
        return max(0.0, self.predicted - self.cached_predicted) + self.cached_due

    @property
    def rate(self) -> float:
        """The clicks for each click that was predicted."""
        return max(0.0, self.clicks) / self.due


def event_key(signal: str, surface: str | None, slot: int) -> str | None:
    """The ledger's key for a signal's events in a slot, or None if those are not counted by slot."""
    is_kept = slot <= MOST_SLOTS and signal in (IMPRESSION, CLICK)
    return _key(signal, surface, slot) if is_kept else None


def shuffled_click_keys(surface: str | None, slot: int) -> list[str]:
    """The further keys of the ledger under which a click on a shuffled page is counted."""
    return [_key(_SHUFFLED + CLICK, surface, slot)] if slot <= MOST_SLOTS else []


def view_keys(
    surface: str | None, first_slot: int, slots: int, shuffled: bool = False
) -> list[str]:
    """The ledger's keys for the views of a cached page that fills these slots."""
    kept = range(first_slot, min(first_slot + slots, MOST_SLOTS + 1))
    column = _SHUFFLED + "cached_views" if shuffled else "cached_views"
    return [_key(column, surface, slot) for slot in kept]


class SlotTally:
    """Adds up, for each slot, the pages that filled it and the clicks that were predicted for it.

    Cached pages are also added up separately. A tally of `shuffled` pages uses keys of its own.
    """

    def __init__(self, shuffled: bool = False) -> None:
        self._kind = _SHUFFLED if shuffled else ""
        self._pins: Book = {}
        # Each page's predicted clicks, end to end, by the page's shape. Summing them all at once in
        # `drain` is quicker than summing as they come.
        self._clicks: dict[tuple[str | None, int, int, bool], array[float]] = {}

    def add(
        self, surface: str | None, first_slot: int, clicks: list[float], is_cached: bool = False
    ) -> None:
        key = surface, first_slot, len(clicks), is_cached
        if key not in self._clicks:
            self._clicks[key] = array("d")
        self._clicks[key].fromlist(clicks)

    def add_pins(self, surface: str | None, slots: Iterable[int]) -> None:
        for slot in slots:
            if slot <= MOST_SLOTS:
                add(self._pins, _key(self._kind + "pinned", surface, slot), 1)

    def drain(self) -> Book:
        """The sums since the last call, by the ledger's keys. The tally then starts again."""
        sums = self._pins
        self._pins = {}
        for (surface, first, slots, is_cached), of_pages in self._clicks.items():
            if not slots:
                continue
            pages = len(of_pages) // slots
            clicks = np.frombuffer(of_pages).reshape(pages, slots).sum(axis=0).tolist()
            for slot, predicted in zip(range(first, MOST_SLOTS + 1), clicks):
                add(sums, _key(self._kind + "ranked", surface, slot), pages)
                add(sums, _key(self._kind + "predicted", surface, slot), predicted)
                if is_cached:
                    add(sums, _key(self._kind + "cached", surface, slot), pages)
                    add(sums, _key(self._kind + "cached_predicted", surface, slot), predicted)
        self._clicks.clear()
        return sums


def ranked_and_seen(
    book: Mapping[str, float], surface: str | None
) -> tuple[list[float], list[float]]:
    """By slot from the first, the pages that were ranked and the impressions that came back.

    A cached page is ranked once and has an impression for each view, so the second can be the larger.
    """
    return _column(book, "ranked", surface), _column(book, IMPRESSION, surface)


def slots_of(plan: Plan, book: Mapping[str, float]) -> tuple[list[Slot], list[str]]:
    """The slots that were filled, and a warning for each surface whose `positions` look wrong."""
    slots: list[Slot] = []
    warnings: list[str] = []
    for surface in (None, *plan.surfaces):
        filled = _filled(plan, book, surface)
        shuffled = _shuffled(plan, book, surface)
        rows, wrong = _by_shuffles(surface, filled, shuffled) or _by_predictions(surface, filled)
        slots += rows
        if wrong:
            warnings.append(_warning(rows, wrong))
    return slots, warnings


def _by_predictions(surface: str | None, filled: list[_Sums]) -> tuple[list[Slot], list[Slot]]:
    """Every slot's row, and those whose weight looks wrong."""
    overall = _overall_rate(filled)
    anchor = _anchor(filled, overall)
    rows = [_row(surface, sums, anchor) for sums in filled]
    return rows, [row for row, sums in zip(rows, filled) if anchor and _is_off(sums, overall)]


def _by_shuffles(
    surface: str | None, filled: list[_Sums], shuffled: list[_Sums]
) -> tuple[list[Slot], list[Slot]] | None:
    """Like `_by_predictions`, from the shuffled pages. None if those have too few clicks.

    On shuffled pages a prediction is as likely to be wrong in one slot as in another, so its errors
    cancel. A slot that is pinned, or has too few shuffled clicks, is still judged from all pages,
    against the same anchor.
    """
    overall = _overall_rate(shuffled)
    anchor = _anchor(shuffled, overall)
    well_shuffled = {
        sums.slot: sums
        for sums in shuffled
        if max(sums.clicks, sums.due * overall) >= _ENOUGH_SHUFFLED / 2
    }
    if anchor is None or anchor.clicks < _ENOUGH_SHUFFLED or len(well_shuffled) < 2:
        return None
    by_slot = {sums.slot: sums for sums in filled if sums.due > 0 and sums.clicks > 0}
    overall_of_all = _overall_rate(filled)
    rows = []
    wrong = []
    for sums in filled:
        row = _row(surface, sums, by_slot.get(anchor.slot))
        if at_random := well_shuffled.get(sums.slot):
            row.weight_by_clicks = _weight_by_clicks(at_random, anchor)
            row.shuffled = True
            is_wrong = _is_off(at_random, overall)
        else:
            # Bad predictions could explain too few clicks, but not a slot with no clicks at all.
            is_wrong = sums.clicks <= 0 and _is_off(sums, overall_of_all)
        rows.append(row)
        if is_wrong:
            wrong.append(row)
    return rows, wrong


def _shuffled(plan: Plan, book: Mapping[str, float], surface: str | None) -> list[_Sums]:
    """The sums of the slots whose items were chosen at random.

    There are none if the surface has a hard rule of variety, since that affects every slot.
    """
    if any(rule.hard for rule in plan.surface(surface).variety):
        return []
    pinned = _column(book, _SHUFFLED + "pinned", surface)
    filled = _filled(plan, book, surface, _SHUFFLED)
    return [sums for sums in filled if pinned[sums.slot - 1] <= _MOSTLY_UNPINNED * sums.ranked]


def _filled(
    plan: Plan, book: Mapping[str, float], surface: str | None, kind: str = ""
) -> list[_Sums]:
    """The sums of each slot that any page filled. `kind` is a prefix of the ledger's keys."""
    names = ("ranked", "predicted", "cached", "cached_predicted", "cached_views", IMPRESSION, CLICK)
    columns = [_column(book, kind + name, surface) for name in names]
    weight = plan.surface(surface).weight
    every = [_Sums(slot, weight(slot), *row) for slot, row in enumerate(zip(*columns), 1)]
    filled = [sums for sums in every if sums.ranked]
    # With no predictions of clicks, all items are taken to be alike.
    if not any(sums.predicted for sums in filled):
        for sums in filled:
            sums.predicted = sums.ranked * sums.weight
            sums.cached_predicted = sums.cached * sums.weight
    return filled


def _overall_rate(filled: list[_Sums]) -> float:
    """Clicks over predicted clicks, in all slots together.

    Each slot is compared with this, since predictions that are all too high or too low are no fault
    of the slots.
    """
    foretold = [sums for sums in filled if sums.due > 0]
    clicks = sum(max(0.0, sums.clicks) for sums in foretold)
    return clicks / sum(sums.due for sums in foretold) if foretold else 0.0


def _anchor(filled: list[_Sums], overall: float) -> _Sums | None:
    """The *anchor*: the slot whose weight is taken to be right, and that the others are set against.

    It is the top slot with enough clicks, since noise in the anchor would spoil every other weight.
    """
    usable = [sums for sums in filled if sums.weight > 0 and sums.due > 0 and sums.clicks > 0]
    usual = [sums for sums in usable if sums.rate >= _FAR_BELOW * overall]
    # While clicks are few, a quarter of the busiest slot's is enough.
    enough = min(_ENOUGH_CLICKS, max((sums.clicks for sums in usual), default=0.0) / 4)
    return next((sums for sums in usual if sums.clicks >= enough), None)


def _row(surface: str | None, sums: _Sums, anchor: _Sums | None) -> Slot:
    return Slot(
        surface=surface,
        slot=sums.slot,
        weight=sums.weight,
        ranked=round(sums.ranked),
        views=round(sums.views),
        seen=round(sums.impressions),
        seen_share=min(1.0, sums.impressions / max(1.0, sums.views)),
        clicks=sums.clicks,
        weight_by_clicks=_weight_by_clicks(sums, anchor) if anchor else None,
    )


def _weight_by_clicks(sums: _Sums, anchor: _Sums) -> float | None:
    if sums.clicks <= 0 or not sums.views:
        return None
    if not sums.weight:
        # Nothing was predicted for this slot, so its items are taken to be like the anchor's.
        return anchor.weight * (sums.clicks / sums.views) / (anchor.clicks / anchor.views)
    return sums.weight * sums.rate / anchor.rate if sums.due > 0 else None


def _is_off(sums: _Sums, overall: float) -> bool:
    """Whether a slot's clicks differ much from those expected, and by more than chance.

    All views of a cached page show the same item, and so share the error of its prediction:

        variance = expected + (item error × expected from cached pages)² / cached pages
    """
    if sums.weight and not sums.due:
        return False  # its items came with no predictions
    got = max(0.0, sums.clicks)
    expected = sums.due * overall
    if expected / _LARGE < got < expected * _LARGE:
        return False
    dispersion = 1.0  # variance / expected
    if sums.cached_due:
        dispersion += (_ITEM_ERROR * sums.cached_due * overall) ** 2 / sums.cached / expected
    # The square root of a count has a standard deviation of a half, whatever its size.
    # Adding 3/8 (Anscombe's transform) keeps that nearly true of small counts.
    deviations = 2 * abs(math.sqrt(got + 3 / 8) - math.sqrt(expected + 3 / 8))
    return deviations > _BEYOND_CHANCE * math.sqrt(dispersion)


def _warning(rows: list[Slot], wrong: list[Slot]) -> str:
    surface = rows[0].surface
    where = "" if surface is None else f" on the surface {quoted(surface)}"
    shown = _around(rows, wrong[0].slot)
    planned = ", ".join(plain(row.weight, 2) for row in shown)
    of_one_kind = (
        row.weight_by_clicks if row.shuffled or not wrong[0].shuffled else None for row in shown
    )
    found = ", ".join(map(_weight_text, of_one_kind))
    pages = " on shuffled pages" if wrong[0].shuffled else ""
    warning = (
        f"Clicks by slot{where} disagree with positions. From slot {shown[0].slot} on, the plan has "
        f"[{planned}], and this period's clicks{pages} suggest [{found}]."
    )
    if silent := [row.slot for row in wrong if row.clicks <= 0]:
        warning += f" Slot {silent[0]} had no clicks at all, so check that they are reported."
    return warning


def _around(rows: list[Slot], slot: int) -> list[Slot]:
    """The slots to show in a warning about this one: up to ten consecutive ones that include it.

    They stop at any gap, since a feed's pages may leave some slots unfilled.
    """
    by_slot = {row.slot: row for row in rows}
    first = slot
    while first - 1 in by_slot:
        first -= 1
    first += (slot - first) // _SLOTS_IN_A_WARNING * _SLOTS_IN_A_WARNING
    unbroken = takewhile(by_slot.__contains__, range(first, first + _SLOTS_IN_A_WARNING))
    return [by_slot[number] for number in unbroken]


def _weight_text(weight: float | None) -> str:
    return "?" if weight is None else plain(weight, 2)


def _column(book: Mapping[str, float], column: str, surface: str | None) -> list[float]:
    return [book.get(_key(column, surface, slot), 0.0) for slot in range(1, MOST_SLOTS + 1)]


def _key(column: str, surface: str | None, slot: int) -> str:
    return f"{SLOTS}{column}:{slot}" + ("" if surface is None else f":{surface}")
