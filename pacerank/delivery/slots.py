"""What became of each slot's items: how many were seen, and whether the clicks bear out its weight."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from operator import add as plus

from msgspec import Struct

from pacerank.delivery.stretches import SLOTS, Book, add
from pacerank.errors import quoted
from pacerank.plan.commitment import CLICK, IMPRESSION
from pacerank.plan.plan import Plan

MOST_SLOTS = 50  # of a surface
_LARGE, _BEYOND_CHANCE = 1.3, 4.0  # a factor, and standard deviations


class Slot(Struct):
    """Of the items `ranked` in a slot this period, `seen` had an impression: `seen_share` of the `views`.

    A page has one view, unless it is cached. `weight_by_clicks` is the weight that would have foretold
    the slot's clicks, were the weight of the top slot with enough clicks right.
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
    slots, warnings = list[Slot](), list[str]()
    for name in (None, *plan.surfaces):
        columns: dict[str, dict[int, float]] = defaultdict(dict)
        for slot in range(1, MOST_SLOTS + 1):
            for column in ("ranked", "predicted", "cached", "cached_views", IMPRESSION, CLICK):
                columns[column][slot] = book.get(_key(column, name, slot), 0.0)
        ranked, clicks = {n: v for n, v in columns["ranked"].items() if v}, columns[CLICK]
        views = {n: ranked[n] - columns["cached"][n] + columns["cached_views"][n] for n in ranked}
        weights = {n: plan.surface(name).weight(n) for n in ranked}
        due = {n: columns["predicted"][n] for n in ranked}
        due = due if any(due.values()) else {n: ranked[n] * weights[n] for n in ranked}
        rates = {n: max(0.0, clicks[n]) / due[n] for n in ranked if due[n] > 0}
        top = next(iter(rates.values()), 0.0)
        own = [
            Slot(
                *(
                    name,
                    n,
                    weights[n],
                    round(pages),
                    round(views[n]),
                    round(columns[IMPRESSION][n]),
                ),
                *(min(1.0, columns[IMPRESSION][n] / (views[n] or 1)), clicks[n]),
                weights[n] * rates[n] / top if top and n in rates else None,
            )
            for n, pages in ranked.items()
        ]
        slots += own
        if any(_disagreements({n: due[n] for n in rates}, rates)):
            warnings.append(_warning(name, own))
    return slots, warnings


def _disagreements(due: dict[int, float], rates: dict[int, float]) -> Iterator[bool]:
    """Predictions that are all too high or too low are no fault of the slots, so each is set against
    the rate of all."""
    overall = sum(due[n] * rates[n] for n in due) / (sum(due.values()) or 1.0)
    for n in due if overall else ():
        got, expected = due[n] * rates[n], due[n] * overall
        # The square root of a count has a standard deviation of a half, whatever its size.
        is_sure = 2 * abs(math.sqrt(got + 3 / 8) - math.sqrt(expected + 3 / 8)) > _BEYOND_CHANCE
        yield is_sure and not 1 / _LARGE < got / expected < _LARGE


def _warning(surface: str | None, slots: list[Slot]) -> str:
    where = "" if surface is None else f" on the surface {quoted(surface)}"
    said = ", ".join(f"{slot.weight:.2g}" for slot in slots[:10])
    found = ", ".join(f"{slot.weight_by_clicks or 0:.2g}" for slot in slots[:10])
    return (
        f"Clicks by slot{where} disagree with positions. From slot {slots[0].slot} on, the plan has "
        f"[{said}], and this period's clicks suggest [{found}]."
    )


def _column(book: Mapping[str, float], column: str, surface: str | None) -> list[float]:
    return [book.get(_key(column, surface, slot), 0.0) for slot in range(1, MOST_SLOTS + 1)]


def _key(column: str, surface: str | None, slot: int) -> str:
    return f"{SLOTS}{column}:{slot}" + ("" if surface is None else f":{surface}")
