"""Works out from the ledger whether an edit of the plan keeps or resets each commitment's delivery."""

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
    """The new plan as it is to be published at this time. It raises InputError if it cannot be.

    Whoever edits is told whether each commitment's delivery so far is "kept" or "reset". As a rule,
    an added commitment starts from nothing, and a changed one keeps what it has. The exceptions are
    found here, and are noted by name in the plan's `lineage.deliveries`:

    - An added commitment is "kept" if its account already has delivery in its term.
    - One that moved to another term is "reset" if some of its delivery lies outside the new term.
    """
    new = continued(old, new, time)  # give each commitment its account
    if new is old:
        return old
    new = facts.books.noting_moves(old, new, time)
    old_terms = terms_at(old, time)
    new_terms = terms_at(new, time)
    # `stated` are the commitments that the user wrote, without the caps that `daily_cap` adds.
    names = {commitment.name for commitment in old.stated}
    moved = [
        deal
        for deal in new.stated
        if deal.account in old_terms
        and old_terms[deal.account].span != new_terms[deal.account].span
    ]
    added = [
        deal for deal in new.stated if deal.account not in old_terms and deal.name not in names
    ]

    def delivered(terms: Terms) -> dict[str, float]:
        sums = Tally().total(facts, terms, new).sums if terms else {}
        return {deal.account: Count.of(deal, sums).judged(deal)[0] for deal in (*moved, *added)}

    overlaps = {
        deal.account: old_terms[deal.account].span.within(new_terms[deal.account].span)
        for deal in moved
    }
    delivered_before = delivered(
        {deal.account: Term(*old_terms[deal.account].span) for deal in moved}
    )
    delivered_after = delivered(
        {
            deal.account: Term.of(deal, overlaps[deal.account])
            for deal in moved
            if overlaps[deal.account].seconds > 0
        }
        | {deal.account: new_terms[deal.account] for deal in added}
    )
    deliveries: dict[str, Delivery] = {
        deal.name: "kept" for deal in added if delivered_after[deal.account]
    }
    for commitment in moved:
        if abs(delivered_after[commitment.account]) < abs(delivered_before[commitment.account]) * (
            1 - 1e-9
        ):
            deliveries[commitment.name] = "reset"
    # `units` are the site's earlier objectives, which are the units that past costs are in.
    units = units_after(old, new, time)
    lineage = structs.replace(new.lineage, deliveries=deliveries, earlier_units=units)
    return replace(new, lineage=lineage)
