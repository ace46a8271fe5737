"""Issue a receipt for each item shown, and read one that comes back with an event."""

import math
import secrets
from itertools import count, repeat

import msgspec
from msgspec import Struct

from app.worker.keyring import Keyring
from app.worker.seal import RejectedError, Seal
from pacerank.ranking.page import Result


class Receipt(Struct, array_like=True, gc=False):
    """All that an event needs to be counted. It carries values, and no numbers that a plan gave them,
    so that it outlives an edit. A later release may add fields at the end.

    A `writer` gives each `serial` once, and a dry run has none. It `lasts` so many seconds from the
    `time` of its page. `attributes` and `context` are those that the plan read, as `picked` writes them.
    """

    writer: int
    serial: int | None
    time: float
    lasts: int
    slot: int
    weight: float
    attributes: bytes
    context: bytes
    surface: str | None
    holdout: bool


_WRITE = msgspec.msgpack.Encoder().encode
_READ = msgspec.msgpack.Decoder(Receipt).decode


class Receipts:
    def __init__(self, keyring: Keyring, lasts: float) -> None:
        self.keyring, self._lasts = keyring, math.ceil(lasts)
        self._writer, self._serials = secrets.randbits(63), count()

    def issue(self, seal: Seal, result: Result, now: float, dry_run: bool) -> list[str]:
        shown, holdout = result.shown, result.held_out
        assert shown
        writer, lasts, context, surface = self._writer, self._lasts, shown.context, shown.surface
        serials = repeat(None) if dry_run else self._serials
        own = zip(shown.attributes, shown.weights, count(shown.first_slot), serials)
        return seal.close(
            [
                _WRITE(
                    Receipt(writer, n, now, lasts, slot, weight, sent, context, surface, holdout)
                )
                for sent, weight, slot, n in own
            ]
        )

    def read(self, seal: Seal, text: str, now: float) -> Receipt:
        receipt = _READ(seal.open(text))
        if receipt.serial is None:
            raise RejectedError("dry_run")
        if now >= receipt.time + min(receipt.lasts, self._lasts):
            raise RejectedError("expired")
        return receipt
