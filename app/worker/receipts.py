"""Issue a receipt for each item shown, and read one that comes back with an event."""

import math
import secrets
import struct
from collections.abc import Iterable
from functools import lru_cache
from itertools import count, repeat

import msgspec
import numpy as np
from msgspec import Struct

from app.worker.keyring import Keyring
from app.worker.seal import NONCE, RejectedError, Seal, padded_size
from pacerank.core import lookup
from pacerank.ranking.page import Result
from pacerank.store.claims import BITS

# The nonce is the series and the offset. The content is the fields of `Receipt` from `time` to `holdout`,
# whether it is a dry run's, and the lengths of `page` and `lesson`. Then come those and `item`, and zeros.
_NUMBERS = struct.Struct("<dIId??IB")
_LARGEST_ALIKE = (
    1_000  # bytes; beyond it, one long receipt does not lengthen the others of its page
)


class Receipt(Struct, gc=False):
    """All that an event needs to be counted. It carries values, and no numbers that a plan gave them,
    so that it outlives an edit.

    Its `series` and `offset` are given once. It `lasts` so many seconds from the `time` of its page. `page`
    is a packed `PageFacts`, and `item` has the attributes that the plan read, as `picked` writes them.
    `lesson` is empty unless the plan learned; see `Correction.lessons`.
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


class PageFacts(Struct, array_like=True, omit_defaults=True, gc=False):
    """A later release may add fields at the end."""

    surface: str | None = None
    context: bytes = b""
    learned: list[str] = []


_WRITE = msgspec.msgpack.Encoder().encode
page_facts = msgspec.msgpack.Decoder(PageFacts).decode


class Receipts:
    def __init__(self, keyring: Keyring, lasts: float) -> None:
        self.keyring, self._lasts = keyring, min(math.ceil(lasts), 2**32 - 1)
        self._offsets: list[bytes] = []
        self._series, self._given = b"", BITS

    def issue(self, seal: Seal, result: Result, now: float, dry_run: bool) -> list[str]:
        """Those of one page all get the same length, so that it tells no item from another."""
        shown = result.shown
        assert shown
        items, page = (
            shown.attributes,
            _WRITE(PageFacts(shown.surface, shown.context, shown.learned)),
        )
        lessons, lesson = (
            shown.lessons or repeat(b""),
            len(shown.lessons[0]) if shown.lessons else 0,
        )
        nonces = self._nonces(len(items))
        columns: tuple[Iterable[object], ...] = (
            *(repeat(now), repeat(self._lasts)),
            *(count(shown.first_slot), shown.weights),
            *(repeat(result.held_out), repeat(dry_run), repeat(len(page)), repeat(lesson)),
            *(repeat(page), lessons, items),
        )
        layout = _layout(len(page), lesson, max(map(len, items), default=0))
        if layout.size <= _LARGEST_ALIKE:
            return seal.close(nonces, map(layout.pack, *columns), layout.size)
        own = (
            _layout(len(page), lesson, len(item)).pack(*row)
            for item, row in zip(items, zip(*columns))
        )
        return [seal.close([n], [each], len(each))[0] for n, each in zip(nonces, own)]

    def read(self, seal: Seal, text: str, now: float) -> Receipt:
        nonce, data = seal.open(text)
        time, lasts, slot, weight, holdout, dry_run, size, more = _NUMBERS.unpack_from(data)
        if dry_run:
            raise RejectedError("dry_run")
        if now - time >= lasts or now - time >= self._lasts:
            raise RejectedError("expired")
        edge = _NUMBERS.size + size
        page, item = data[_NUMBERS.size : edge], data[edge + more :].rstrip(b"\0")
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
            data[edge : edge + more],
            item,
        )

    def _nonces(self, wanted: int) -> list[bytes]:
        """A series is random, and fills one bitmap of the store. Its offsets come in a random order, so
        that two receipts do not tell how many pages were served between them."""
        if not self._offsets:
            self._offsets = [
                n.to_bytes(2) for n in np.random.default_rng().permutation(BITS).tolist()
            ]
        if self._given == BITS:
            self._series, self._given = secrets.token_bytes(NONCE - 2), 0
        series, own = self._series, self._offsets[self._given : self._given + wanted]
        self._given += len(own)
        nonces = [series + offset for offset in own]
        return nonces if len(own) == wanted else nonces + self._nonces(wanted - len(own))


def read_lesson(lesson: bytes, place: int) -> tuple[int, float]:
    """The item's key, and the logarithm of its prediction for one of the signals."""
    key, steps = struct.unpack_from(f"<Q{2 * place}xh", lesson)
    return key, -math.inf if steps == lookup.NO_PREDICTION else steps / lookup.LOG_STEPS


@lru_cache(maxsize=1_000)
def _layout(page: int, lesson: int, item: int) -> struct.Struct:
    before = _NUMBERS.size + page + lesson
    return struct.Struct(f"{_NUMBERS.format}{page}s{lesson}s{padded_size(before + item) - before}s")
