"""Claim room under the observed hard caps for the events that are accepted and not yet counted.

An event waits until the store has said whether it is a repeat, which takes seconds after a wipe. As
a claim on this worker's sheet, it counts against its cap on every worker meanwhile.
"""

from collections import defaultdict
from collections.abc import Iterable

from pacerank.delivery.stretches import Stretch, add, owner_of
from pacerank.plan.enforcement import is_observed_hard
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.ranking.served import Accounts, CountedEvent
from pacerank.store.sheets import claim_over

_OBSERVED = ":observed"


class ObservedHardCaps:
    """A plan's hard caps with `count: observed`. It is falsy if the plan has none."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._caps = {cap.shared_account: cap for cap in plan.commitments if is_observed_hard(cap)}

    def __bool__(self) -> bool:
        return bool(self._caps)

    def claims_for(self, waiting: Iterable[CountedEvent]) -> list[Stretch]:
        """The waiting events' values under each cap, as one claim for each period or flight."""
        amounts: dict[Accounts, float] = defaultdict(float)
        for event in waiting:
            amounts[event.accounts] += max(0.0, event.value)
        claims: dict[Span, Stretch] = {}
        for accounts, amount in amounts.items():
            for key in accounts.sums:
                cap = self._caps.get(owner_of(key))
                if cap and key.endswith(_OBSERVED):
                    term = self._plan.term_of(cap, accounts.span.start)
                    claim = claims.setdefault(term, claim_over(term))
                    add(claim.sums, key.removesuffix(_OBSERVED) + ":held", amount)
        return list(claims.values())
