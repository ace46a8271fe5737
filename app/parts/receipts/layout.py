"""What a receipt holds, and in which bytes."""

import math
import secrets
import struct

import msgspec
import numpy as np
from msgspec import Struct

from app.parts.receipts.seal import NONCE, RejectedError, Seal
from pacerank.core import correct
from pacerank.ranking.shown import Shown
from pacerank.store.bits import BITS

# A receipt's nonce is its *series*, a random prefix that many receipts share, and then two bytes of
# *offset*, which number it within that series. Its content is, in order:
# - the slot and its weight;
# - what all receipts of a page share: time, lasts, holdout, kind, and the lengths of `page` and
#   `lesson`;
# - `page`, `lesson` and `item`, and then zeros as padding.
_COMMON = struct.Struct("<dI?BIB")
_NUMBERS = struct.Struct("<Id" + _COMMON.format[1:])
# The kinds of page. A release that knows no cached pages takes any kind but 0 for a dry run, and
# rejects the receipt. That is intended: it would otherwise count the receipt without regard to its
# views, and so could pass their limit.
_PLAIN = 0
_DRY_RUN = 1
_CACHED = 2
_PAGE_ID = 8  # bytes


class Receipt(Struct, gc=False):
    """All that is needed to count an event.

    It carries attributes' values, and not the numbers that a plan gave them, so that it stays valid
    through an edit.

    No two receipts have the same `series` and `offset`. A receipt `lasts` for that many seconds
    from the `time` of its page. `page` is a packed `PageFacts`, and `item` has the attributes that
    the plan read, packed.

    If the plan learned, `lesson` begins with the item's key in 8 bytes, and then the logarithm of
    its prediction for each learned signal in 2. The rest of `lesson` is the page's trace, if it has
    one, which an earlier release ignores.
    """

    series: bytes
    offset: int
    time: float
    lasts: int
    slot: int
    weight: float
    holdout: bool
    page: bytes
    lesson: bytes
    item: bytes


class CachedPage(Struct, array_like=True, frozen=True, gc=False):
    """A page that is shown many times. It fills this many `slots`, starting at `first_slot`."""

    id: bytes
    max_views: int
    first_slot: int
    slots: int


class PageFacts(Struct, array_like=True, omit_defaults=True, gc=False):
    """What a receipt says about its page. A later release may add fields at the end.

    `plan` is the tag of the plan that ranked the page. Receipts of 0.2 lack it. A page that is not
    `cached` is written without that field, so that its facts end with the tag.
    """

    surface: str | None = None
    context: bytes = b""
    learned: list[str] = []
    plan: bytes = b""
    cached: CachedPage | None = None


_WRITE = msgspec.msgpack.Encoder().encode
page_facts = msgspec.msgpack.Decoder(PageFacts).decode


class ReceiptLayout:
    """Packs and seals receipts, and opens and unpacks them. They expire after `lasts` seconds."""

    def __init__(self, lasts: float) -> None:
        self._lasts = min(math.ceil(lasts), 2**32 - 1)
        self._nonces = b""
        self._used = 0  # how many bytes of `_nonces` are used up

    def issue(
        self,
        seal: Seal,
        shown: Shown,
        plan: bytes,
        now: float,
        held_out: bool,
        trace: bytes,
        dry_run: bool,
    ) -> list[str]:
        """A sealed receipt for each item shown. `plan` is the tag that identifies the plan."""
        items = shown.attributes
        lessons = shown.lessons
        slot = shown.first_slot
        facts: tuple[object, ...] = (shown.surface, shown.context, shown.learned, plan)
        kind = _PLAIN
        if shown.max_views > 1:
            facts += (CachedPage(secrets.token_bytes(_PAGE_ID), shown.max_views, slot, len(items)),)
            kind = _CACHED
        if dry_run:
            kind = _DRY_RUN
        page = _WRITE(facts)
        lesson_length = len(trace) + (len(lessons[0]) if lessons else 0)
        common = _COMMON.pack(now, self._lasts, held_out, kind, len(page), lesson_length) + page
        nonces = self._take_nonces(len(items))
        return seal.close(nonces, slot, shown.weights, common, lessons, trace, items)

    def read(self, seal: Seal, text: str, now: float) -> Receipt:
        nonce, data = seal.open(text)
        slot, weight, time, lasts, holdout, kind, page_length, lesson_length = _NUMBERS.unpack_from(
            data
        )
        if kind not in (_PLAIN, _CACHED):
            raise RejectedError("dry_run")
        if now - time >= lasts or now - time >= self._lasts:
            raise RejectedError("expired")
        page_end = _NUMBERS.size + page_length
        page = data[_NUMBERS.size : page_end]
        item = data[page_end + lesson_length :].rstrip(b"\0")
        offset = int.from_bytes(nonce[-2:])
        return Receipt(
            nonce[:-2],
            offset,
            time,
            lasts,
            slot,
            weight,
            holdout,
            page,
            data[page_end : page_end + lesson_length],
            item,
        )

    def _take_nonces(self, count: int) -> bytes:
        size = count * NONCE
        while self._used + size > len(self._nonces):
            self._nonces = self._nonces[self._used :] + _new_series()
            self._used = 0
        start = self._used
        self._used += size
        return self._nonces[start : self._used]


def _new_series() -> bytes:
    """The nonces of a new series, which are as many as one of the store's bitmaps has bits.

    The offsets come in a random order, so that two receipts do not reveal how many pages were
    served between them.
    """
    nonces = np.empty(BITS, [("series", f"V{NONCE - 2}"), ("offset", ">u2")])
    nonces["series"] = np.void(secrets.token_bytes(NONCE - 2))
    nonces["offset"] = np.random.default_rng().permutation(BITS)
    return nonces.tobytes()


def lesson_size(page: PageFacts) -> int:
    """Where in a receipt's `lesson` its trace begins."""
    return 8 + 2 * len(page.learned) if page.learned else 0


def read_lesson(lesson: bytes, place: int) -> tuple[int, float]:
    """The item's key, and the logarithm of its prediction for the learned signal at index `place`.

    The logarithm is stored as a whole number of `steps`, with `LOG_STEPS` of them to 1.
    """
    key, steps = struct.unpack_from(f"<Q{2 * place}xh", lesson)
    return key, -math.inf if steps == correct.NO_PREDICTION else steps / correct.LOG_STEPS
