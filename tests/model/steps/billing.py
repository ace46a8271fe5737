"""Steps of those who send the bills."""

from datetime import UTC, datetime

from tests.model import plans
from tests.model.plans import CUSTOMERS
from tests.model.rules import DAY, QUARTER
from tests.model.steps.edits import book
from tests.model.steps.traffic import reports_of

# Between runs of the job. A row is corrected for 35 days, and the job must see it in that time.
_PAUSES = (60, 8 * DAY, 29 * DAY, 3_600)


def issue_invoices(site, chance):
    host = chance.randrange(2)
    site.rig.wait()
    for customer in chance.sample(CUSTOMERS, chance.randint(1, 2)):
        to = _draw_end(chance, site.now)
        site.accountant.invoice(host, customer, to, with_keys=chance.random() < 0.5)
    site.accountant.repeat_a_request(chance.randrange(2), chance)
    site.accountant.check_nothing_has_changed(1 - host)


def correct_an_invoice(site, chance):
    """Late receipts and a new rate both come after an invoice. Later edits find the deal half billed."""
    customer = chance.choice(CUSTOMERS)
    deal = {"signal": "impression", "count": "observed", "where": {"publisher": "C"}}
    deal |= {"id": f"order-{site.seen['edits']}", "customer": customer, "at_least": 12}
    first_rate, second_rate = chance.sample(plans.RATES, 2)
    deal["name"] = chance.choice(plans.NAMES)
    book(site, chance, deal | {"rate": first_rate})
    receipts = [site.show(host, plans.SURE_REQUEST)[1] for host in (0, 1)]
    for some in receipts:
        site.send_receipts(chance.randrange(2), reports_of(some, ["impression"]))
        site.rig.wait()
        site.move_the_clock(QUARTER)
        site.accountant.invoice(chance.randrange(2), customer)
    book(site, chance, deal | {"rate": second_rate})
    site.rig.wait()
    site.accountant.invoice(chance.randrange(2), customer)


def close_the_books(site, chance):
    """Weeks pass, so that the job settles the rows and folds the ledger.

    The deals are removed first, since their hundreds of empty periods would be slow to check.
    """
    idle = {"name": "idle", "signal": "impression", "where": {"publisher": "A"}}
    site.move_the_clock(1)
    site.put_plan(0, plans.with_commitments(site.plan | {"period": "week"}, [idle]))
    site.rig.wait()
    for seconds in _PAUSES:
        site.move_the_clock(seconds)
        site.run_the_job()
    for customer in CUSTOMERS:
        site.accountant.invoice(chance.randrange(2), customer)


def _draw_end(chance, now):
    """None is for now."""
    time = now - chance.choice([60, QUARTER, 5 * 3_600, DAY])
    moment = datetime.fromtimestamp(time, UTC).isoformat()
    past_day = datetime.fromtimestamp(now - DAY, UTC).date().isoformat()
    return chance.choice([None, None, None, moment, past_day])
