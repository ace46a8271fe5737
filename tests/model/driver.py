"""Do each thing to the site and to the reference alike, and check what the site answers."""

import zlib
from collections import Counter
from contextlib import contextmanager

from tests.model import plans
from tests.model.accountant import Accountant
from tests.model.checks.experiment import check_results
from tests.model.checks.export import check_export
from tests.model.checks.history import check_history
from tests.model.checks.pages import (
    check_arm,
    check_capped_items_are_left_out,
    check_lone_item_is_shown,
    check_page,
)
from tests.model.checks.slots import check_slots
from tests.model.checks.status import check_broken, check_resets, check_status
from tests.model.feedback import Receipt
from tests.model.happenings import Item
from tests.model.holds import Holds
from tests.model.lessons import Lessons
from tests.model.reference import Reference, amount_of
from tests.model.rig import FLUSH_EVERY
from tests.model.rules import DAY, arms_of, experiment_name, learned_signals, term_of
from tests.support.broken import broken

# Seconds. One flush takes an event to the store, and the next brings it to the other worker.
_HEARD_AFTER = 2 * FLUSH_EVERY


class Driver:
    """A host is given by its number. `seen` counts what has happened, to show that a run was not idle."""

    def __init__(self, rig, plan, seed):
        self.seed = seed
        self.rig = rig
        self.reference = Reference(plan, rig.clock.now)
        self.holds = Holds(self.reference)
        self.lessons = Lessons()
        self.seen = Counter()
        self.accountant = Accountant(rig, self.reference, self.seen)
        self.file = plan  # the plan file that a host starts with
        self.versions = [(1, plan)]
        self.receipts = []
        self._broken = {}  # the name of a part, by host
        self._sent_at = {}  # by event, on the clock of the flushes
        rig.start(plan)
        self.run_the_job()

    @property
    def now(self):
        return self.rig.clock.now

    @property
    def plan(self):
        return self.reference.plan

    def move_the_clock(self, seconds):
        self.rig.clock.now += seconds
        self.reference.advance(self.now)
        if self.now > self._job_ran_at + 3 * DAY:
            self.run_the_job()

    def show(self, host, request):
        """Returns the page and its receipts."""
        # Only the site can say what it has learned, and its ledger counts that in place of a prediction.
        query = {"explain": True} if "click" in learned_signals(self.plan) else {}
        reply = self.rig.hosts[host].call("POST", "/rank", request, **query)
        learned = {each["id"]: each.get("learned") or {} for each in reply.get("explain", ())}
        page = self.reference.add_page(request, reply, learned)
        check_arm(self.reference, page)
        check_page(self.reference, page, self._unheard_events())
        broken_part = self._broken.get(host)
        if broken_part in ("caps", "ledger"):
            check_capped_items_are_left_out(page)
        if broken_part != "learning":
            self.lessons.add_page(page)
        texts = reply.get("receipts", [])
        assert len(texts) == (len(page.items) if self.plan["receipts"] else 0), reply
        assert all(bool(text) == (broken_part != "receipts") for text in texts), reply
        signals = set() if broken_part == "learning" else learned_signals(self.plan)
        takers = set()
        receipts = [
            Receipt(text, page, slot, signals, takers) for slot, text in enumerate(texts, 1) if text
        ]
        self.receipts += receipts
        self.seen["pages"] += 1
        if page.arm:
            order = arms_of(self.plan)[page.arm].get("order", "ranked")
            self.seen[f"pages of arms in {order} order"] += 1
        return page, receipts

    def send_event(self, hosts, sent, page=None):
        """One with no receipt. If it goes to several hosts, it has an id."""
        for host in hosts:
            reply = self.rig.hosts[host].call("POST", "/feedback", {"events": [sent]})
            assert reply["accepted"] == 1, reply
        item = Item(sent.get("item"), sent["attributes"], {sent["signal"]: sent["value"]})
        event = self.reference.add_event(item, sent["context"], page)
        event.arm = page.arm if "reader" in sent else sent.get("arm")
        event.is_logged = "page_id" in sent
        self._sent_at[event] = self.rig.elapsed
        if "item" in sent and sent["signal"] in learned_signals(self.plan):
            self.lessons.add_event(event, self.plan)

    def send_receipts(self, host, reports):
        """If they are refused, the other host gets them."""
        if reports and self._broken.get(host) in ("events", "receipts"):
            events = [report.as_sent() for report in reports]
            refusal = self.rig.hosts[host].send("POST", "/feedback", {"events": events})
            assert refusal.status_code == 503, refusal.text
            host = 1 - host
        if any(r.receipt.turns_away(r) or r.receipt.has_had_another_value(r) for r in reports):
            self.rig.wait_for_the_events_of(
                1 - host
            )  # or this host's could be counted before those
        sent = []
        expired = 0
        for report in reports:
            if report.receipt.has_expired(self.now):
                expired += 1
            elif report.receipt.has_a_sure_effect(report, self.plan):
                self._count_receipt(host, report)
            else:
                continue
            sent.append(report.as_sent())
        if sent:
            reply = self.rig.hosts[host].call("POST", "/feedback", {"events": sent})
            assert (reply["accepted"], reply["rejected"]) == (len(sent) - expired, expired), reply
        self.seen["expired receipts"] += expired

    def run_the_job(self):
        with self.lessons.listening():
            self.rig.run_the_job()
        self._job_ran_at = self.now
        self.seen["runs of the job"] += 1
        if self.plan["learn"]:
            taught = self.lessons.check_round()
            self.seen["events taught"] += taught["events"]
            self.seen["events taught with their circumstances"] += taught["cells events"]
            self.seen["impressions taught"] += taught["impressions"]

    def restart_host(self, host):
        self.rig.restart_host(host, self.file)

    def restart_job(self):
        self.run_the_job()
        self.rig.restart_job()
        self.run_the_job()

    def wipe(self):
        """The job runs first, since what only the store holds may be lost."""
        self.run_the_job()
        self.rig.wipe()
        self.lessons.drop()  # those that were waiting for a plan that learns
        for receipt in self.receipts:
            receipt.note_a_wipe(self.rig.hosts)
        self.seen["wipes"] += 1

    @contextmanager
    def breaking(self, host, name):
        """Within this, every call of one part of a worker raises."""
        self._broken = {host: name}
        with broken(self.rig.hosts[host], name):
            yield
        self._broken = {}

    def put_plan(self, host, plan):
        self.follow_edit(plan, self.rig.hosts[host].send("PUT", "/admin/plan", plan))

    def start_with_file(self, host, plan):
        self.file = plan
        self.restart_host(host)
        self.follow_edit(plan, None)

    def follow_edit(self, plan, reply):
        """An edit that loses delivery must have said so. One by a plan file has no `reply`."""
        if self.reference.refuses(plan):
            assert reply.status_code == 422, reply.text
            return
        before = self._amounts()
        self.reference.edit(plan)
        self.holds.follow_edit()
        if reply is not None:
            assert reply.is_success, reply.text
            after = self._amounts()
            lost = [deal for deal in after if after[deal] < before.get(deal, 0)]
            check_resets([self.reference.deals[deal] for deal in lost], reply.json())
        if "ledger" in self._broken.values():  # it is what tells whether the other has the plan
            self.rig.wait()
        (newest,) = self.rig.hosts[0].get("plan/history", limit=1)["history"]
        self.versions.append((newest["version"], plan))
        self.seen["edits"] += 1
        self.move_the_clock(11)
        for host in (0, 1):
            self.show(host, plans.USUAL_REQUEST)

    def check_status(self, host):
        """Once both hosts have flushed, this one's status and prices equal the reference."""
        self.rig.wait()
        self.rig.wait_out_held_events()
        status = self.rig.hosts[host].get("status", all=True)
        broken_part = next(iter(self._broken.values()), None)
        check_broken(status, broken_part)
        if broken_part != "ledger":  # what that has counted waits in its memory
            check_status(self.reference, status)
            check_slots(self.reference, status)
        assert set(status["learning"]) <= learned_signals(self.plan), status["learning"]
        prices = self.rig.hosts[host].get("prices")
        self.holds.check(prices)
        # Prices depend on all that went before, so this shows whether two runs were alike.
        self.seen["checksum of the prices"] += zlib.crc32(repr(prices["prices"]).encode())
        complaints = [text for text in self.rig.complaints.take() if "on purpose" not in text]
        assert not complaints, "\n".join(complaints)
        return status

    def check_history(self, host):
        check_history(self.reference, self.rig.hosts[host].get("history", all=True))

    def check_experiments(self, host):
        """Those that have ended too."""
        names = {experiment_name(edit.plan) for edit in self.reference.edits} - {None}
        for name in sorted(names):
            results = self.rig.hosts[host].get("experiment", name=name)
            assert set(results["experiments"]) == names, results
            check_results(self.reference, name, results)
            if name != experiment_name(self.plan):
                self.seen["results of ended experiments"] += 1

    def check_export(self):
        """It stops the hosts, so it comes last."""
        rows = self.rig.export()
        billed = check_export(self.reference, rows, self.accountant.invoices)
        self.seen["sold deals with exported events"] += billed
        self.seen["checksum of the export"] += zlib.crc32(repr(rows).encode())

    def check_learning(self, host):
        items = self.rig.hosts[host].get("learning/items")["items"]
        self.lessons.check_items(items)
        self.seen["items learned from events"] += sum(item["events"] > 0 for item in items)

    def check_caps_are_open(self):
        """The site must have settled since the last event and the last fault."""
        for host in (0, 1):
            for item in plans.USUAL_REQUEST["items"]:
                page, _ = self.show(host, plans.USUAL_REQUEST | {"items": [item]})
                check_lone_item_is_shown(self.reference, page)

    def _count_receipt(self, host, report):
        receipt = report.receipt
        events = receipt.count(self.reference, self.rig.hosts[host], report)
        for event in events:
            self._sent_at[event] = self.rig.elapsed
            if self._broken.get(host) != "learning":
                self._teach(receipt, event)
        kind = "views" if receipt.page.is_cached else "receipts"
        if receipt.turns_away(report):
            self.seen["views too many"] += 1
        elif not events:
            self.seen[f"repeated {kind}"] += 1
        elif events[0].before:
            self.seen[f"larger values of {kind}"] += 1
        elif receipt.page.plan is not self.plan:
            self.seen[f"{kind} from before an edit"] += 1

    def _teach(self, receipt, event):
        (item,) = event.items
        (signal,) = item.yields
        if receipt.teaches(signal, self.plan):
            self.lessons.add_event(event, self.plan)
        elif signal == "impression" and receipt.learned and self.plan["learn"]:
            self.lessons.add_impression(item)

    def _unheard_events(self):
        recent = self.rig.elapsed - _HEARD_AFTER
        self._sent_at = {event: time for event, time in self._sent_at.items() if time > recent}
        return self._sent_at.keys()

    def _amounts(self):
        return {
            deal: amount_of(c, self.reference.deliveries(deal, term_of(c, self.plan, self.now)))
            for deal, c in self.reference.deals.items()
        }
