"""What may happen to a site. A step takes the driver and a random generator."""

from tests.model import checks, plans
from tests.model.driver import DAY
from tests.model.plans import COMMITMENT_KEYS, NAMES, PLAN_KEYS


def show_pages(site, chance):
    site.move_the_clock(1)
    for _ in range(chance.randint(1, 6)):
        site.show(_host(chance), plans.draw_request(chance))


def show_pages_between_flushes(site, chance):
    host = _host(chance)
    for _ in range(chance.randint(1, 4)):
        site.move_the_clock(1)
        site.show(host, plans.draw_request(chance))
        site.rig.hosts[host].catch_up()


def send_an_event(site, chance):
    """It has no receipt. It may be late, and may come to both hosts under one id."""
    event = plans.draw_event(chance)
    pages = [page for page in site.recent_pages if page.time > site.now - DAY]
    page = chance.choice(pages) if pages and chance.random() < 0.5 else None
    if page:
        event["time"] = page.time
    hosts = chance.sample([0, 1], chance.randint(1, 2))
    if len(hosts) == 2:
        event["id"] = f"{chance.getrandbits(64):x}"
    for host in hosts:
        site.send(host, [event])
    site.reference.event(event, page)


def send_receipts(site, chance):
    receipts = [each for each in site.receipts if each[0].time > site.now - DAY]
    for _ in range(chance.randint(1, 8) if receipts else 0):
        page, place, receipt = chance.choice(receipts)
        signal = chance.choice(plans.SIGNALS)
        assert site.send(_host(chance), [{"receipt": receipt, "signal": signal}])["accepted"]
        site.reference.receipt(page, place, signal)


def let_time_pass(site, chance):
    site.move_the_clock(60 * chance.choice([7, 20, 60, 300, 900, 1440]))


def run_the_job(site, chance):
    site.run_the_job()


def edit_a_commitment(site, chance):
    _edit_one(site, chance, plans.draw_one(chance, COMMITMENT_KEYS | {"name": NAMES}))


def edit_a_term(site, chance):
    period = chance.choice(COMMITMENT_KEYS["period"])
    _edit_one(site, chance, plans.draw_flight(chance, site.now) | {"period": period})


def edit_the_plan(site, chance):
    _publish(site, chance, site.plan | plans.draw_one(chance, PLAN_KEYS))


def book_or_remove(site, chance):
    name = chance.choice(NAMES)
    others = [c for c in site.plan["commitments"] if c["name"] != name]
    if others == site.plan["commitments"] or not others:
        others.append(plans.draw_commitment(chance, name, site.now))
    _publish(site, chance, plans.with_commitments(site.plan, others))


def pause_or_resume(site, chance):
    c = chance.choice(site.plan["commitments"])
    action = "resume" if c.get("paused") else "pause"
    edited = c | {"paused": True if action == "pause" else None}
    plan = plans.with_commitments(site.plan, [*site.plan["commitments"], edited])
    host = site.rig.hosts[_host(chance)]
    site.follow_edit(plan, host.send("POST", f"/admin/commitments/{c['name']}/{action}"))


def roll_back(site, chance):
    version, plan = chance.choice(site.versions[-5:-1] or site.versions)
    host = site.rig.hosts[_host(chance)]
    site.follow_edit(plan, host.send("POST", "/admin/plan/rollback", {"version": version}))


def restart_a_host(site, chance):
    site.restart_host(_host(chance))


def restart_the_job(site, chance):
    site.restart_job()


def wipe(site, chance):
    site.wipe()


def replay(site, chance):
    if len(site.traffic) > 5:
        policy = chance.choice(["paced", "none", "stationary:0.01"])
        checks.check_replay(site.plan, site.traffic, policy)


def _host(chance):
    return chance.randrange(2)


def _edit_one(site, chance, change):
    commitments = list(site.plan["commitments"])
    edited = commitments.pop(chance.randrange(len(commitments))) | change
    _publish(site, chance, plans.with_commitments(site.plan, [*commitments, edited]))


def _publish(site, chance, plan):
    may_be_a_file = plan != site.file and not site.reference.refuses(plan)
    if may_be_a_file and chance.random() < 1 / 8:
        site.start_with_file(_host(chance), plan)
    else:
        site.put_plan(_host(chance), plan)


WEIGHTS = {
    show_pages: 10,
    show_pages_between_flushes: 6,
    send_an_event: 8,
    send_receipts: 12,
    let_time_pass: 10,
    run_the_job: 6,
    edit_a_commitment: 8,
    edit_a_term: 6,
    edit_the_plan: 5,
    book_or_remove: 6,
    pause_or_resume: 5,
    roll_back: 4,
    restart_a_host: 2,
    restart_the_job: 2,
    wipe: 2,
    replay: 1,
}
