from pacerank.core.candidates import Candidates
from pacerank.core.kind_cache import KindCache

class Reader:
    def __init__(
        self,
        fields: list[str],
        ranges: dict[str, tuple[float, float]],
        signal_columns: int,
        largest: float,
        attributes: list[str],
        kinds: KindCache,
        most_items: int,
    ) -> None: ...
    def read(self, page: Candidates, body: bytes, is_packed: bool) -> bytes | None: ...
