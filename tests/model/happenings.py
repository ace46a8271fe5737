"""The facts that the reference keeps: pages, events, and what each gave to a deal."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tests.model.rules import counts_on, is_observed, matches


class Item(NamedTuple):
    """One that was shown, or that an event was for. `yields` are by signal."""

    id: int | None
    attributes: dict
    yields: dict


@dataclass(eq=False)
class Happening:
    """`plan` and `deals` are those in force at its time. `arm` is a name in that plan's experiment."""

    time: float
    context: dict
    items: list
    plan: dict
    deals: dict
    billed: dict = field(default_factory=dict)  # by deal, the term whose row has it
    arm: str | None = None


@dataclass(eq=False, kw_only=True)
class Page(Happening):
    """`views` are those that any of its receipts has admitted."""

    request: dict
    id: str | None = None
    views: set = field(default_factory=set)

    @property
    def max_views(self):
        return self.request.get("max_views", 1)

    @property
    def is_cached(self):
        """Only receipts can tell of its views."""
        return self.plan["receipts"] and self.max_views > 1

    @property
    def sessions(self):
        """A page has one view, unless it is cached."""
        return min(len(self.views), self.max_views) if self.is_cached else 1


@dataclass(eq=False, kw_only=True)
class Event(Happening):
    """A late one has the `page` that it is of, and that page's time. A receipt tells the `slot`.

    It `is_logged` if it told its page, and `is_implied` if it is the exposure of an impression.
    If its receipt reported a smaller value `before`, it yields only the rise.
    """

    page: Page | None
    slot: int | None
    before: float = 0
    is_logged: bool = False
    is_implied: bool = False


class Delivery(NamedTuple):
    """What a page or an event gave to a deal that counted then.

    `parts` has the publisher and the yield of each item that matched, and `whole` is the yield of all
    items. `values` are those of `each` that it brought to light.
    """

    happening: Happening
    parts: list
    whole: float
    values: set


def delivery_to(c, happening):
    """None if the commitment does not count at that time or in that context."""
    if not counts_on(c, happening.plan, happening.time, happening.context):
        return None
    is_page = isinstance(happening, Page)
    signal = c["signal"]
    judged = []
    if is_page != is_observed(c):
        judged = [item for item in happening.items if signal in item.yields]
    parts = [
        (item.attributes.get("publisher"), item.yields[signal])
        for item in judged
        if matches(c["where"], item.attributes)
    ]
    if is_page:
        candidates = [item["attributes"] for item in happening.request["items"]]
    else:
        candidates = [item.attributes for item in judged]
    values = {each.get(c.get("each")) for each in candidates if matches(c["where"], each)}
    whole = sum(item.yields[signal] for item in judged)
    return Delivery(happening, parts, whole, values - {None})
