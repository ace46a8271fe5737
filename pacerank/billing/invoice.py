"""An invoice: all that a customer owes for delivery up to a time, less what earlier invoices billed.

So a late event or an edit needs no rule of its own. It changes what is owed for a time that was
already invoiced, and the next invoice shows the difference as a line that adjusts the earlier one.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from msgspec import Struct, structs

from pacerank.billing.charges import Charge
from pacerank.billing.lines import Line, currencies_text, line_of, notes_of, time_text
from pacerank.billing.prices import MILLION, Price
from pacerank.billing.reckoning import Reckoning
from pacerank.errors import InputError
from pacerank.plan.currency import coins_of, coins_text, shared_out

_MOST_NOTES = 8  # sentences on one line


class InvoiceLine(Line):
    """One deal at one price, over all of its periods that the invoice covers.

    `adjusts` is the number of the earlier invoice that this line corrects.
    """

    adjusts: int | None = None


class Invoice(Struct):
    """A bill for delivery before `to`. The lines add up to `total`. `number` is null in a dry run."""

    number: int | None
    customer: str
    issued_at: str
    to: str
    currency: str | None
    total: str
    lines: list[InvoiceLine]


class Item(NamedTuple):
    """What a line bills: one account's delivery at one price."""

    account: str
    price: Price


class Billed(Struct, array_like=True):
    """What one line billed, in millionths of a unit, as text, since that may exceed 64 bits."""

    item: Item
    delivered: str
    billable: str


class Issued(Struct):
    """An invoice as it is stored, with the exact figures that later invoices are worked out from.

    `until` is the invoice's `to` in epoch seconds. `billed` has an entry for each of its lines.
    """

    invoice: Invoice
    until: float
    billed: list[Billed]


def next_invoice(
    reckoning: Reckoning,
    earlier: Sequence[Issued],
    *,
    number: int | None,
    until: float,
    now: float,
    timezone: str,
    currency: str | None = None,
) -> Issued:
    """Make a customer's next invoice.

    `earlier` are the customer's invoices, oldest first. An empty `currency` asks for the lines that
    have no currency.

    `reckoning` has the customer's deliveries, and the terms on which they were sold.
    """
    assert reckoning.customer
    by_currency: dict[str | None, list[Charge]] = defaultdict(list)
    for charge in reckoning.charges(breaks=[until, *(issued.until for issued in earlier)]):
        by_currency[charge.run.terms.currency].append(charge)
    labels = {*by_currency, *(issued.invoice.currency for issued in earlier), reckoning.currency}
    if currency is not None and (currency or None) not in labels:
        cause = f"this customer has no lines in {currencies_text([currency])}"
        raise InputError.at("currency", f"{cause}; ask for {currencies_text(labels)}")
    drafts = {}
    for label in labels:
        alike = [issued for issued in earlier if issued.invoice.currency == label]
        drafts[label] = _Draft(reckoning, by_currency[label], alike, until)
    label = _currency_due(drafts, currency, reckoning.currency)
    draft = drafts[label]
    total = draft.total_in(label)
    amounts = [entry.amount for entry in draft.entries]
    lines = [
        structs.replace(entry.line, amount=coins_text(coins, label))
        for entry, coins in zip(draft.entries, shared_out(total, amounts, label))
    ]
    billed = [
        Billed(entry.item, str(entry.delivered), str(entry.billable)) for entry in draft.entries
    ]
    invoice = Invoice(
        number=number,
        customer=reckoning.customer,
        issued_at=time_text(now, timezone),
        to=time_text(draft.until, timezone),
        currency=label,
        total=coins_text(total, label),
        lines=lines,
    )
    return Issued(invoice, draft.until, billed)


def _currency_due(
    drafts: dict[str | None, "_Draft"], asked: str | None, usual: str | None
) -> str | None:
    """The currency to invoice in: the one `asked` for, the only one owed, or else the `usual` one.

    None stands for the lines that have no currency.
    """
    if asked is not None:
        return asked or None
    due = [
        label for label, draft in drafts.items() if any(entry.billable for entry in draft.entries)
    ]
    if len(due) > 1:
        cause = f"this customer owes in {currencies_text(due)}, which cannot be added up"
        raise InputError.at("currency", f"{cause}; issue an invoice for each currency")
    return due[0] if due else usual


class _Units:
    """One item's units, divided among the times that the earlier invoices and the new one cover.

    The ledger does not record times within a stretch, and an invoice may end within one. So a
    delivery is `surely` due by the first invoice that ends after its last time, and `perhaps` due
    by the first that ends after its first time. The last element of both lists is for deliveries
    after the new invoice. `invoiced` is what has been billed so far for each invoice's time.
    """

    def __init__(self, invoices: int) -> None:
        self.surely = [0] * (invoices + 1)
        self.perhaps = [0] * (invoices + 1)
        self.invoiced = [0] * invoices

    def differences(self) -> Iterator[int]:
        """For each invoice, the units to add so that the running total up to it is right.

        Any total between what is surely due and what is perhaps due is right, and is left alone.
        """
        so_far = 0
        totals = zip(self.invoiced, accumulate(self.surely), accumulate(self.perhaps))
        for invoiced, surely, perhaps in totals:
            so_far += invoiced
            least = min(surely, perhaps)
            most = max(surely, perhaps)
            corrected = min(max(so_far, least), most)
            yield corrected - so_far
            so_far = corrected


class _Standing:
    """What one item has been delivered, owes and has been invoiced for.

    `charges` and `old_lines` are keyed by the index of the invoice whose time they fall in.
    """

    def __init__(self, invoices: int) -> None:
        self.delivered = _Units(invoices)
        self.billable = _Units(invoices)
        self.charges: dict[int, list[Charge]] = defaultdict(list)
        self.old_lines: dict[int, InvoiceLine] = {}

    def add(self, charge: Charge, ends: Sequence[float]) -> None:
        """Divide a charge among the invoices, which end at the times `ends`."""
        steps = charge.steps
        first_invoice = bisect_right(ends, charge.term.start)
        if charge.run.term is None and first_invoice == bisect_left(ends, charge.term.end):
            # No invoice ends within these whole periods, so they can be taken as one step.
            first = charge.term.start
            steps = [(first, first, charge.delivered, charge.billable)]
        for first, last, delivered, billable in steps:
            soonest = bisect_right(ends, first)
            latest = bisect_right(ends, last)
            self.delivered.perhaps[soonest] += delivered
            self.delivered.surely[latest] += delivered
            self.billable.perhaps[soonest] += billable
            self.billable.surely[latest] += billable
            charges = self.charges[latest]
            if not charges or charges[-1] is not charge:
                charges.append(charge)


class _Entry(NamedTuple):
    """A line, whose amount is filled in once all are known."""

    item: Item
    delivered: int
    billable: int
    line: InvoiceLine

    @property
    def amount(self) -> Fraction:
        return self.item.price.of(self.billable)


class _Draft:
    """The next invoice in one currency. It never ends before an earlier one did."""

    def __init__(
        self, reckoning: Reckoning, charges: list[Charge], earlier: Sequence[Issued], until: float
    ) -> None:
        self.until = max([until, *(issued.until for issued in earlier)])
        self._reckoning = reckoning
        self._earlier = earlier
        self._ends = [*(issued.until for issued in earlier), self.until]
        self._items: dict[Item, _Standing] = defaultdict(lambda: _Standing(len(self._ends)))
        # By account and index of invoice, the prices at which that invoice's time was billed.
        self._invoiced_prices: dict[tuple[str, int], set[Price]] = defaultdict(set)
        self._read_earlier()
        for charge in charges:
            self._items[Item(charge.account, charge.price)].add(charge, self._ends)
        entries = [entry for item in self._items for entry in self._entries_of(item)]
        self.entries = sorted(entries, key=lambda entry: (entry.line.adjusts or 0, entry.line.name))

    def total_in(self, currency: str | None) -> int:
        """This invoice's total in the currency's smallest unit, such as cents.

        It is chosen so that all of the customer's invoices add up to their exact sum, rounded once.
        """
        exact = [
            item.price.of(sum(standing.billable.invoiced)) for item, standing in self._items.items()
        ]
        exact += [entry.amount for entry in self.entries]
        invoiced = sum((Fraction(issued.invoice.total) for issued in self._earlier), Fraction(0))
        return coins_of(sum(exact, Fraction(0)), currency) - coins_of(invoiced, currency)

    def _read_earlier(self) -> None:
        places = {issued.invoice.number: place for place, issued in enumerate(self._earlier)}
        for issued in self._earlier:
            for line, billed in zip(issued.invoice.lines, issued.billed):
                place = places.get(line.adjusts, places[issued.invoice.number])
                standing = self._items[billed.item]
                standing.delivered.invoiced[place] += int(billed.delivered)
                standing.billable.invoiced[place] += int(billed.billable)
                standing.old_lines.setdefault(place, line)
                self._invoiced_prices[billed.item.account, place].add(billed.item.price)

    def _entries_of(self, item: Item) -> Iterator[_Entry]:
        """An item's lines.

        New delivery gets one even if none of it is billed, but a correction gets one only if it
        changes what is billed.
        """
        standing = self._items[item]
        differences = zip(standing.delivered.differences(), standing.billable.differences())
        for place, (delivered, billable) in enumerate(differences):
            is_new = place == len(self._earlier)
            if not (billable or (is_new and delivered > 0)):
                continue
            line = self._line_for(standing, place)
            line = structs.replace(line, delivered=delivered / MILLION, billable=billable / MILLION)
            if not is_new:
                line = self._as_correction(line, item, place)
            yield _Entry(item, delivered, billable, line)

    def _as_correction(self, line: InvoiceLine, item: Item, place: int) -> InvoiceLine:
        number = self._earlier[place].invoice.number
        why = f"late events or an edit make {'more' if line.billable > 0 else 'less'} of it owed"
        invoiced_prices = self._invoiced_prices[item.account, place]
        is_new_price = bool(invoiced_prices) and item.price not in invoiced_prices
        if is_new_price or place not in self._items[item].charges:
            why = "an edit has changed its price"
        return structs.replace(line, adjusts=number, note=f"Corrects invoice {number}: {why}.")

    def _line_for(self, standing: _Standing, place: int) -> InvoiceLine:
        """The line that describes an item's deal, price and dates, for the invoice at index `place`."""
        if charges := standing.charges.get(place):
            return self._line_of(charges, place)
        if place not in standing.old_lines and standing.charges:
            # Its units are in a stretch that ends in the time of another invoice.
            return self._line_of(next(iter(standing.charges.values())), place)
        old = standing.old_lines.get(place) or next(iter(standing.old_lines.values()))
        return structs.replace(old, adjusts=None)

    def _line_of(self, charges: list[Charge], place: int) -> InvoiceLine:
        last = charges[-1]
        timezone = last.run.terms.timezone
        since = self._ends[place - 1] if place else -math.inf
        end = min(last.span.end, self._ends[place])
        start = min(max(charges[0].span.start, since), end)
        with_notes = (charge for charge in charges if charge.run.term or charge is last)
        notes = dict.fromkeys(note for charge in with_notes for note in notes_of(charge))
        ordered = {charge.term: charge.ordered for charge in charges}
        fields = structs.asdict(line_of(last, self._reckoning.id_of(last), ""))
        fields["start"] = time_text(start, timezone)
        fields["end"] = time_text(end, timezone)
        fields["ordered"] = sum(ordered.values()) / MILLION
        fields["note"] = " ".join(list(notes)[-_MOST_NOTES:]) or None
        return InvoiceLine(**fields)
