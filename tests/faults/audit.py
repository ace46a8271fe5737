"""Run every check on a site whose faults are mended and whose client has stopped."""

import time
from collections import Counter

from tests.faults.checks import delivery, experiment, invoices, page_log
from tests.faults.plan import HARD_IN_ALL, PERIOD
from tests.support.processes import eventually

_CATCHING_UP = 30  # seconds that the workers and the job get to write down what they still hold


class Audit:
    """`tally` says what was sent and lost, once `problems` has run."""

    def __init__(self, cluster, client, accountant):
        self.tally = Counter()
        self._cluster = cluster
        self._client = client
        self._accountant = accountant
        self._host = cluster.hosts[0]
        self._losses = cluster.losses
        self._invoiced = None  # what had been delivered when the last invoice was asked for

    def problems(self):
        """All that is wrong, in words. This stops the hosts."""
        end_of_period = (time.time() // PERIOD + 1) * PERIOD
        eventually(lambda: time.time() > end_of_period)
        return [
            *_lasting(self._check_counts),
            *self._check_invoices(),
            *self._check_replies(),
            *self._check_page_log(),
        ]

    def _check_counts(self):
        delivered = delivery.delivered_by(self._host)
        problems = [
            *delivery.check_totals(delivered, self._client, self._losses),
            *delivery.check_periods(self._host, self._client, self._losses),
            *delivery.check_learning(self._host),
            *experiment.check_arms(self._host, delivered, self._client, self._losses),
        ]
        if problems:
            return problems
        answered = sum(sent.sure for sent in self._client.pages + self._client.clicks)
        self.tally["answered"] = answered
        self.tally["lost"] = max(0, answered - round(delivered["shown"] + delivered["events"]))
        # One invoice must bill all that is left. Only a count that comes later earns another.
        if delivered != self._invoiced:
            self._accountant.issue()
            self._invoiced = delivered
        return list(invoices.check_units(self._accountant, delivered, self._client, self._losses))

    def _check_invoices(self):
        self.tally["invoices"] = len(self._accountant.received)
        yield from invoices.check_each_is_kept(self._host, self._accountant)
        yield from invoices.check_none_bills_too_much(self._accountant, self._client)
        yield from invoices.check_money(self._accountant, self._cluster.plan)

    def _check_replies(self):
        client = self._client
        self.tally["receipts"] = sum(sent.sure for sent in client.views)
        self.tally["kills"] = len(self._losses)
        self.tally["undelivered"] = HARD_IN_ALL - len(delivery.pages_with("clicks", client))
        for who, statuses in (("client", client.refused), ("accountant", self._accountant.refused)):
            if set(statuses) - {503}:
                yield f"the {who} was refused with {Counter(statuses)}"
        yield from delivery.check_hard_caps(client)
        yield from experiment.check_readers_stay_in_one_arm(client)

    def _check_page_log(self):
        self._cluster.stop_hosts()  # so that their files are whole
        summary, rows_by_page = page_log.export(self._cluster.site, self._cluster.page_logs)
        self.tally["exported"] = len(rows_by_page)
        yield from page_log.check_export(summary, rows_by_page, self._client, self._losses)


def _lasting(check):
    """The problems that `check` still finds when the site has had time to catch up."""
    problems = []

    def finds_none():
        problems[:] = check()
        return not problems

    try:
        eventually(finds_none, _CATCHING_UP)
    except AssertionError:
        if not problems:
            raise
    return problems
