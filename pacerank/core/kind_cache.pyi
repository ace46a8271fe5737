from collections.abc import Callable

from pacerank.core.item_kind import Kind

class KindCache:
    def __init__(
        self,
        bands: list[tuple[list[float], list[float]]],
        learn: Callable[[list[bytes]], list[Kind]],
    ) -> None: ...
