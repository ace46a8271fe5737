"""What an operator should know before an edit of the plan: what it resets, and what cannot work."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from pacerank.arrays import Flags, Floats, offsets, owners
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.delivery.progress import Progress
from pacerank.delivery.supply import Vocabulary
from pacerank.errors import listed, plain, quoted
from pacerank.plan.accounts import PlanChange
from pacerank.plan.commitment import BUILT_IN_SIGNALS, IMPRESSION, Commitment
from pacerank.plan.meters import Scope
from pacerank.plan.plan import Plan
from pacerank.sessions.matching import flags_of, matching_rows, sessions_in
from pacerank.sessions.table import Table

MOST_WARNINGS = 50
_MOST_EXAMINED = 200  # the most commitments whose supply is checked in one edit
# The most that a floor could get is an estimate, so only a floor this many times higher is warned of.
_DOUBT = 1.1


def reset_warnings(
    old: Plan, new: Plan, changes: Sequence[PlanChange], progress: Progress
) -> Iterator[str]:
    """Warn of delivery that an edit sets back to 0. `progress` is the old plan's."""
    before = {commitment.name: commitment for commitment in old.commitments}
    after = {commitment.name: commitment for commitment in new.commitments}
    by_account = {commitment.account: commitment for commitment in old.commitments}
    resets = [change for change in changes if change.delivery == "reset"]
    added = [after[change.name] for change in resets if change.change == "added"]
    # A removed commitment lives on in an added one that has its id, or that counts the same items.
    successors = {
        (commitment.signal, commitment.where, commitment.when): commitment for commitment in added
    }
    renamed = {commitment.id: commitment for commitment in added if commitment.id}
    # Each text is paired with False if it is about a hard cap, so that those sort first.
    warnings: list[tuple[bool, str]] = []
    for change in resets:
        if change.change == "added":
            continue
        if change.change == "changed":
            successor: Commitment | None = after[change.name]
            was = by_account.get(after[change.name].account) or before[change.name]
        else:
            was = before[change.name]
            successor = renamed.get(was.id or "") or successors.get(
                (was.signal, was.where, was.when)
            )
        if successor or (was.hard and progress.delivered(was)):
            is_hard = successor.hard if successor else True
            warnings.append((not is_hard, _reset_warning(was, successor, progress.delivered(was))))
    return (text for _, text in sorted(warnings, key=lambda warning: warning[0]))


def _reset_warning(was: Commitment, now: Commitment | None, delivered: float) -> str:
    name = quoted(was.name)
    lost = f"the {plain(delivered)} delivered so far"
    if now is None:
        return f"This edit removes the hard cap {name}. No other cap counts {lost} under it."
    if now.account == was.account:
        text = (
            f"This edit resets {name}: its new period or flight leaves out some or all of {lost}."
        )
    elif now.counts != was.counts:
        text = (
            f"This edit resets {name}: it counts from zero, without {lost}. An edit of signal, of, "
            "count or each, or to or from a share, always does."
        )
    elif now.name != was.name:
        text = (
            f"Renaming {name} to {quoted(now.name)} resets it: it counts from zero, without {lost}. "
            "Give it an id in one edit, and rename it in the next."
        )
    else:
        advice = "Keep its id" if was.id else "Give it an id"
        text = (
            f"This edit resets {name}: it counts from zero, without {lost}. {advice} to keep its "
            "delivery through such an edit."
        )
    if now.daily_cap is not None and now.account != was.account:
        text += " Its daily cap starts over too."
    if now.hard:
        text += " It is a hard cap, so its items can be shown up to the cap again."
    return text


def floor_warnings(plan: Plan, edited: Collection[str]) -> Iterator[PlanWarning]:
    """Warn of added or changed floors that would be kept with no delivery at all."""
    for commitment in plan.stated:
        floor = commitment.at_least
        if commitment.name not in edited or floor is None or floor > 0:
            continue
        name = quoted(commitment.name)
        text = f"The floor of {name} is {plain(floor, 15)}, so it promises nothing"
        is_a_count = commitment.signal in BUILT_IN_SIGNALS or commitment.of
        if not is_a_count and commitment.measure != "share":
            text += f" unless {quoted(commitment.signal)} can be below 0"
        yield PlanWarning(f"{text}.", (commitment.name,))


def objective_warnings(old: Plan, new: Plan, held: Collection[str]) -> list[str]:
    """Warn of amounts that were set in the old objective, and would now be read in the new one."""
    if old.objective == new.objective:
        return []
    limits = {commitment.account: commitment.max_price for commitment in old.commitments}
    amounts = []
    if new.objective_value and new.objective_value == old.objective_value:
        amounts.append("objective_value")
    for commitment in new.commitments:
        if commitment.max_price and commitment.max_price == limits.get(commitment.account):
            amounts.append(f"the max_price of {quoted(commitment.name)}")
    amounts += [f"the held price of {quoted(name)}" for name in sorted(held)]
    if not amounts:
        return []
    return [
        f"These were set for the objective {quoted(old.cost_unit)}, and will now be read in "
        f"{quoted(new.cost_unit)}: {listed(amounts)}."
    ]


def supply_warnings(
    plan: Plan, names: set[str], sample: Table, period_sessions: float | None
) -> Iterator[PlanWarning]:
    """Warn of named commitments for which the sample has too little supply.

    Each is judged alone. The job's status tells of conflicts between them.
    """
    vocabulary = Vocabulary().add(sample)
    named = [commitment for commitment in plan.commitments if commitment.name in names]
    examined = named[:_MOST_EXAMINED]
    for commitment in examined if len(sample) else ():
        # `counted` flags the sessions in which the commitment counts, and `is_matched` its items in
        # them. `owners` gives each item's session.
        counted = flags_of(sessions_in(Scope.of(commitment), sample, False), len(sample))
        is_matched = flags_of(
            matching_rows(commitment.where, sample.attributes, sample.items), sample.items
        )
        is_matched &= counted[owners(sample.starts)]
        is_matched &= commitment.each is None or commitment.each in sample.attributes
        has_signal = commitment.signal in {*sample.signals, *BUILT_IN_SIGNALS}
        if not is_matched.any() or not (
            commitment.of in sample.attributes if commitment.of else has_signal
        ):
            why = vocabulary.why_no_supply(commitment)
            stop = "" if why.endswith("?") else "."
            text = f"{quoted(commitment.name)} matches nothing in the sample: {why}{stop}"
            yield PlanWarning(text, (commitment.name,))
        elif (
            commitment.at_least is not None
            and commitment.measure != "share"
            and not commitment.paused
        ):
            weights = np.ones(len(sample)) if sample.weights is None else sample.weights
            most = float(_most_by_session(plan, commitment, sample, is_matched) @ weights)
            if commitment.measure == "average":
                most /= weights[counted].sum()
            elif period_sessions:
                most *= period_sessions * plan.usual_periods_of(commitment) / weights.sum()
            else:
                continue
            if commitment.at_least > _DOUBT * max(0.0, most):
                text = (
                    f"{quoted(commitment.name)} cannot be kept: with its items in the best slots it would "
                    f"get about {plain(most, 4)}, and it promises {plain(commitment.at_least)}."
                )
                yield PlanWarning(text, (commitment.name,))


def _most_by_session(plan: Plan, commitment: Commitment, table: Table, is_matched: Flags) -> Floats:
    """An upper bound on what each session can yield: the best matching items in the best slots."""
    session = owners(table.starts)[is_matched]
    surfaces, slots = table.shapes(plan)
    if (commitment.signal == IMPRESSION and not commitment.counts_seen) or commitment.of:
        return np.asarray(
            np.minimum(np.bincount(session, minlength=len(table)), slots), dtype=float
        )
    values = np.maximum(
        0.0, table.numbers.get(commitment.signal, np.zeros(table.items))[is_matched]
    )
    # An item has no number for a built-in signal, which is worth 1 before the slot's weight.
    values += commitment.signal in BUILT_IN_SIGNALS
    # `order` sorts the items by session, best first. `place` is each one's rank in its session.
    order = np.lexsort((-values, session))
    place = np.arange(len(order)) - offsets(np.bincount(session, minlength=len(table)))[session]
    longest = int(slots.max(initial=0))
    # By surface, the slots' weights from heaviest down. The last column is 0, for items left over.
    heaviest = np.zeros((len(plan.surfaces) + 1, longest + 1))
    for row, page in zip(heaviest, plan.pages):
        weights = np.array(page.weights(longest))
        if commitment.counts_seen:
            seen = np.array(page.chances(len(weights)))
            weights = seen if commitment.signal == IMPRESSION else seen * weights
        row[: len(weights)] = sorted(weights, reverse=True)
    yields = (
        values[order]
        * heaviest[surfaces[session], np.where(place < slots[session], place, longest)]
    )
    # An item with a value for each slot is credited with the largest.
    if lists := table.lists.get(commitment.signal):
        listed = zip(lists.starts[is_matched].tolist(), lists.lengths[is_matched].tolist())
        yields += [
            lists.values[start : start + length].max(initial=0.0) for start, length in listed
        ]
    return np.asarray(np.bincount(session, yields, len(table)), dtype=float)
