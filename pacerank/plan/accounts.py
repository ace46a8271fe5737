"""Which commitment of a new plan continues which of the old, and so keeps its delivery."""

from dataclasses import replace
from typing import Literal

from msgspec import Struct

from pacerank.plan.commitment import Commitment, digest
from pacerank.plan.plan import Plan


class PlanChange(Struct):
    """`delivery` says whether it goes on from what was delivered, or counts from zero."""

    name: str
    change: Literal["added", "removed", "changed"]
    delivery: Literal["kept", "reset"]


def inherit_accounts(old: Plan, new: Plan, version: int) -> Plan:
    """The new plan, with each commitment on the account of the one that it continues."""
    by_identity = {each.identity: each for each in old.commitments}
    by_name = {each.name: each for each in old.commitments}
    accounts: dict[str, str] = {}
    taken: set[str] = set()
    # Those with an id choose first, since one may have taken over an account that another would have.
    for each in sorted(new.commitments, key=lambda c: (not c.id, c.identity not in by_identity)):
        before = by_identity.get(each.identity) or _taken_over(each, by_name.get(each.name))
        account = (before or each).account
        accounts[each.name] = digest([account, version]) if account in taken else account
        taken.add(accounts[each.name])
    return with_accounts(new, accounts)


def with_accounts(plan: Plan, accounts: dict[str, str]) -> Plan:
    """`accounts` are by name, for those that need one."""

    def placed(each: Commitment) -> Commitment:
        account = accounts.get(each.name, each.account)
        if account == each.account:
            return each
        return replace(each, inherited_account=None if account == each.identity else account)

    return replace(plan, commitments=tuple(map(placed, plan.commitments))) if accounts else plan


def changes_between(old: Plan | None, new: Plan) -> list[PlanChange]:
    """`new` has inherited its accounts."""
    earlier = old.commitments if old else ()
    by_account = {each.account: each for each in earlier}
    accounts = {each.account for each in new.commitments}
    ended = {each.name for each in earlier if each.account not in accounts}
    changes = []
    for each in new.commitments:
        if each.account not in by_account:
            changes.append(
                PlanChange(each.name, "changed" if each.name in ended else "added", "reset")
            )
            ended.discard(each.name)
        elif by_account[each.account] != each:
            same_book = _judged_over(by_account[each.account], old) == _judged_over(each, new)
            changes.append(
                PlanChange(each.name, "changed", "kept" if each.id or same_book else "reset")
            )
    return changes + [PlanChange(c.name, "removed", "reset") for c in earlier if c.name in ended]


def _judged_over(each: Commitment, plan: Plan | None) -> object:
    if each.whole_flight:
        return "flight"
    return None if plan and each.calendar == plan.calendar else each.calendar


def _taken_over(each: Commitment, namesake: Commitment | None) -> Commitment | None:
    """One that gains an id takes over from its namesake, if they count the same thing."""
    if each.id and namesake and not namesake.id:
        return namesake if replace(namesake, id=each.id).identity == each.identity else None
    return None
