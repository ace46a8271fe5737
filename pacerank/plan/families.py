"""`each`: a commitment that stands for a *family* of them, with a *member* for each value."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from pacerank.plan.commitment import Commitment
from pacerank.plan.filters import Condition

MOST_VALUES = 10_000
LONGEST_VALUE = 200  # characters
REST = "(the rest)"  # stands for the values beyond those limits


def listed_values(family: Commitment) -> tuple[str, ...]:
    """Those that its `where` names. With none, its values are those seen in traffic."""
    wanted = dict(family.where).get(family.each or "", ())
    return () if isinstance(wanted, Condition) else wanted


def has_value(family: Commitment, value: str) -> bool:
    wanted = dict(family.where).get(family.each or "")
    return wanted.holds([value]) if isinstance(wanted, Condition) else not wanted or value in wanted


def member(family: Commitment, value: str, others: Collection[str] = ()) -> Commitment:
    """`others` are the values that the rest leaves out. The rest is promised no floor, and under a
    hard cap it is blocked, since one row could not hold the cap for each of them."""
    assert family.each
    where = dict(family.where)
    own = replace(
        family,
        name=f"{family.name}[{value}]",
        each=None,
        family=family.name,
        id=None,
        inherited_account=f"{family.account}[{value}]",
    )
    if value != REST:
        return replace(own, where=tuple(sorted((where | {family.each: (value,)}).items())))
    wanted = where.get(family.each)
    where[family.each] = replace(
        wanted if isinstance(wanted, Condition) else Condition(), other_than=frozenset(others)
    )
    floor = 0.0 if family.at_most is None else None
    return replace(
        own,
        where=tuple(sorted(where.items())),
        at_least=floor,
        at_most=0.0 if family.hard else family.at_most,
    )


def members(family: Commitment, seen: Iterable[str]) -> list[Commitment]:
    """Those of the listed values, or else of the first of those `seen`, and one for any rest."""
    values = list(dict.fromkeys(listed_values(family) or seen))
    own = [value for value in values if len(value) <= LONGEST_VALUE and value != REST][:MOST_VALUES]
    own = values if listed_values(family) else own
    return [member(family, value, own) for value in own + [REST] * (len(own) < len(values))]


def written_out(
    commitments: Iterable[Commitment], seen: Mapping[str, Iterable[str]]
) -> tuple[Commitment, ...]:
    """With each family's members in its place. `seen` is by the family's name."""
    groups = (members(c, seen.get(c.name, ())) if c.each else [c] for c in commitments)
    return tuple(each for group in groups for each in group)


def family_of(name: str, families: Iterable[Commitment]) -> tuple[Commitment, str] | None:
    """The family and the value, if this is the name of a member."""
    for each in families if name.endswith("]") else ():
        if name.startswith(f"{each.name}["):
            return each, name[len(each.name) + 1 : -1]
    return None
