"""A commitment that is proposed, and the quote that answers it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from msgspec import Struct

from pacerank.delivery.supply import Vocabulary
from pacerank.errors import InputError, read_each
from pacerank.plan.commitment import COMMITMENT
from pacerank.plan.daily_caps import cap_name, name_is_taken
from pacerank.plan.fields import Field
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import written_out_for
from pacerank.sessions.table import Table

CURVE_POINTS = 9  # a quote's `curve` gives the cost at this many bounds
LIKELY = 0.9  # the chance of a deal that is safe to sell
_PROPOSAL_KEYS = {"commitment", "alongside"}


class CurvePoint(Struct):
    bound: float
    cost: float
    marginal_cost: float


class QuoteMoney(Struct):
    """A quote's costs at the plan's `objective_value`. `margin` is its fee less its expected cost."""

    cost: str
    expected_cost: str
    expected_cost_range: tuple[str, str]
    margin: str | None


class Quote(Struct, omit_defaults=True):
    """What a proposed commitment could get, and what it would cost.

    Amounts are for a whole period, or the whole flight. `anyway` is what it gets with no price, and
    `most` is what it could get beside the other commitments. `chance` is the probability that
    pacing keeps the promise, and `safe` is the amount that has nine chances in ten, if any has.

    Costs are in the objective, which `cost_unit` names. `cost` is the least possible, with
    hindsight, and `expected_cost` is what pacing would give up. `expected_cost_range` is meant to
    hold the mean cost of the next six periods four times in five. `marginal_cost` is the cost of one
    more unit. If `asked` is out of reach, the costs are for an amount just below `most`.

    `fee` is what the customer would pay for the floor, or for as much of it as can be had.
    `warnings` name the deals that it overlaps. `remarks` say what the figures rest on, and why the
    calendar or a preview may show different ones.
    """

    name: str
    state: Literal["reachable", "unreachable", "no_supply"]
    sessions: int
    asked: float
    anyway: float
    most: float
    objective: float
    cost: float
    cost_share: float
    marginal_cost: float
    curve: list[CurvePoint]
    note: str | None = None
    expected_cost: float | None = None
    chance: float | None = None
    expected_cost_range: tuple[float, float] | None = None
    cost_unit: str | None = None
    fee: str | None = None
    currency: str | None = None
    money: QuoteMoney | None = None
    verdict: Literal["likely", "risky", "unlikely", "over"] | None = None
    safe: float | None = None
    warnings: list[str] = []
    remarks: list[str] = []

    def judge(self, chance: float, safe: float | None) -> None:
        """Set the chance and the safe amount, and the verdict that the chance implies."""
        self.chance = chance
        self.safe = safe
        self.verdict = "likely" if chance >= LIKELY else "risky" if chance >= 0.5 else "unlikely"

    def end(self) -> None:
        """Mark the quote as one for dates that are over.

        Its amounts then say what days like those would have delivered.
        """
        self.judge(0.0, None)
        self.verdict = "over"


def with_proposal(plan: Plan, document: Field, needs_a_name: bool = False) -> Plan:
    """The plan with a commitment added last, in place of any of the same name.

    The document is the commitment, bare or under the key `commitment`. Beside that key,
    `alongside` may list commitments that would be booked with it.
    """
    document = replace(document, zone=plan.calendar.zone)
    more = []
    if isinstance(document.value, Mapping) and {*document.value, "alongside"} == _PROPOSAL_KEYS:
        if document["alongside"].given:
            more = document["alongside"].one_or_more()
        document = document["commitment"]
    if isinstance(document.value, Mapping) and not needs_a_name:
        document = replace(document, value={"name": "proposal", **document.value})
    *alongside, proposed = read_each(COMMITMENT.read, [*more, document])
    new = {other.name: other for other in alongside if other.name != proposed.name}
    new[proposed.name] = proposed
    # A proposal's `daily_cap` replaces a daily cap that was booked as a separate commitment.
    replaced = {*new, *(cap_name(deal.name) for deal in new.values() if deal.daily_cap is not None)}
    others = (old for old in plan.stated if old.name not in replaced)
    plan = plan.stating([*others, *new.values()])
    names = {commitment.name for commitment in plan.stated}
    for cap in plan.commitments:
        if cap.cap_of and cap.name in names:
            raise InputError.at("daily_cap", name_is_taken(cap.cap_of), "duplicate")
    return plan


def as_running(plan: Plan) -> Plan:
    """The plan with its proposal not paused, so that the quote is for when it runs."""
    *others, proposed = plan.stated
    return plan.stating([*others, replace(proposed, paused=False)])


def proposal_written_out(table: Table, plan: Plan) -> Plan:
    """The plan with a commitment for each value of `each` in these sessions.

    If the proposal has `each` and the sessions have no value for it, this raises InputError.
    """
    proposed = plan.commitments[-1]
    written = written_out_for(table, plan)
    if proposed.each and not any(
        commitment.family == proposed.name for commitment in written.commitments
    ):
        raise InputError.at("each", f"{Vocabulary().add(table).why_no_supply(proposed)}")
    return written
