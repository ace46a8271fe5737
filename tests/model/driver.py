"""Do each thing to the site and to the reference alike, and check what the site answers."""

from collections import Counter

from tests.model import checks, plans
from tests.model.reference import Reference, term_of

DAY = 86_400


class Driver:
    """A host is given by its number. `seen` counts what has happened, to show that a run was not idle."""

    def __init__(self, rig, plan):
        self.rig = rig
        self.reference = Reference(plan, rig.clock.now)
        self.seen = Counter()
        self.file = plan  # the plan file that a host starts with
        self.versions = [(1, plan)]
        self.traffic = []  # the time and the request of each page
        self.recent_pages = []
        self.receipts = []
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
        reply = self.rig.hosts[host].call("POST", "/rank", request)
        page = self.reference.page(request, reply["ranking"])
        checks.check_page(self.reference, page)
        self.receipts += [(page, *each) for each in enumerate(reply.get("receipts", ()))]
        self.recent_pages.append(page)
        self.traffic.append((self.now, request))
        self.seen["pages"] += 1

    def send(self, host, events):
        return self.rig.hosts[host].call("POST", "/feedback", {"events": events})

    def run_the_job(self):
        self.rig.run_the_job()
        self._job_ran_at = self.now
        self.seen["runs of the job"] += 1

    def restart_host(self, host):
        self.rig.restart_host(host, self.file)

    def restart_job(self):
        self.run_the_job()
        self.rig.restart_job()
        self.run_the_job()

    def wipe(self):
        self.run_the_job()
        self.rig.wipe()
        self.receipts = [each for each in self.receipts if not each[0].reported]
        self.rig.wait(4)
        self.run_the_job()
        self.seen["wipes"] += 1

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
        if reply is not None:
            assert reply.is_success, reply.text
            after = self._amounts()
            lost = [deal for deal in after if after[deal] < before.get(deal, 0)]
            checks.check_resets([self.reference.deals[deal] for deal in lost], reply.json())
        (newest,) = self.rig.hosts[0].get("plan/history", limit=1)["history"]
        self.versions.append((newest["version"], plan))
        self.recent_pages = []
        self.receipts = []
        self.seen["edits"] += 1
        self.move_the_clock(11)
        for host in (0, 1):
            self.show(host, plans.USUAL_REQUEST)

    def check(self, host):
        """Once both hosts have flushed, all that this one reports equals the reference."""
        self.rig.wait()
        get = self.rig.hosts[host].get
        checks.check_status(self.reference, get("status", all=True))
        checks.check_history(self.reference, get("history", all=True))
        checks.check_statement(self.reference, get("statement"))
        complaints = self.rig.complaints.take()
        assert not complaints, "\n".join(complaints)

    def _amounts(self):
        return {
            deal: self.reference.sums(deal, term_of(c, self.plan, self.now))[0]
            for deal, c in self.reference.deals.items()
        }
