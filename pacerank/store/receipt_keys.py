"""The secrets that a site has made for its receipts.

They are a set that only grows, and every worker and job holds it. So any of them mends a wiped store,
and a host that made another secret during the wipe does no harm.
"""

import secrets

from pacerank.store.connection import Connection

_KEY = "receipts:keys"
_RETIRED = b"retired"

_READ = """#!lua flags=no-writes
return redis.call('HGETALL', KEYS[1])
"""

# ARGV: 1 to add nothing unless the hash is empty; then fields and values.
_ADD = """#!lua flags=allow-oom
if ARGV[1] == '0' or redis.call('EXISTS', KEYS[1]) == 0 then
  for n = 2, #ARGV, 2 do redis.call('HSETNX', KEYS[1], ARGV[n], ARGV[n + 1]) end
end
return redis.call('HGETALL', KEYS[1])
"""


class MadeKeys(dict[bytes, float]):
    """When each secret was made, and when the site was first given secrets in their place."""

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
        """The store's, after it has been given those that it lacks."""
        stored = _parsed(self._connection.run(_READ, [_KEY]))
        return self._add(held) if held.keys() - stored.keys() else stored

    def make_first(self, now: float) -> MadeKeys:
        """Make the site's first secret. If several workers try at once, only one's is kept."""
        return self._add({secrets.token_hex(32).encode(): now}, if_empty=True)

    def retire(self, now: float) -> MadeKeys:
        return self._add({_RETIRED: now})

    def _add(self, fields: dict[bytes, float], if_empty: bool = False) -> MadeKeys:
        words = (word for field, time in fields.items() for word in (field, repr(time).encode()))
        return _parsed(self._connection.run(_ADD, [_KEY], int(if_empty), *words))


def _parsed(reply: list[bytes]) -> MadeKeys:
    return MadeKeys(zip(reply[::2], map(float, reply[1::2])))
