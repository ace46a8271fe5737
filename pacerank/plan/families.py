"""`each`: a commitment that stands for a *family* of them, with a *member* for each value."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import Condition, Verbatim
from pacerank.plan.numerals import Numeral, respellings, spellings

MOST_VALUES = 10_000
LONGEST_VALUE = 200  # characters
REST = "(the rest)"  # the value of the one member that stands for all values beyond those limits


def listed_values(family: Commitment) -> tuple[str, ...]:
    """The values that a family's `where` names. If it names none, they come from traffic.

    Texts that spell the same number, such as 1.1 and 1.10, are listed as one value. The other
    spelling gets a member of its own only when an item has it as text, as a version might.
    """
    return tuple(_listing(_named(family))[0])


def values_for(family: Commitment, text: str) -> Collection[str]:
    """The values of the members that count an item with this text."""
    wanted = dict(family.where).get(family.each or "")
    if not wanted:
        return [str(text)]
    if isinstance(wanted, Condition):
        return [str(text)] if wanted.holds([text]) else []
    equal = _listing(wanted)[1].get(text, ()) if type(text) is Numeral else ()
    return {str(text), *equal} if text in wanted else equal


def _named(family: Commitment) -> tuple[str, ...]:
    """The texts that a family's `where` lists for its `each` attribute. A condition lists none."""
    wanted = dict(family.where).get(family.each or "", ())
    return () if isinstance(wanted, Condition) else wanted


@lru_cache(maxsize=256)
def _listing(named: tuple[str, ...]) -> tuple[dict[str, None], dict[str, list[str]]]:
    """The named texts, with only one spelling kept of each number, and an index of them.

    The index gives, for each numeral that an item may have, the kept texts that equal it.
    """
    first: dict[tuple[str, ...] | str, str] = {}
    for text in sorted(named, key=lambda text: text not in spellings(text)):
        first.setdefault(spellings(text) or text, text)
    by_numeral: dict[str, list[str]] = {}
    for text in first.values():
        for numeral in spellings(text):
            by_numeral.setdefault(numeral, []).append(text)
    return dict.fromkeys(sorted(first.values())), by_numeral


def member(family: Commitment, value: str, others: Collection[str] = ()) -> Commitment:
    """The commitment for one value of a family, or for `REST`.

    `REST` counts every value but the `others`. It is promised no floor. Under a hard cap its
    items are never shown, since one commitment could not hold the cap for each of its values.
    """
    assert family.each
    where = dict(family.where)
    named = replace(
        family,
        name=f"{family.name}[{value}]",
        each=None,
        family=family.name,
        id=None,
        inherited_account=f"{family.account}[{value}]",
    )
    wanted = where.get(family.each)
    if value != REST:
        # A value that came from traffic matches only its own spelling, or it would count the
        # numbers of another member too.
        verbatim = respellings([value]) and value not in _listing(_named(family))[0]
        where[family.each] = Verbatim([value]) if verbatim else (value,)
        pairs = sorted(where.items())
        if wanted and not _allows(wanted, value):
            # Keep the family's filter too, so that the member counts nothing that the family does
            # not. `not: 2.0` lets the text "2" through but not the number, and a price may outlast
            # an edit that took its value out of `where`.
            pairs.append((family.each, wanted))
        return replace(named, where=tuple(pairs))
    where[family.each] = replace(
        wanted if isinstance(wanted, Condition) else Condition(), other_than=frozenset(others)
    )
    # A commitment needs a bound, so with no cap it gets a floor of 0.
    floor = 0.0 if family.at_most is None else None
    return replace(
        named,
        where=tuple(sorted(where.items())),
        at_least=floor,
        at_most=0.0 if family.hard else family.at_most,
    )


def _allows(wanted: Condition | tuple[str, ...], value: str) -> bool:
    return wanted.holds([Numeral(value)]) if isinstance(wanted, Condition) else value in wanted


def members(family: Commitment, seen: Iterable[str]) -> list[Commitment]:
    """A family's commitments: one for each value that is listed or `seen`.

    Values from traffic are limited in number and length. One more member stands for any beyond
    those limits.
    """
    listed = listed_values(family)
    named = set(_named(family))
    values = list(
        dict.fromkeys(
            [*listed, *(seen_value for seen_value in seen if seen_value in named or not named)]
        )
    )
    short = [value for value in values if len(value) <= LONGEST_VALUE and value != REST]
    with_member = values if listed else short[:MOST_VALUES]
    return [
        member(family, value, with_member)
        for value in with_member + [REST] * (len(with_member) < len(values))
    ]


def written_out(
    commitments: Iterable[Commitment], seen: Mapping[str, Iterable[str]]
) -> tuple[Commitment, ...]:
    """The commitments, with each family replaced by its members. `seen` is by the family's name."""
    groups = (
        members(commitment, seen.get(commitment.name, ())) if commitment.each else [commitment]
        for commitment in commitments
    )
    return tuple(commitment for group in groups for commitment in group)


def family_of(name: str, families: Iterable[Commitment]) -> tuple[Commitment, str] | None:
    """The family and the value, if this is the name of a member."""
    for commitment in families if name.endswith("]") else ():
        if name.startswith(f"{commitment.name}["):
            return commitment, name[len(commitment.name) + 1 : -1]
    return None
