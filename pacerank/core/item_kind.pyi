class Kind:
    meters: tuple[int, ...]
    distinct: tuple[tuple[int, str], ...]
    groups: dict[str, list[str]]
    restricting: frozenset[int] | None
    values: tuple[int, ...]
    keys: bytes
    labels: dict[int, str]
    def __init__(
        self,
        meters: tuple[int, ...],
        distinct: tuple[tuple[int, str], ...],
        groups: dict[str, list[str]],
        restricting: frozenset[int] | None,
        values: tuple[int, ...],
        keys: bytes,
        labels: dict[int, str],
    ) -> None: ...
