"""Each invoice is issued once and never changes, and together they bill exactly what was delivered."""

from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

from tests.faults.bounds import check_count
from tests.faults.plan import SMALL_ORDER


def check_each_is_kept(host, accountant):
    invoices = [received.invoice for received in accountant.received]
    numbers = [invoice["number"] for invoice in invoices]
    if numbers != list(range(1, len(invoices) + 1)):
        yield f"the invoices have the numbers {numbers}"
    listed = host.get("invoices")["invoices"]
    if listed[::-1] != invoices:
        yield f"the invoices were {invoices}, but the list is {listed}"
    for received in accountant.received:
        if accountant.ask(received.key) != received.invoice:
            yield f"the key {received.key} now gets another invoice"


def check_none_bills_too_much(accountant, client):
    """An invoice that billed something twice is wrong, even if the next one corrects it."""
    billed = Counter()
    for received in accountant.received:
        billed.update(_units_on([received.invoice]))
        for deal, requests in _requests_by_deal(client).items():
            most = sum(sent.start < received.time for sent in requests)
            if billed[deal] > most:
                yield f"up to {received.key}, {deal} is billed for {billed[deal]} of {most}"


def check_units(accountant, delivered, client, losses):
    billed = _units_on(received.invoice for received in accountant.received)
    for deal, requests in _requests_by_deal(client).items():
        yield from check_count(f"units billed for {deal}", billed[deal], requests, losses)
        if billed[deal] != delivered[deal]:
            yield f"{deal} is billed for {billed[deal]}, but got {delivered[deal]}"
    if billed["small-order"] != SMALL_ORDER:
        yield f"an order of {SMALL_ORDER} is billed for {billed['small-order']}"


def check_money(accountant, plan):
    """The totals add up to units × rate / per over the plan's deals, rounded once."""
    invoices = [received.invoice for received in accountant.received]
    billed = _units_on(invoices)
    exact = sum(
        Decimal(billed[deal["name"]]) * Decimal(str(deal["rate"])) / deal["per"]
        for deal in plan["commitments"]
        if "rate" in deal
    )
    owed = exact.quantize(Decimal("0.01"), ROUND_HALF_UP)
    total = sum(Decimal(invoice["total"]) for invoice in invoices)
    if total != owed:
        yield f"the invoices come to {total}, but {owed} is owed"
    for invoice in invoices:
        if sum(Decimal(line["amount"]) for line in invoice["lines"]) != Decimal(invoice["total"]):
            yield f"the lines of invoice {invoice['number']} do not add up to its total"


def _requests_by_deal(client):
    return {"sold-pages": client.pages, "sold-views": client.views, "sold-clicks": client.clicks}


def _units_on(invoices):
    units = Counter()
    for invoice in invoices:
        for line in invoice["lines"]:
            units[line["name"]] += line["billable"]
    return units
