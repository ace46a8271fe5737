"""Hold the export of the hosts' page logs to the reference, and to the invoices."""

from collections import Counter, defaultdict
from copy import copy
from fractions import Fraction
from itertools import chain

from pytest import approx

from tests.model.happenings import Event, Item, delivery_to
from tests.model.money import debits_of, to_the_coin
from tests.model.orders import has_a_price
from tests.model.plans import SIGNALS
from tests.model.reference import amount_of
from tests.model.rules import counts_on, experiment_name, is_observed, matches, name_of


def check_export(reference, rows, invoices):
    """Every page is there. An event is there unless it had neither a receipt nor a `page_id`.

    All that was delivered must have been invoiced. Returns how many sold deals had exported events.
    """
    by_page = defaultdict(list)
    for row in rows:
        by_page[row["page_id"]].append(row)
    ids = Counter(page.id for page in reference.pages)
    assert Counter(by_page.keys()) == ids, by_page.keys() ^ ids.keys()
    logged = defaultdict(list)
    for event in reference.events:
        if event.is_logged:
            logged[event.page, event.items[0].id].append(event)
    exported = []
    sums = Counter()
    for page in reference.pages:
        for item, row in zip(page.request["items"], by_page[page.id], strict=True):
            _check_row(page, item, row)
            _check_events(logged[page, item["id"]], row)
            if logged[page, item["id"]]:
                exported.append(_event_of(page, item, row))
            sums.update(_sums_of(page, item, row))
    delivered = _delivered_by(chain.from_iterable(logged.values()))
    assert +sums == approx(delivered), f"by deal, exported {+sums} and delivered {delivered}"
    _check_invoices(reference, exported, invoices)
    billed = {deal for edit in reference.edits for deal, c in edit.deals.items() if _is_sold(c)}
    return len(billed.intersection(+sums))


def _check_row(page, item, row):
    slots = {shown.id: slot for slot, shown in enumerate(page.items, 1)}
    expected = {
        "id": str(item["id"]),
        "slot": slots.get(item["id"]),
        "pin": item.get("pin"),
        "experiment": experiment_name(page.plan),
        "arm": page.arm,
        "context.country": page.context["country"],
        "attributes.publisher": item["attributes"]["publisher"],
        "signals.click": item["signals"]["click"],
    }
    assert {column: row.get(column) for column in expected} == expected, (row, expected)
    assert row["time"].timestamp() == page.time, (row, page.time)
    names = [
        _name_for(c, item)
        for c in page.deals.values()
        if counts_on(c, page.plan, page.time, page.context)
        and matches(c["where"], item["attributes"])
    ]
    assert sorted(row["commitments"] or ()) == sorted(names), (row, page.deals)


def _check_events(events, row):
    """The exposure that an impression implies may be missing, unless a deal counts it."""
    sure = Counter()
    implied = Counter()
    for event in events:
        sums = implied if event.is_implied else sure
        sums.update(event.items[0].yields)
    for signal in SIGNALS:
        found = row.get(f"events.{signal}", 0)
        assert sure[signal] <= found <= sure[signal] + implied[signal], (signal, sure, implied, row)


def _sums_of(page, item, row):
    """What a row gives to each observed deal that it names."""
    return {
        deal: row.get(f"events.{c['signal']}", 0)
        for deal, c in page.deals.items()
        if is_observed(c) and _name_for(c, item) in (row["commitments"] or ())
    }


def _delivered_by(events):
    """By deal."""
    amounts = Counter()
    for event in events:
        for deal, c in event.deals.items():
            if delivery := delivery_to(c, event):
                amounts[deal] += amount_of(c, [delivery])
    return +amounts


def _event_of(page, item, row):
    """One that stands for all of a row's."""
    yields = {signal: row.get(f"events.{signal}", 0) for signal in SIGNALS}
    items = [Item(item["id"], item["attributes"], {k: v for k, v in yields.items() if v})]
    return Event(
        page.time,
        page.context,
        items,
        page.plan,
        page.deals,
        page.billed,
        page=page,
        slot=row["slot"],
    )


def _check_invoices(reference, exported, invoices):
    """Bill anew, with the export's events in place of all that were logged."""
    rebilled = copy(reference)
    rebilled.events = exported + [event for event in reference.events if not event.is_logged]
    owed = Counter()
    for debit in debits_of(rebilled):
        if debit.customer:
            owed[debit.customer, debit.currency] += debit.amount
    invoiced = Counter()
    for invoice in invoices:
        invoiced[invoice["customer"], invoice["currency"]] += Fraction(invoice["total"])
    for customer, currency in owed.keys() | invoiced.keys():
        due = to_the_coin(owed[customer, currency], currency)
        assert invoiced[customer, currency] == due, (customer, currency, due, invoiced)


def _is_sold(c):
    return "customer" in c and has_a_price(c)


def _name_for(c, item):
    return name_of(c, item["attributes"].get(c.get("each")))
