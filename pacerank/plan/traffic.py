"""The plan's `traffic`: what the operator knows of coming sessions that their history cannot tell."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from msgspec import Meta

from pacerank.errors import read_each
from pacerank.plan.commitment_keys import SPAN
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section
from pacerank.plan.periods import Span

_LARGEST_FACTOR = 1_000
_MOST_ENTRIES = 1_000


def _factor(field: Field) -> float:
    if not 0 <= field.number() <= _LARGEST_FACTOR:
        raise field.error(f"must be from 0, for no sessions, to {_LARGEST_FACTOR:,}; 1 is as usual")
    return field.number()


@dataclass(frozen=True)
class KnownSpan:
    """From `start` to `end`, the site has `factor` times its usual sessions."""

    span: Annotated[Span, SPAN]
    factor: Annotated[float, Key(Annotated[float, Meta(ge=0, le=_LARGEST_FACTOR)], _factor)]


@dataclass(frozen=True)
class KnownTraffic:
    """Where entries overlap, their factors multiply."""

    entries: tuple[KnownSpan, ...] = ()

    @cached_property
    def edges(self) -> list[float]:
        return sorted({edge for entry in self.entries for edge in entry.span})

    def factor_at(self, time: float) -> float:
        return self._factors[bisect_right(self.edges, time)]

    def pieces(self, span: Span) -> list[tuple[Span, float]]:
        """The parts of a span within which the factor stays the same, each with its factor."""
        inner = self.edges[bisect_right(self.edges, span.start) : bisect_left(self.edges, span.end)]
        starts = [span.start, *inner]
        ends = [*inner, span.end]
        return [(Span(start, end), self.factor_at(start)) for start, end in zip(starts, ends)]

    def usual_seconds(self, span: Span) -> float:
        """How long usual traffic would take to bring the sessions of this span."""
        if not self.entries:
            return span.seconds
        return sum(piece.seconds * factor for piece, factor in self.pieces(span))

    @cached_property
    def _factors(self) -> list[float]:
        """The factor in force just before each edge, and then the one after the last edge."""
        factors = [1.0] * (len(self.edges) + 1)
        for entry in self.entries:
            for place in range(*(bisect_right(self.edges, edge) for edge in entry.span)):
                factors[place] = min(factors[place] * entry.factor, _LARGEST_FACTOR**2)
        return factors


def _traffic(field: Field) -> KnownTraffic:
    if len(entries := field.one_or_more()) > _MOST_ENTRIES:
        raise field.error(
            f"{len(entries):,} entries, over the limit of {_MOST_ENTRIES:,}", "over_limit"
        )
    return KnownTraffic(tuple(read_each(_KNOWN_SPAN.read, entries)))


_KNOWN_SPAN = Section(KnownSpan)
# The plan's key: its schema, how it is read, and how it is written.
TRAFFIC = Key(
    list[_KNOWN_SPAN.schema],  # type: ignore[name-defined]
    _traffic,
    lambda traffic, zone: [_KNOWN_SPAN.write(entry, zone) for entry in traffic.entries],
)
