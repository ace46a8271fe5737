"""Ask the site for bills, keep each invoice, and check them all."""

import math
from collections import defaultdict

from tests.model.checks.invoices import check_nothing_is_billed_twice, check_sum
from tests.model.checks.statement import check_amounts, check_statement, time_of
from tests.model.money import debits_of
from tests.model.rules import QUARTER, Term


class Accountant:
    """A host is given by its number."""

    def __init__(self, rig, reference, seen):
        self.invoices = []
        self._rig = rig
        self._reference = reference
        self._seen = seen
        self._keyed = []  # the key, the request and the reply of each invoice that had a key
        self._ends = defaultdict(float)  # of the last invoice, by customer and currency

    def check_statements(self, host, queries):
        debits = debits_of(self._reference)
        currencies = {edit.plan["currency"] or "" for edit in self._reference.edits}
        for query in queries:
            for currency in sorted(currencies):
                self._check_statement(host, debits, query | {"currency": currency})

    def invoice(self, host, customer, to=None, with_keys=False):
        """Issue one in each of the customer's currencies. Then another host must find nothing to bill."""
        request = {"customer": customer, "to": to}
        if not self._is_known(customer):
            refusal = self._rig.hosts[host].send("POST", "/admin/invoices", request)
            assert refusal.status_code == 404, refusal.text
            return
        self._rig.wait_out_held_events()
        debits = [debit for debit in debits_of(self._reference) if debit.customer == customer]
        currencies = {debit.currency for debit in debits if debit.delivered}
        currencies |= {each["currency"] for each in self.invoices if each["customer"] == customer}
        for label in sorted(currency or "" for currency in currencies):
            self._issue(host, request | {"currency": label}, with_keys)
            self._check_sum(debits, customer, label or None, to)
        second = self._rig.hosts[1 - host].call("POST", "/admin/invoices", request, dry_run=True)
        assert not any(line["billable"] for line in second["lines"]), second
        assert float(second["total"]) == 0, second
        check_nothing_is_billed_twice(self._reference, self.invoices)

    def repeat_a_request(self, host, chance):
        if self._keyed:
            key, request, reply = chance.choice(self._keyed)
            assert self._post(host, request, key) == reply
            self._seen["repeated keys"] += 1

    def check_nothing_has_changed(self, host):
        assert self._rig.hosts[host].get("invoices")["invoices"] == self.invoices[::-1]

    def _check_statement(self, host, debits, query):
        reply = self._rig.hosts[host].send("GET", "/admin/statement", **query)
        if "customer" in query and not self._is_known(query["customer"]):
            assert reply.status_code == 404, reply.text
            return
        assert reply.is_success, reply.text
        lines = check_statement(debits, self._reference.now, query, reply.json())
        if "from" in query or "to" in query:
            self._seen["lines billed for given dates"] += lines

    def _issue(self, host, request, with_key):
        key = f"key-{len(self.invoices)}" if with_key else None
        invoice = self._post(host, request, key)
        assert invoice["number"] == len(self.invoices) + 1, invoice
        check_amounts(invoice, coins_off=2)  # one more may be carried from earlier invoices
        self.invoices.append(invoice)
        if key:
            self._keyed.append((key, request, invoice))
        self._seen["invoices"] += 1
        for line in invoice["lines"]:
            if line["adjusts"]:
                self._seen["credits" if line["billable"] < 0 else "later charges"] += 1

    def _post(self, host, request, key):
        headers = {"Idempotency-Key": key} if key else None
        return self._rig.hosts[host].call("POST", "/admin/invoices", request, headers)

    def _check_sum(self, debits, customer, currency, to):
        """An invoice never ends before an earlier one did."""
        now = self._reference.now
        asked = min(now, time_of(to, self._reference.plan, days_later=1)) if to else now
        end = max(asked, self._ends[customer, currency])
        self._ends[customer, currency] = end
        unsure = Term(end // QUARTER * QUARTER, (end // QUARTER + 1) * QUARTER)
        if to is None:
            unsure = Term(math.inf, math.inf)
        invoices = [each for each in self.invoices if each["customer"] == customer]
        invoices = [each for each in invoices if each["currency"] == currency]
        check_sum([debit for debit in debits if debit.currency == currency], invoices, unsure)

    def _is_known(self, customer):
        edits = self._reference.edits
        return any(c.get("customer") == customer for edit in edits for c in edit.deals.values())
