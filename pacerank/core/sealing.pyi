from collections.abc import Callable
from typing import Any

def sealed(
    encrypt: Callable[[bytes, bytes, None], bytes],
    encode: Callable[[bytes, Any], str],
    head: bytes,
    nonces: list[bytes],
    first_slot: int,
    weights: tuple[float, ...],
    common: bytes,
    lessons: list[bytes] | None,
    items: list[bytes],
    size: int,
) -> list[str]: ...
