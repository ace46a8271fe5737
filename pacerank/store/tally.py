"""Adds up the ledger over given terms. It caches each record's total, since it is called often."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pacerank.delivery.progress import Progress
from pacerank.delivery.stretches import (
    ALL_TIME,
    SITE,
    Book,
    Stretch,
    Terms,
    add_up,
    merge,
    terms_at,
)
from pacerank.plan.commitment import ACCOUNT_LENGTH
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.store.format_1 import Books
from pacerank.store.records import unpack
from pacerank.store.sheets import Need, Records, Sheet

_DELIVERED = (":amount", ":observed", ":observed_squares")


class Facts(NamedTuple):
    """The whole ledger at one moment: its `records`, and the `books` of the older format 1."""

    records: Records
    books: Books


class Total(NamedTuple):
    """The ledger's totals over some terms.

    `held` adds up the allowances of hard caps that workers have claimed in those terms. `needs`
    has, by account, how much of a hard cap one page needs. `first_session` is infinite if there was
    no session.
    """

    sums: Book
    held: Book
    needs: dict[str, Need]
    first_session: float


class Tally:
    """Adds up the ledger.

    A deal's `daily_cap` is a commitment with an account of its own. Its total is taken from the
    deal's account all the same, so that a cap that was added today counts the whole day.
    """

    def __init__(self) -> None:
        self._accounts = _AccountTally()
        self._deals_by_day = _AccountTally()

    def total(self, facts: Facts, terms: Terms, plan: Plan | None) -> Total:
        """Add up the facts over these terms.

        `plan` says how to read format 1's books. With none, they are left out.
        """
        total = self._accounts.total(facts, terms, plan)
        capped = plan.daily_capped if plan else {}
        caps = {deal: cap for cap, deal in capped.items() if cap in terms}
        if caps:
            days = {deal: terms[cap] for deal, cap in caps.items()}
            for key, value in self._deals_by_day.total(facts, days, None).sums.items():
                if key.endswith(_DELIVERED):
                    total.sums[caps[key[:ACCOUNT_LENGTH]] + key[ACCOUNT_LENGTH:]] = value
        return total


class _AccountTally:
    """Adds up each account over its term, reusing the totals of records that have not changed."""

    def __init__(self) -> None:
        self._terms: Terms = {}
        # Each total, with the source that it was made from.
        self._totals: dict[str, tuple[object, Total]] = {}

    def total(self, facts: Facts, terms: Terms, plan: Plan | None) -> Total:
        records = facts.records
        known = self._totals if terms == self._terms else {}
        starts, ends, _ = zip(*set(terms.values()))
        parts = list(records.parts(Span(min(starts), max(ends))))
        # The sources are the folded stretches (`parts`), each sheet that is not yet folded
        # (`loose`), and the books of format 1.
        sources: dict[str, object] = {"parts": (parts, records.index.claims), **records.loose}
        if plan and facts.books:
            sources["books"] = (facts.books, plan, plan.lineage)
        totals = {}
        for name, source in sources.items():
            if name in known and known[name][0] == source:
                total = known[name][1]
            elif name == "parts":
                total = _total(map(records.stretch, parts), records.index.claims, {}, terms)
            elif name == "books":
                total = _total(*facts.books.stretches(filter(None, [plan])), {}, terms)
            else:
                sheet = unpack(records.loose[name], Sheet)
                total = _total(sheet.stretches, sheet.spendable, sheet.needs, terms)
            totals[name] = source, total
        self._terms = terms
        self._totals = totals
        return _sum(total for _, total in totals.values())


class ProgressTally:
    """Works out a plan's `Progress` from the ledger, without carry-over, which is in the history."""

    def __init__(self) -> None:
        self._in_terms = Tally()
        self._running = Tally()

    def progress(self, facts: Facts, plan: Plan, now: float, running: bool = False) -> Progress:
        """The sums in each present term, and with `running`, the sums over all time too.

        The latter are slow to add up, and only the pricing policy needs them.
        """
        total = self._in_terms.total(facts, terms_at(plan, now), plan)
        first = total.first_session if math.isfinite(total.first_session) else None
        progress = Progress(plan.calendar.period_at(now), total.sums, {}, first, now)
        if running:
            observed = (
                commitment.shared_account
                for commitment in plan.commitments
                if commitment.count == "observed"
            )
            ever = self._running.total(facts, dict.fromkeys([SITE, *observed], ALL_TIME), None)
            progress.running = merge(ever.sums, facts.books.running_sums())
        return progress


def _total(
    stretches: Iterable[Stretch], claims: list[Stretch], needs: dict[str, Need], terms: Terms
) -> Total:
    firsts = [math.inf]
    period = terms.get(SITE)

    def noting_the_first(stretch: Stretch) -> Stretch:
        if period and "sessions" in stretch.sums and period.start <= stretch.first < period.end:
            firsts.append(stretch.first)
        return stretch

    sums = add_up(map(noting_the_first, stretches), terms)
    return Total(sums, add_up(claims, terms), needs, min(firsts))


def _sum(totals: Iterable[Total]) -> Total:
    sums: Book = {}
    held: Book = {}
    needs: dict[str, Need] = {}
    first = math.inf
    for total in totals:
        sums = merge(sums, total.sums) if sums else dict(total.sums)
        merge(held, total.held)
        for account, need in total.needs.items():
            needs[account] = Need(*map(max, need, needs.get(account, need)))
        first = min(first, total.first_session)
    return Total(sums, held, needs, first)
