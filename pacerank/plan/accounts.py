"""Decide which commitment of a new plan continues which of the old, and so keeps its delivery.

A commitment's `identity` is the account that it gets by default. That is a digest of its signal and
its id, or with no id, of its signal, name, filters and start. Its `counts` are the kind of thing
that it adds up. Its `key` is a digest of both, and a commitment with the same key after an edit is
the same one. The lineage keeps the accounts of removed commitments by key, as they may come back.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Literal, NamedTuple

from msgspec import Struct, structs

from pacerank.errors import InputCode, InputError, Mistake, Mistakes, quoted
from pacerank.plan.booking import Booking, Delivery, Event, Handover, Lineage, hand_over
from pacerank.plan.commitment import Commitment, digest
from pacerank.plan.periods import DAY, Span
from pacerank.plan.plan import Plan

_MOST_REMEMBERED = 1_000  # the most commitments that are remembered after they have left the plan
_MOST_EVENTS = 12  # the most bookings, pauses and resumptions that are kept for one commitment
_EVENTS_KEPT = 35 * DAY  # those are kept at least this long, since an edit may lengthen the term


class PlanChange(Struct):
    """One commitment's part in an edit. `delivery` says whether what it had delivered is kept or reset."""

    name: str
    change: Literal["added", "removed", "changed"]
    delivery: Delivery


class EditedAccount(NamedTuple):
    """An account before an edit and after it.

    The commitment and the term are None on the side whose plan lacks the account.
    """

    account: str
    before: Commitment | None
    after: Commitment | None
    old_term: Span | None
    new_term: Span | None
    booking: Booking  # as it was before the edit
    handover: Handover  # how the edit divides its unbilled time between the two terms


def edited_accounts(old: Plan, new: Plan, time: float) -> Iterator[EditedAccount]:
    """Each account that either plan has, when the new one follows the old at this time."""
    before = {commitment.account: commitment for commitment in old.stated}
    after = {commitment.account: commitment for commitment in new.stated}
    old_terms = old.terms_by_account(time)
    new_terms = new.terms_by_account(time)
    for account in before | after:
        old_term = old_terms.get(account)
        new_term = new_terms.get(account)
        # An account that joins the plan may have been in it before, with a booking that has since
        # been forgotten. So it counts as billed for as long as any forgotten account was.
        unknown = Booking(0.0 if account in before else old.lineage.forgotten_until)
        booking = old.lineage.bookings.get(account, unknown)
        handover = hand_over(old_term, new_term, booking.billed_until, time)
        yield EditedAccount(
            account, before.get(account), after.get(account), old_term, new_term, booking, handover
        )


def continued(old: Plan, new: Plan, time: float) -> Plan:
    """The new plan as it follows the old at this time, with each commitment given its account."""
    known = old.lineage.accounts | {commitment.key: commitment.account for commitment in old.stated}
    new = with_accounts(new, _accounts(old, new, known, time), Lineage())
    if new == old:
        return old
    _refuse_ambiguity(old, new, time)
    bookings = dict(old.lineage.bookings)
    for edited in edited_accounts(old, new, time):
        billed_until = edited.handover.billed_until
        events = _events(edited.booking, edited.before, edited.after, edited.new_term, time)
        booking = structs.replace(edited.booking, billed_until=billed_until, events=events)
        # Move the account to the end, since the first are forgotten first.
        bookings.pop(edited.account, None)
        if booking != Booking():
            bookings[edited.account] = booking
    present = {commitment.account for commitment in new.stated}
    # Only the latest `_MOST_REMEMBERED` removed commitments keep their bookings and their accounts.
    gone = [account for account in bookings if account not in present]
    forgotten = [bookings.pop(account).billed_until for account in gone[:-_MOST_REMEMBERED]]
    keys = {commitment.key for commitment in new.stated}
    absent = ((key, known[key]) for key in reversed(known) if key not in keys)
    lineage = Lineage(
        time,
        dict(list(islice(absent, _MOST_REMEMBERED))[::-1]),
        bookings,
        max([old.lineage.forgotten_until, *forgotten]),
    )
    return with_accounts(new, {}, lineage)


def with_accounts(plan: Plan, accounts: Mapping[str, str], lineage: Lineage) -> Plan:
    """The plan with this lineage, and with each commitment given its account and booking.

    `accounts` are by name. A commitment that is not among them keeps the account that it has.
    """

    def placed(commitment: Commitment) -> Commitment:
        account = accounts.get(commitment.name, commitment.account)
        booking = lineage.bookings.get(account, Booking())
        if (account, booking) == (commitment.account, commitment.booking):
            return commitment
        inherited = None if account == commitment.identity else account
        return replace(commitment, inherited_account=inherited, booking=booking)

    return replace(plan, lineage=lineage).stating(map(placed, plan.stated))


def changes_between(old: Plan | None, new: Plan) -> list[PlanChange]:
    """What was added, changed and removed. `new` must come from `continued`."""
    earlier = old.stated if old else ()
    by_account = {commitment.account: commitment for commitment in earlier}
    accounts = {commitment.account for commitment in new.stated}
    ended = {commitment.name for commitment in earlier if commitment.account not in accounts}
    # A new account is taken to start from zero, and an old one to keep its delivery. These are the
    # exceptions, by name, which were found in the ledger when the edit was made.
    deliveries = new.lineage.deliveries if old != new else {}
    changes = []
    for commitment in new.stated:
        if commitment.account not in by_account:
            change: Literal["added", "changed"] = "changed" if commitment.name in ended else "added"
            changes.append(
                PlanChange(commitment.name, change, deliveries.get(commitment.name, "reset"))
            )
            ended.discard(commitment.name)
        elif by_account[commitment.account] != commitment or commitment.name in deliveries:
            changes.append(
                PlanChange(commitment.name, "changed", deliveries.get(commitment.name, "kept"))
            )
    return changes + [
        PlanChange(commitment.name, "removed", "reset")
        for commitment in earlier
        if commitment.name in ended
    ]


def _accounts(old: Plan, new: Plan, known: Mapping[str, str], time: float) -> dict[str, str]:
    """The account of each commitment of the new plan, by name.

    `known` has earlier accounts by key. A commitment that only gains or loses an id keeps the
    account that its name had. If two would get one account, the one that was in the old plan has
    it, or else the one with an id, and the other gets a new account.
    """
    old_keys, new_keys = ({commitment.key for commitment in plan.stated} for plan in (old, new))
    leaving = {
        commitment.name: commitment for commitment in old.stated if commitment.key not in new_keys
    }
    accounts: dict[str, str] = {}
    used = set(known.values())
    taken = set[str]()
    for commitment in sorted(
        new.stated, key=lambda commitment: (commitment.key not in old_keys, not commitment.id)
    ):
        namesake = leaving.get(commitment.name)
        if commitment.key in known:
            account = known[commitment.key]
        elif (
            namesake
            and namesake.counts == commitment.counts
            and bool(namesake.id) != bool(commitment.id)
        ):
            account = namesake.account
        else:
            account = commitment.inherited_account or (
                commitment.key if commitment.identity in used else commitment.identity
            )
        accounts[commitment.name] = digest([account, time]) if account in taken else account
        taken.add(accounts[commitment.name])
    return accounts


def _events(
    booking: Booking,
    before: Commitment | None,
    after: Commitment | None,
    term: Span | None,
    time: float,
) -> tuple[Event, ...]:
    """When a commitment was booked, paused and resumed, with this edit added and old ones dropped."""
    if after is None or term is None:
        return ()
    events: list[Event] = list(booking.events) if before else [(time, "booked")]
    if after.paused != bool(before and before.paused):
        events.append((time, "paused" if after.paused else "resumed"))
    since = min(term.start, time - _EVENTS_KEPT)
    return tuple(event for event in events[-_MOST_EVENTS:] if event[0] > since)


def _refuse_ambiguity(old: Plan, new: Plan, time: float) -> None:
    """Refuse an edit after which rows of the history would be ambiguous or contradicted."""
    mistakes = Mistakes()

    def refuse(place: int, key: str, code: InputCode, cause: str) -> None:
        mistake = Mistake(f"commitments: {cause}", f"commitments[{place}].{key}", code, cause)
        mistakes.note(InputError.of([mistake]))

    before = {commitment.account: commitment for commitment in old.stated}
    clashes = _ids_that_are_names(new) - _ids_that_are_names(old)
    for place, commitment in enumerate(new.stated):
        if commitment.id in clashes:
            cause = (
                f"{quoted(commitment.id)} is the id of one commitment and the name of another, so "
                "the history could not tell whose rows are meant; change that name or that id"
            )
            refuse(place, "id", "duplicate", cause)
        closed = before[commitment.account].whole_flight if commitment.account in before else None
        flight = commitment.whole_flight
        if not closed or not flight or closed == flight or not closed.overlap(flight):
            continue
        if max(closed.end, flight.end) <= time:
            cause = (
                f"the flight of {quoted(commitment.name)} has ended and has its row in the "
                "history, which other dates in the past would contradict; leave its start and end "
                "as they are, give it an end in the future, or remove it"
            )
            refuse(place, "start" if closed.end == flight.end else "end", "contradiction", cause)
    mistakes.raise_any()


def _ids_that_are_names(plan: Plan) -> set[str]:
    names = {commitment.name for commitment in plan.stated}
    return {
        commitment.id
        for commitment in plan.stated
        if commitment.id and commitment.id != commitment.name and commitment.id in names
    }
