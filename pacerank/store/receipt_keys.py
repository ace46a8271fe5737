"""The secrets that a site has made for its receipts.

The secrets are a set that only grows, and every worker and job keeps a copy. So any of them can
restore a wiped store, and it does no harm if a host made another secret during the wipe.
"""

import secrets

from pacerank.store.connection import Connection

_KEY = "receipts:keys"
_RETIRED = b"retired"

_READ = """#!lua flags=no-writes
return redis.call('HGETALL', KEYS[1])
"""

# ARGV: 1 to add only if the hash is empty, or 0 to add in any case; then fields and values.
_ADD = """#!lua flags=allow-oom
if ARGV[1] == '0' or redis.call('EXISTS', KEYS[1]) == 0 then
  for n = 2, #ARGV, 2 do redis.call('HSETNX', KEYS[1], ARGV[n], ARGV[n + 1]) end
end
return redis.call('HGETALL', KEYS[1])
"""


class MadeKeys(dict[bytes, float]):
    """The time at which each secret was made.

    One more entry, `_RETIRED`, has the time at which the site was first configured with secrets of
    its own in place of these.
    """

    def __repr__(self) -> str:
        return "MadeKeys(…)"

    @property
    def secrets(self) -> list[bytes]:
        """The oldest first."""
        return sorted(self.keys() - {_RETIRED}, key=lambda secret: (self[secret], secret))

    @property
    def retired_at(self) -> float | None:
        return self.get(_RETIRED)


class ReceiptKeys:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def merged(self, held: MadeKeys) -> MadeKeys:
        """Add any of the `held` secrets that the store lacks, and return all that it then has."""
        stored = _parsed(self._connection.run(_READ, [_KEY]))
        return self._add(held) if held.keys() - stored.keys() else stored

    def make_first(self, now: float) -> MadeKeys:
        """Make the site's first secret. If several workers try at once, only one's is kept."""
        return self._add({secrets.token_hex(32).encode(): now}, if_empty=True)

    def retire(self, now: float) -> MadeKeys:
        """Record that the site now has secrets of its own. Only the first such time is kept."""
        return self._add({_RETIRED: now})

    def _add(self, fields: dict[bytes, float], if_empty: bool = False) -> MadeKeys:
        arguments = (
            argument for field, time in fields.items() for argument in (field, repr(time).encode())
        )
        return _parsed(self._connection.run(_ADD, [_KEY], int(if_empty), *arguments))


def _parsed(reply: list[bytes]) -> MadeKeys:
    return MadeKeys(zip(reply[::2], map(float, reply[1::2])))
