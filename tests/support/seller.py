"""A site that sells deals, on a clock that tests move."""

from decimal import Decimal

from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY
from tests.support.site import Clock

START = "2036-03-10T12:00Z"
DAILY = {
    "name": "sale",
    "id": "o-1",
    "customer": "Acme",
    "rate": 1,
    "signal": "impression",
    "where": {"campaign": "spring"},
    "at_least": 100,
}
FLIGHT = DAILY | {"start": "2036-03-10", "end": "2036-03-12"}
PLAN = {"objective": "dwell", "positions": [1] * 200, "currency": "EUR"}


class Seller:
    """A minute passes before and after each edit and each page, so that their order is never in doubt."""

    def __init__(self, site, *deals, start=START, **keys):
        self.site = site
        self.clock = Clock(parse_time(start))
        self.host = site.worker(PLAN | keys | {"commitments": deals}, self.clock)
        self._keys = keys
        self._job = None

    def edit(self, *deals, dry_run=False, **keys):
        """Publish a plan with just these deals. Its other keys stay, unless they are given."""
        self.clock.now += 60
        plan = PLAN | self._keys | keys | {"commitments": deals}
        reply = self.host.admin.put("/admin/plan", json=plan, params={"dry_run": dry_run})
        if not dry_run:
            self._keys |= keys
        self.clock.now += 60
        return reply.raise_for_status().json()

    def deliver(self, impressions, host=None, **attributes):
        """Show so many items of the campaign, on one page."""
        host = host or self.host
        item = {"signals": {"dwell": 1}, "attributes": {"campaign": "spring", **attributes}}
        self.clock.now += 60
        reply = host.rank({"items": [item | {"id": n} for n in range(impressions)]})
        host.get("status")
        self.clock.now += 60
        return reply

    def report(self, receipts, signal="impression"):
        events = [{"receipt": receipt, "signal": signal} for receipt in receipts]
        reply = self.host.http.post("/feedback", json={"events": events}).raise_for_status()
        self.host.get("status")
        return reply.json()

    def wait(self, days):
        self.clock.now += days * DAY

    def go_to(self, time):
        self.clock.now = parse_time(time)

    def run_the_job(self):
        """Run the job twice, two minutes apart, so that it also folds the ledger."""
        self._job = self._job or self.site.pricing(self.clock)
        for _ in range(2):
            self.host.get("status")
            self.clock.now += 120
            self._job.tick(force=True)

    def statement(self, **query):
        return self.host.admin.get("/admin/statement", params=query).raise_for_status().json()

    def total(self, **query):
        return Decimal(self.statement(**query)["total"])

    def lines(self, *fields, **query):
        return fields_of(self.statement(**query), *fields)

    def ask_for_invoice(self, customer="Acme", host=None, dry_run=False, key=None, **body):
        return (host or self.host).admin.post(
            "/admin/invoices",
            json={"customer": customer, **body},
            params={"dry_run": dry_run},
            headers={"idempotency-key": key} if key else {},
        )

    def invoice(self, customer="Acme", **options):
        return self.ask_for_invoice(customer, **options).raise_for_status().json()


def fields_of(bill, *fields):
    """These fields of each line of a statement or an invoice."""
    return [tuple(line[field] for field in fields) for line in bill["lines"]]
