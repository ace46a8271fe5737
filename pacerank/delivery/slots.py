"""What became of each slot's items: how many were seen, and whether the clicks bear out its weight."""

import math
from collections.abc import Mapping
from itertools import takewhile
from operator import add as plus

from msgspec import Struct

from pacerank.delivery.stretches import SLOTS, Book, add
from pacerank.errors import quoted
from pacerank.plan.commitment import CLICK, IMPRESSION
from pacerank.plan.plan import Plan

MOST_SLOTS = 50  # of a surface
_LARGE = 1.3  # a factor
_BEYOND_CHANCE = 4.0  # standard deviations
_ITEM_ERROR = 1.0  # by which an item's true rate differs from its prediction, as a share of that
_ENOUGH_CLICKS = 20
_FAR_BELOW = 0.25  # of the rate of all slots
_SLOTS_IN_A_WARNING = 10


class Slot(Struct):
    """Of the items `ranked` in a slot this period, `seen` had an impression: `seen_share` of the `views`.

    A page has one view, unless it is cached. `weight_by_clicks` is the weight that would have foretold
    the slot's clicks, were that of the top slot with enough clicks right. It is null with no clicks.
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


class _Sums(Struct):
    """One slot's. `predicted` and `cached_predicted` are the clicks due from one view of each page."""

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
        if not self.cached:
            return 0.0
        return max(0.0, self.cached_predicted) * self.cached_views / self.cached

    @property
    def due(self) -> float:
        """The clicks that were predicted for all views."""
        return max(0.0, self.predicted - self.cached_predicted) + self.cached_due

    @property
    def rate(self) -> float:
        return max(0.0, self.clicks) / self.due


def event_key(signal: str, surface: str | None, slot: int) -> str | None:
    """Where the ledger adds up such events, if it does."""
    is_kept = slot <= MOST_SLOTS and signal in (IMPRESSION, CLICK)
    return _key(signal, surface, slot) if is_kept else None


def view_keys(surface: str | None, first_slot: int, slots: int) -> list[str]:
    """Where the ledger adds up the views of a cached page that fills these slots."""
    kept = range(first_slot, min(first_slot + slots, MOST_SLOTS + 1))
    return [_key("cached_views", surface, slot) for slot in kept]


class SlotTally:
    """Adds up pages: their number and their predicted clicks, by surface and first slot and length.

    Those that are cached are also added up by themselves.
    """

    def __init__(self) -> None:
        self._pages: dict[tuple[str | None, int, int, bool], tuple[int, list[float]]] = {}

    def add(
        self, surface: str | None, first_slot: int, clicks: list[float], is_cached: bool = False
    ) -> None:
        key = surface, first_slot, len(clicks), is_cached
        known = self._pages.get(key)
        self._pages[key] = (known[0] + 1, [*map(plus, known[1], clicks)]) if known else (1, clicks)

    def drain(self) -> Book:
        sums: Book = {}
        for (surface, first, _, is_cached), (pages, clicks) in self._pages.items():
            for slot, predicted in zip(range(first, MOST_SLOTS + 1), clicks):
                add(sums, _key("ranked", surface, slot), pages)
                add(sums, _key("predicted", surface, slot), predicted)
                if is_cached:
                    add(sums, _key("cached", surface, slot), pages)
                    add(sums, _key("cached_predicted", surface, slot), predicted)
        self._pages.clear()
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
        overall = _overall_rate(filled)
        anchor = _anchor(filled, overall)
        rows = [_row(surface, sums, anchor) for sums in filled]
        slots += rows
        if anchor and (wrong := [row for row, sums in zip(rows, filled) if _is_off(sums, overall)]):
            warnings.append(_warning(rows, wrong))
    return slots, warnings


def _filled(plan: Plan, book: Mapping[str, float], surface: str | None) -> list[_Sums]:
    names = ("ranked", "predicted", "cached", "cached_predicted", "cached_views", IMPRESSION, CLICK)
    columns = [_column(book, name, surface) for name in names]
    weight = plan.surface(surface).weight
    every = [_Sums(slot, weight(slot), *row) for slot, row in enumerate(zip(*columns), 1)]
    filled = [sums for sums in every if sums.ranked]
    if not any(sums.predicted for sums in filled):  # so all items are taken to be alike
        for sums in filled:
            sums.predicted = sums.ranked * sums.weight
            sums.cached_predicted = sums.cached * sums.weight
    return filled


def _overall_rate(filled: list[_Sums]) -> float:
    """Predictions that are all too high or too low are no fault of the slots, so each is set against this."""
    foretold = [sums for sums in filled if sums.due > 0]
    clicks = sum(max(0.0, sums.clicks) for sums in foretold)
    return clicks / sum(sums.due for sums in foretold) if foretold else 0.0


def _anchor(filled: list[_Sums], overall: float) -> _Sums | None:
    """The slot whose weight is taken to be right. One with few clicks would spoil all the others'."""
    usable = [sums for sums in filled if sums.weight > 0 and sums.due > 0 and sums.clicks > 0]
    usual = [sums for sums in usable if sums.rate >= _FAR_BELOW * overall]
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
    if (
        not sums.weight
    ):  # nothing was predicted for it, so its items are taken to be like the anchor's
        return anchor.weight * (sums.clicks / sums.views) / (anchor.clicks / anchor.views)
    return sums.weight * sums.rate / anchor.rate if sums.due > 0 else None


def _is_off(sums: _Sums, overall: float) -> bool:
    """Whether its clicks differ much from those expected, and by more than chance.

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
    deviations = 2 * abs(math.sqrt(got + 3 / 8) - math.sqrt(expected + 3 / 8))
    return deviations > _BEYOND_CHANCE * math.sqrt(dispersion)


def _warning(rows: list[Slot], wrong: list[Slot]) -> str:
    surface = rows[0].surface
    where = "" if surface is None else f" on the surface {quoted(surface)}"
    shown = _around(rows, wrong[0].slot)
    said = ", ".join(f"{row.weight:.2g}" for row in shown)
    found = ", ".join(_weight_text(row.weight_by_clicks) for row in shown)
    warning = (
        f"Clicks by slot{where} disagree with positions. From slot {shown[0].slot} on, the plan has "
        f"[{said}], and this period's clicks suggest [{found}]."
    )
    if silent := [row.slot for row in wrong if row.clicks <= 0]:
        warning += f" Slot {silent[0]} had no clicks at all, so check that they are reported."
    return warning


def _around(rows: list[Slot], slot: int) -> list[Slot]:
    """This slot and its neighbours, with no gap, since a feed's pages may leave some slots unfilled."""
    by_slot = {row.slot: row for row in rows}
    first = slot
    while first - 1 in by_slot:
        first -= 1
    first += (slot - first) // _SLOTS_IN_A_WARNING * _SLOTS_IN_A_WARNING
    unbroken = takewhile(by_slot.__contains__, range(first, first + _SLOTS_IN_A_WARNING))
    return [by_slot[number] for number in unbroken]


def _weight_text(weight: float | None) -> str:
    return "?" if weight is None else f"{weight:.2g}"


def _column(book: Mapping[str, float], column: str, surface: str | None) -> list[float]:
    return [book.get(_key(column, surface, slot), 0.0) for slot in range(1, MOST_SLOTS + 1)]


def _key(column: str, surface: str | None, slot: int) -> str:
    return f"{SLOTS}{column}:{slot}" + ("" if surface is None else f":{surface}")
