"""A plan as sums over served pages.

A *meter* adds up one thing: the objective, a count of sessions, or one signal over the items that
match a filter. Each bound of a commitment is linear in the meters, so prices become one weight for
each meter. Serving, the ledger and the solver all work from this one translation.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from pacerank.plan.commitment import BUILT_IN_SIGNALS, EXPOSURE, IMPRESSION, Commitment
from pacerank.plan.enforcement import is_predicted_hard, restricts
from pacerank.plan.experiment import Arm
from pacerank.plan.families import (
    LONGEST_VALUE,
    MOST_VALUES,
    REST,
    family_of,
    listed_values,
    member,
    values_for,
)
from pacerank.plan.filters import Filter, FilterIndex
from pacerank.plan.holdout import PANEL_KEYS
from pacerank.plan.hours import Hours
from pacerank.plan.learn import EXPLORATION
from pacerank.plan.periods import DAY, Span
from pacerank.plan.plan import Plan
from pacerank.plan.postings import keys_of, unseen_keys_of

# The numbers of the two meters that every plan has.
OBJECTIVE = 0
SESSIONS = 1


class Scope(NamedTuple):
    """The sessions in which a meter counts: those that match `when`, within the flight and the hours."""

    when: Filter = ()
    flight: Span | None = None
    hours: Hours | None = None

    @staticmethod
    def of(commitment: Commitment) -> "Scope":
        return Scope(commitment.when, commitment.flight, commitment.hours)


class Meter(NamedTuple):
    """What one meter adds up: a signal, over the items that match `where`, in the sessions of a scope."""

    signal: str | None  # None counts sessions
    where: Filter
    scope: int  # an index into `Meters.scopes`
    of: str | None = None  # it counts the distinct values of this attribute
    seen: bool = False  # each slot's yield is multiplied by the chance that the slot is seen


class Meters:
    """The meters of a plan, each known by its number.

    `amount`, `base` and `sessions` have a meter's number for each commitment. `base` is what a
    share or an average divides by. `restricting` holds the commitments that are gated or cap some
    items, by the meter that picks their items.

    A commitment on observed impressions or exposure is priced by meters of what is expected to be
    `seen`. Each of those has a *twin* that counts what is ranked. The ledger gets the twin, since
    that is a fact and not an estimate.

    When a value of a family is first matched, `commitments` gains its member, and the meters gain
    its sum. The solver needs meters that stay as they are, so it is given a plan that is written
    out.

    To *post* a meter is to add its total to a key of the ledger.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.commitments: list[Commitment] = []
        self.amount: list[int] = []
        self.base: list[int] = []
        self.sessions: list[int] = []
        self.restricting: dict[int, list[Commitment]] = {}
        self.by_number: dict[int, Meter] = {}
        # The members of each `each`, by the meter that picks their items.
        self.members: dict[int, list[Commitment]] = {}
        # The meters that candidates have matched since the totals were last posted. The ledger
        # notes the members among them, so that a value is known even if it is never shown.
        self.offered: set[int] = set()
        self.hard_capped: list[int] = []  # the meters of the hard caps that count predictions
        # The signals that a page holds, in the order of its columns.
        self.signals = [*plan.signals, *[EXPLORATION] * plan.explores]
        self._signals = {
            name: number for number, name in enumerate((*self.signals, *BUILT_IN_SIGNALS))
        }
        weights = {EXPLORATION: 1.0} | plan.objective
        # The objective's weight for each signal.
        self.objective = [weights.get(name, 0.0) for name in self._signals]
        self.signal_of = [0]  # each meter's signal, as the core numbers signals
        # The members' meters that have moved from `offered` to the ledger.
        self.posted: set[int] = set()
        self._scopes = {Scope(): 0}
        self._numbers = dict[Meter, int]()
        self._twins: dict[int, int] = {}
        # By key of the ledger, two meters whose difference is what was not expected to be seen:
        # the twin, and the meter of what is seen.
        self.unseen: dict[str, tuple[int, int]] = {}
        self._families: dict[int, list[Commitment]] = {}  # by the meter that picks their items
        # Each member's meter, by the family's name and then the value.
        self._values: dict[str, dict[str, int]] = {
            commitment.name: {} for commitment in plan.families
        }
        self._steady = Span(0.0, 0.0)  # the last result of `steady_span`
        self._number(Meter(None, (), 0))
        for commitment in plan.commitments:
            self._add(commitment)
        # The holdout's sums. No item matches these meters: `ServedPage.count` adds to them
        # directly.
        self.panels = [
            self._number(Meter(None, ((key, ()),), 0)) for key in PANEL_KEYS if plan.holdout
        ]
        # A meter for the solver alone. It adds up how much more the steered arms earn by their own
        # objectives than by the plan's.
        self.surplus: int | None = None
        if any(arm.objective and arm.is_steered for arm in plan.arms):
            self.surplus = self._number(Meter(None, (("surplus", ()),), 0))
        self._postings = {"objective": OBJECTIVE, "sessions": SESSIONS}
        self._postings |= dict(zip(PANEL_KEYS, self.panels))
        self._posted_commitments = 0
        self.scopes = list(self._scopes)
        # By scope, the meter that counts its sessions.
        self.counter = [self._numbers[Meter(None, (), scope)] for scope in range(len(self.scopes))]
        self._where = FilterIndex(
            {number: meter.where for number, meter in self.by_number.items() if meter.signal}
        )
        self.when = FilterIndex({number: scope.when for number, scope in enumerate(self.scopes)})
        families = (member(commitment, "") for commitment in plan.families)
        self.restricts = bool(self.restricting) or any(map(restricts, families))
        for family in plan.families:
            for value in listed_values(family):
                self._member(family, value, always=True)

    def __len__(self) -> int:
        return len(self.by_number) + 1

    def matching(self, attributes: Mapping[str, Collection[str]]) -> tuple[int, ...]:
        """The meters whose `where` an item matches."""
        matched = self._where.matches(attributes)
        if not self._families:
            return matched
        of_members = {
            self._member(family, value)
            for number in matched
            for family in self._families.get(number, ())
            for text in attributes.get(family.each or "", ())
            for value in values_for(family, text)
        }
        twins = map(self._ranked, of_members)
        return tuple(sorted(of_members.union(matched, twins)))

    def admit(self, names: Iterable[str]) -> None:
        """Add a member for each name of the form `family[value]`, even beyond the limits."""
        for name in names if self._families else ():
            if found := family_of(name, self.plan.families):
                self._member(*found, always=True)

    def members_offered(self) -> list[str]:
        """The names of the members that any page had a candidate of."""
        numbers = self.posted | (self.offered & self.members.keys())
        return [commitment.name for number in numbers for commitment in self.members[number]]

    def objective_of(self, arm: Arm) -> list[float]:
        """The weight of each signal in an arm's objective.

        An arm with an objective of its own does not explore.
        """
        if arm.objective is None:
            return self.objective
        return [arm.objective.get(name, 0.0) for name in self._signals]

    def weights(self, prices: Sequence[float]) -> list[float]:
        """What one unit of each meter adds to a page's score, given a price for each commitment.

        A share is at its bound when amount − bound × base = 0, so its price is paid on that sum.
        """
        weights = [0.0] * len(self)
        weights[OBJECTIVE] = 1.0
        for index, (commitment, price) in enumerate(zip(self.commitments, prices)):
            if not price:
                continue
            weights[self.amount[index]] += price
            if commitment.measure == "share":
                weights[self.base[index]] -= price * commitment.bound_for(price)
        return weights

    def postings(self) -> dict[str, int]:
        """The meter that is posted to each key of the ledger. It brings `unseen` up to date too."""
        for index in range(self._posted_commitments, len(self.commitments)):
            commitment = self.commitments[index]
            amount, base, sessions, *_ = keys_of(commitment.account)
            unseen, unseen_base = unseen_keys_of(commitment.account)
            self._post(self.amount[index], amount, unseen)
            self._postings[sessions] = self.sessions[index]
            if commitment.measure == "share":
                self._post(self.base[index], base, unseen_base)
        self._posted_commitments = len(self.commitments)
        return self._postings

    def flying(self, time: float) -> frozenset[int]:
        """The scopes whose flight and hours, if they have any, are on at `time`."""
        return frozenset(
            number
            for number, (_, flight, hours) in enumerate(self.scopes)
            if (flight is None or flight.holds(time)) and (hours is None or hours.holds(time))
        )

    def steady_span(self, time: float) -> Span:
        """The span around `time` in which no period, flight or hours start or end, and no rate changes."""
        if self._steady.holds(time):
            return self._steady
        calendars = (self.plan.calendar, *self.plan.own_calendars)
        edges = [edge for calendar in calendars for edge in calendar.period_at(time)]
        edges += [edge for scope in self.scopes for edge in scope.flight or ()]
        edges += [
            change.start
            for commitment in self.plan.commitments
            for change in commitment.rate_changes
        ]
        for hours in {scope.hours for scope in self.scopes if scope.hours}:
            # Hours repeat each week, so eight days either way reach their nearest edges.
            edges += hours.edges(Span(time - 8 * DAY, time + 8 * DAY))
        steady = Span(
            max(edge_time for edge_time in edges if edge_time <= time),
            min(edge_time for edge_time in edges if edge_time > time),
        )
        self._steady = steady
        return steady

    def _ranked(self, number: int) -> int:
        """A meter's twin that counts what is ranked, or the meter itself if it has none."""
        return self._twins.get(number, number)

    def _post(self, number: int, key: str, unseen_key: str) -> None:
        self._postings[key] = self._ranked(number)
        if number in self._twins:
            self.unseen[unseen_key] = (self._twins[number], number)

    def _number(self, meter: Meter) -> int:
        """A meter's number. A new meter is added, together with any twin."""
        number = self._numbers.setdefault(meter, len(self._numbers) + 1)
        if number not in self.by_number:
            # The core treats the session itself as an extra item, whose impression is 1 and
            # exposure 0. That item adds 1 to a count of sessions, and nothing to a count of
            # distinct values. The core numbers the seen forms of the built-in signals right after
            # the plain ones.
            signal = EXPOSURE if meter.of else meter.signal or IMPRESSION
            self.signal_of.append(self._signals[signal] + meter.seen * len(BUILT_IN_SIGNALS))
        self.by_number[number] = meter
        if meter.seen:
            self._twins[number] = self._number(meter._replace(seen=False))
        return number

    def _add(self, commitment: Commitment) -> int:
        """Add a commitment and its meters, and return the meter of its amount."""
        scope = self._scopes.setdefault(Scope.of(commitment), len(self._scopes))
        seen = commitment.counts_seen
        amount = self._number(
            Meter(commitment.signal, commitment.where, scope, commitment.of, seen)
        )
        self.commitments.append(commitment)
        self.amount.append(amount)
        self.sessions.append(self._number(Meter(None, (), scope)))
        if commitment.measure == "share":
            self.base.append(self._number(Meter(commitment.signal, (), scope, seen=seen)))
        else:
            self.base.append(self.sessions[-1])
        if commitment.each:
            self._families.setdefault(amount, []).append(commitment)
        elif restricts(commitment):
            self.restricting.setdefault(amount, []).append(commitment)
            self.hard_capped += [amount] * is_predicted_hard(commitment)
        return amount

    def _member(self, family: Commitment, value: str, always: bool = False) -> int:
        """The meter of one value of a family.

        Unless `always` is set, values beyond the limits on their number and length share the one
        member `REST`.
        """
        known = self._values[family.name]
        if not (
            always or value in known or (len(known) < MOST_VALUES and len(value) <= LONGEST_VALUE)
        ):
            value = REST
        if value not in known:
            known[value] = self._add(member(family, value, known))
            self.members.setdefault(known[value], []).append(self.commitments[-1])
        return known[value]
