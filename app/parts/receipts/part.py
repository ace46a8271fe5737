"""Give each item of a served page a receipt, and keep the keys that seal and open receipts."""

import time
from functools import partial

from app.errors import HttpError
from app.host.shared_memory import SharedMemory
from app.parts.link import HEARTBEAT, Round
from app.parts.part import InForce, Part
from app.parts.receipts.keyring import Keyring
from app.parts.receipts.layout import Receipt, ReceiptLayout
from app.parts.receipts.trace import trace_of
from app.settings import AppSettings
from pacerank.ranking.served import ServedPage
from pacerank.ranking.shown import ShownReader
from pacerank.runtime.process import Clock
from pacerank.store.receipt_keys import ReceiptKeys


class WorkerReceipts(Part):
    """The part that issues receipts and opens them."""

    name = "receipts"

    def __init__(
        self, settings: AppSettings, stored: ReceiptKeys, shared: SharedMemory, clock: Clock
    ) -> None:
        self._stored = stored
        self._clock = clock
        self._keyring = Keyring(settings, shared)
        self._layout = ReceiptLayout(settings.event_memory)
        self._reader: ShownReader | None = None
        self._are_issued = False
        self._keys_due = 0.0

    def begin(self, in_force: InForce, now: float) -> None:
        self._are_issued = in_force.plan.receipts

    def issue(self, served: ServedPage, plan_tag: bytes, dry_run: bool) -> list[str] | None:
        """A receipt for each item shown, or None until the key has come from the store."""
        seal = self._keyring.seal(served.time)
        if seal is None:
            return None
        plan = served.meters.plan
        if self._reader is None or self._reader.plan is not plan:
            self._reader = ShownReader(plan)
        shown = self._reader.read(served)
        return self._layout.issue(
            seal, shown, plan_tag, served.time, served.held_out, trace_of(served), dry_run
        )

    def open(self, text: str, now: float) -> Receipt:
        seal = self._keyring.seal(now)
        if seal is None:
            raise no_key_yet()
        return self._layout.read(seal, text, now)

    async def flush(self, flush: Round) -> None:
        """Fetch the keys of receipts from the store.

        If the plan has no receipts, they are still fetched now and then, so that an edit can turn
        receipts on at once.
        """
        if self._are_issued or time.monotonic() > self._keys_due:
            now = self._clock()
            made = await flush.call(partial(self._keyring.fetch, self._stored, now))
            self._keyring.take(made, now)
            self._keys_due = time.monotonic() + HEARTBEAT


def no_key_yet() -> HttpError:
    return HttpError(503, "not ready: the key for receipts has not come from the store")
