from collections.abc import Callable
from typing import Any

from pacerank.core.gcm import Gcm

SHORTEST_CONTENT: int

class Sealer:
    def __init__(self, cipher: Gcm, encode: Callable[[bytes, Any], str], head: bytes) -> None: ...
    def close(
        self,
        nonces: bytes,
        first_slot: int,
        weights: tuple[float, ...],
        common: bytes,
        lessons: list[bytes] | None,
        trace: bytes,
        items: list[bytes],
    ) -> list[str]: ...
