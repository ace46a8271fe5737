"""The ids of feedback events that have been counted, so that a repeat counts once."""

import hashlib
from collections.abc import Sequence

from pacerank.store.connection import Connection

# KEYS: for each event, its key and the one that release 0.1.0 gave it. ARGV: seconds, then tokens.
_CLAIM = """
local won = {}
for n = 1, #ARGV - 1 do
  local owner = redis.call('GET', KEYS[2 * n])
    or redis.call('SET', KEYS[2 * n - 1], ARGV[n + 1], 'NX', 'GET', 'EX', ARGV[1])
  won[n] = (not owner or owner == ARGV[n + 1]) and 1 or 0
end
return won
"""


class EventIds:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def claim(
        self, claims: Sequence[tuple[str, str, str]], seconds: float, even_if_full: bool = False
    ) -> list[bool]:
        """For each signal, id and token, whether that token was the first. A retry gets the same.

        A full store raises StoreFullError, with no claims too, unless `even_if_full`.
        """
        script = ("#!lua flags=allow-oom" if even_if_full else "#!lua") + _CLAIM
        keys = [
            f"event:{hashlib.blake2b(text.encode(), digest_size=12).hexdigest()}"
            for signal, name, _ in claims
            for text in (f"\0{len(signal)}:{signal}{name}", name)
        ]
        tokens = (token for _, _, token in claims)
        won = self._connection.run(script, keys or ["event:"], int(seconds) + 1, *tokens)
        return list(map(bool, won))
