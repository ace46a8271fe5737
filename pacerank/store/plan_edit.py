"""What an edit of the plan does to each commitment's delivery, by what the ledger holds."""

from dataclasses import replace

from msgspec import structs

from pacerank.delivery.cost_units import units_after
from pacerank.delivery.progress import Count
from pacerank.delivery.stretches import Term, Terms, terms_at
from pacerank.plan.accounts import continued
from pacerank.plan.booking import Delivery
from pacerank.plan.plan import Plan
from pacerank.store.tally import Facts, Tally


def edited(old: Plan, new: Plan, facts: Facts, time: float) -> Plan:
    """The new plan as it is to be published at this time. It raises InputError if it cannot be."""
    new = continued(old, new, time)
    if new is old:
        return old
    new = facts.books.noting_moves(old, new, time)
    before = terms_at(old, time)
    after = terms_at(new, time)
    names = {commitment.name for commitment in old.stated}
    moved = [
        c
        for c in new.stated
        if c.account in before and before[c.account].span != after[c.account].span
    ]
    added = [c for c in new.stated if c.account not in before and c.name not in names]

    def delivered(terms: Terms) -> dict[str, float]:
        sums = Tally().total(facts, terms, new).sums if terms else {}
        return {c.account: Count.of(c, sums).judged(c)[0] for c in (*moved, *added)}

    both = {c.account: before[c.account].span.within(after[c.account].span) for c in moved}
    had = delivered({c.account: Term(*before[c.account].span) for c in moved})
    has = delivered(
        {c.account: Term.of(c, both[c.account]) for c in moved if both[c.account].seconds > 0}
        | {c.account: after[c.account] for c in added}
    )
    deliveries: dict[str, Delivery] = {c.name: "kept" for c in added if has[c.account]}
    for commitment in moved:
        if abs(has[commitment.account]) < abs(had[commitment.account]) * (1 - 1e-9):
            deliveries[commitment.name] = "reset"
    units = units_after(old, new, time)
    lineage = structs.replace(new.lineage, deliveries=deliveries, earlier_units=units)
    return replace(new, lineage=lineage)
