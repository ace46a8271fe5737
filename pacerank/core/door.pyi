from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pacerank.core.correct import Correction
from pacerank.core.lookup import Lookup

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

class Door:
    ids: list[str | int]
    kinds: list[Kind]
    pins: list[int | None] | None
    weights: tuple[float, ...]
    keeps_sent: bool
    cells: int
    method: str
    def __init__(self, meters: Any, objective_signals: int) -> None: ...
    def read_items(
        self,
        items: list[Any],
        by_sent: dict[bytes, Kind],
        learn: Callable[[list[bytes]], list[Kind]],
    ) -> None: ...
    def read_columns(
        self, ids: list[Any], columns: list[Any], kinds: list[Kind], pins: list[int | None] | None
    ) -> None: ...
    def lay_out(
        self,
        surface: Any,
        slots: int,
        first_slot: int | None,
        scopes: bytes,
        counters: tuple[int, ...],
    ) -> bool: ...
    def rank_by(self, objective: Any, order: int, luck: int) -> None: ...
    def correct(
        self, correction: Correction, lookup: Lookup, audiences: bytes | None, applies: bool
    ) -> bytes: ...
    def restrict(self, verdicts: Mapping[frozenset[int], Sequence[Any]]) -> list[Any]: ...
    def set_standing(self, index: int, standing: int) -> None: ...
    def score(self, gains: list[float]) -> int: ...
    def fill(self, releases_gil: bool = False) -> None: ...
    def count(self, totals: list[float], limits: list[float] | None) -> tuple[float, bool]: ...
    def shown_of(
        self, by_sent: dict[bytes, bytes], read: Callable[[bytes], bytes]
    ) -> list[bytes] | None: ...
    def yields(self, signal: int) -> list[float]: ...
    def matrix(self) -> Any: ...
    def offered(self) -> set[int]: ...
    def order(self) -> list[int]: ...
    def ranking(self) -> list[str | int]: ...
    def yield_of(self, index: int, signal: int, slot: int) -> float: ...
