from typing import Any

def key_of(name: str | int) -> int: ...

class Lookup:
    rows: Any
    def __init__(
        self, keys: Any, likeness: Any, factors: Any, fresh: Any, settings: Any, exploration: int
    ) -> None: ...
    def take_offers(self) -> tuple[Any, Any]: ...
