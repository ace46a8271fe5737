"""Which secrets a worker seals receipts with, and which it still accepts when it opens them."""

import logging

import msgspec

from app.host.shared_memory import SharedMemory
from app.parts.receipts.seal import Seal
from app.settings import AppSettings
from pacerank.store.receipt_keys import MadeKeys, ReceiptKeys

_SHARED_AS = "receipt-keys"
_SHORTEST_SECRET = 16
logger = logging.getLogger("pacerank.app")


class Keyring:
    """Combines the secrets in `PACERANK_RECEIPT_KEYS` with those that the site made for itself.

    An empty entry in that list stands for the site's own secrets, as does having no list. If there
    is no empty entry, the site's own secrets still open the receipts that were issued before the
    list was first given, until those expire.
    """

    def __init__(self, settings: AppSettings, shared: SharedMemory) -> None:
        self._settings = settings
        self._shared = shared
        self._given = [
            secret.strip().encode() for secret in (settings.receipt_keys or "").split(",")
        ]
        self._made = MadeKeys()  # the site's own secrets
        self._secrets = list[bytes]()
        self._seal: Seal | None = None
        if any(0 < len(secret) < _SHORTEST_SECRET for secret in self._given):
            advice = "make one with `openssl rand -hex 32`"
            logger.warning("PACERANK_RECEIPT_KEYS: a secret is short enough to guess; %s", advice)

    def seal(self, now: float) -> Seal | None:
        """What seals and opens receipts, or None if this worker has no secret to seal with yet."""
        if self._seal is None:
            # This worker got its plan from another on the host, and has not reached the store yet.
            # So it takes the secrets from that worker too.
            shared = self._shared.read(_SHARED_AS)
            self.take(MadeKeys(msgspec.msgpack.decode(shared) if shared else {}), now)
        return self._seal

    def fetch(self, stored: ReceiptKeys, now: float) -> MadeKeys:
        """Read the site's secrets from the store, for `take`.

        It makes the site's first secret if one is needed, and it blocks.
        """
        made = stored.merged(self._made)
        if not made and not self._given[0]:
            return stored.make_first(now)
        # The list has no empty entry, so record the time from which the site's secrets are retired.
        if made and all(self._given) and made.retired_at is None:
            return stored.retire(now)
        return made

    def take(self, made: MadeKeys, now: float) -> None:
        """Put the site's secrets in force beside the given ones, and share them with the host."""
        if made != self._made:
            self._made = made
            self._shared.write(_SHARED_AS, msgspec.msgpack.encode(dict(made)))
        secrets = [
            secret for given in self._given for secret in ([given] if given else made.secrets)
        ]
        if all(self._given) and now < (made.retired_at or now) + self._settings.event_memory:
            secrets += made.secrets
        if secrets != self._secrets and (self._given[0] or made.secrets):
            self._seal = Seal(secrets, self._settings.namespace)
            self._secrets = secrets
