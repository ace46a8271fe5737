"""What the request said of the items that a page shows, in the form that receipts carry."""

from collections.abc import Collection

import msgspec
from msgspec import Struct

from pacerank.plan.plan import Plan
from pacerank.ranking.bounded import Bounded
from pacerank.ranking.served import ServedPage
from pacerank.sessions.request import Attributes, Session

_MOST_BYTES = 16 << 20  # the most bytes of attributes that are cached
_READ_JSON = msgspec.json.Decoder(Attributes | None).decode
_READ_PACKED = msgspec.msgpack.Decoder(Attributes | None).decode
_WRITE = msgspec.json.Encoder().encode


def picked(attributes: Attributes | None, names: Collection[str]) -> bytes:
    """The attributes that have these names, as JSON, since MessagePack cannot hold very large integers."""
    sent = (attributes or {}).items()
    chosen = {name: value for name, value in sent if name in names and value is not None}
    return _WRITE(chosen) if chosen else b""


def unpicked(data: bytes) -> Attributes:
    """The attributes that `picked` wrote."""
    return (_READ_JSON(data) or {}) if data else {}


class Shown(Struct, gc=False):
    """What receipts need of a page. `attributes`, `weights` and `lessons` are by slot.

    Each of `lessons` packs the item's key and its prediction of each signal in `learned`.
    """

    attributes: list[bytes]
    context: bytes
    surface: str | None
    first_slot: int
    weights: tuple[float, ...]
    learned: list[str]
    lessons: list[bytes] | None
    max_views: int


class ShownReader:
    """Makes the `Shown` of served pages, and caches the form of attributes that it has met."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._names = sorted(plan.attributes)
        self._context_keys = plan.context_keys
        self._learned = list(plan.learn)
        # What `picked` makes of an item's attributes, by their bytes as they were sent.
        self._by_sent = Bounded[bytes, bytes](_MOST_BYTES)

    def read(self, served: ServedPage) -> Shown:
        page = served.page
        request = page.request
        correction = page.correction if served.learned is not None else None
        # The shown items' attributes, or None if the quick reader did not read this request.
        known = page.shown_of(self._by_sent, self._read)
        return Shown(
            self._attributes(request, served.order) if known is None else known,
            picked(request.context, self._context_keys) if request.context else b"",
            request.surface,
            page.before + 1,
            page.weights,
            self._learned if correction else [],
            correction.lessons(served.order) if correction else None,
            request.max_views or 1,
        )

    def _attributes(self, request: Session, order: list[int]) -> list[bytes]:
        """The shown items' attributes, for a request that the careful reader read."""
        return [picked(request.items[index].attributes, self._names) for index in order]

    def _read(self, sent: bytes) -> bytes:
        # A map in MessagePack begins with a byte of 0x80 or more, and JSON never does.
        as_json = picked((_READ_PACKED if sent[0] >= 0x80 else _READ_JSON)(sent), self._names)
        self._by_sent.keep(sent, as_json, len(sent) + len(as_json))
        return as_json
