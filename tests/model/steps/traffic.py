"""Steps of readers: pages, events, and feeds of events that stop and resume."""

from tests.model import plans
from tests.model.feedback import LIFE, Report
from tests.model.rules import DAY, arms_of
from tests.model.steps.edits import book


def show_pages(site, chance):
    site.move_the_clock(1)
    for _ in range(chance.randint(1, 6)):
        site.show(chance.randrange(2), plans.draw_request(chance))


def show_pages_between_flushes(site, chance):
    host = chance.randrange(2)
    for _ in range(chance.randint(1, 4)):
        site.move_the_clock(1)
        site.show(host, plans.draw_request(chance))
        site.rig.hosts[host].catch_up()


def show_pages_to_keen_readers(site, chance):
    """They report every signal of every item, so that there is enough to learn from."""
    site.move_the_clock(1)
    for _ in range(chance.randint(1, 3)):
        _, receipts = site.show(chance.randrange(2), plans.draw_request(chance))
        site.send_receipts(chance.randrange(2), reports_of(receipts, plans.SIGNALS))


def show_pages_to_hasty_readers(site, chance):
    """Only a cached page tells their views apart."""
    site.move_the_clock(1)
    for _ in range(chance.randint(2, 5)):
        _, receipts = site.show(chance.randrange(2), plans.draw_request(chance))
        for view in chance.choices(plans.VIEWS, k=chance.randint(0, 3)):
            site.send_receipts(chance.randrange(2), glance_at(receipts, chance, view))


def send_an_event(site, chance):
    """It has no receipt. It may be late, may tell its arm or its page, and may come to both hosts."""
    event = plans.draw_event(chance)
    pages = [page for page in site.reference.pages if page.time > site.now - DAY]
    page = None
    if pages and chance.random() < 0.5:
        page = chance.choice(pages)
        event["time"] = page.time
        if chance.random() < 0.7:
            event["reader"] = page.request["reader"]
        if page.items and chance.random() < 0.7:
            item = chance.choice(page.items)
            event |= {"page_id": page.id, "item": item.id}
            event |= {"attributes": item.attributes, "context": page.context}
    elif site.plan["experiment"] and chance.random() < 0.5:
        event["arm"] = chance.choice(list(arms_of(site.plan)))
    hosts = chance.sample([0, 1], chance.randint(1, 2))
    if len(hosts) == 2:
        event["id"] = f"{chance.getrandbits(64):x}"
    site.send_event(hosts, event, page)


def send_receipts(site, chance):
    """Of pages from under any plan. Some are repeats, and some have expired."""
    receipts = [each for each in site.receipts if each.page.time > site.now - LIFE - DAY / 2]
    if not receipts:
        return
    for host in (0, 1):
        for receipt in chance.choices(receipts, k=chance.randint(1, 4)):
            signal = chance.choice(plans.SIGNALS)
            site.send_receipts(host, reports_of([receipt], [signal], chance.choice(plans.VIEWS)))


def report_dwell_as_it_grows(site, chance):
    """Readers of recent pages report it several times, to either host and not always in order."""
    site.move_the_clock(1)
    site.show(chance.randrange(2), plans.draw_request(chance))
    receipts = [each for each in site.receipts if each.page.time > site.now - LIFE]
    for receipt in receipts[-2:] + chance.sample(receipts, min(2, len(receipts))):
        view = chance.choice(plans.VIEWS)
        for dwell in chance.choices([1, 8, 64, 512], k=3):
            site.send_receipts(chance.randrange(2), [Report(receipt, "dwell", dwell, view)])


def stop_and_resume_a_feed(site, chance):
    """A floor is judged by clicks, which stop for long enough that the job may notice."""
    floor = {"signal": "click", "count": "observed", "at_least": 400, "period": "day"}
    book(site, chance, floor | {"where": {"publisher": "C"}})
    site.run_the_job()
    site.send_receipts(0, reports_of(_serve_a_crowd(site, 12), ["click"]))
    site.run_the_job()

    unreported = _serve_a_crowd(site, 24)
    site.move_the_clock(600)
    site.run_the_job()
    status = site.check_status(1)
    if any("No feedback is arriving" in warning for warning in status["warnings"]):
        site.seen["silent feeds"] += 1

    site.move_the_clock(60)
    backlog = unreported[-chance.choice([1, 5, len(unreported)]) :]
    site.send_receipts(1, reports_of(backlog, ["click"]))
    site.run_the_job()
    site.move_the_clock(60)
    site.run_the_job()


def glance_at(receipts, chance, view):
    """The reports of a reader who sees a page down to some slot, and perhaps opens any one item."""
    seen = receipts[: chance.randint(0, len(receipts))]
    opened = chance.sample(receipts, 1) if receipts and chance.random() < 0.5 else []
    return reports_of(seen, ["impression"], view) + reports_of(opened, ["click", "dwell"], view)


def reports_of(receipts, signals, view=None):
    """An item's dwell is always the same, and differs from that of the others."""
    return [
        Report(receipt, signal, 2**receipt.item.id if signal == "dwell" else 1, view)
        for receipt in receipts
        for signal in signals
    ]


def _serve_a_crowd(site, pages):
    """Returns the receipts. Time passes, since a worker samples only so many pages a second."""
    receipts = []
    for number in range(pages):
        site.move_the_clock(5)
        receipts += site.show(number % 2, plans.SURE_REQUEST)[1]
        if number % 6 == 5:
            site.rig.wait()
    return receipts
