"""Steps of an ordinary day: time passes, the job runs, and someone reads a report."""

from datetime import UTC, datetime

from tests.model.checks.replay import check_replay
from tests.model.plans import CUSTOMERS, SURE_REQUEST
from tests.model.rules import DAY
from tests.model.steps.edits import book

_MOST_REPLAYED = 60  # pages


def let_time_pass(site, chance):
    site.move_the_clock(60 * chance.choice([7, 20, 60, 300, 900, 1440]))


def run_the_job(site, chance):
    site.run_the_job()
    site.check_learning(chance.randrange(2))


def ask_for_statements(site, chance):
    """Up to some time, from then on, and for the days after it. The time is often the very end of a line.

    A new deal first runs for two hours, so that some lines have just closed.
    """
    deal = {"signal": "impression", "where": {"publisher": "C"}, "at_least": 2, "period": "hour"}
    deal |= {"id": f"order-{site.seen['edits']}", "customer": chance.choice(CUSTOMERS), "rate": 2.5}
    book(site, chance, deal)
    for _ in range(2):
        site.show(chance.randrange(2), SURE_REQUEST)
        site.move_the_clock(3_600)
    site.rig.wait()
    ends = [term.end for _, term in site.reference.rows if term.end > site.now - 7_200]
    time = site.now - chance.randrange(3 * DAY)
    if ends and chance.random() < 0.7:
        time = chance.choice(ends)
    moment = datetime.fromtimestamp(time, UTC)
    edge = chance.choice([moment.isoformat(), moment.date().isoformat()])
    query = chance.choice([{}, {}, {"customer": chance.choice(CUSTOMERS)}])
    spans = [{"to": edge}, {"from": edge}, {"from": edge, "to": _days_later(moment, 2)}]
    site.accountant.check_statements(chance.randrange(2), [query | dates for dates in spans])


def replay(site, chance):
    """It learns no clicks, since the reference could not be told what it had learned of them."""
    pages = site.reference.pages[-_MOST_REPLAYED:]
    if len(pages) > 5:
        policy = chance.choice(["paced", "none", "stationary:0.01"])
        learn = {"dwell": {}} if site.plan["learn"] else None
        check_replay(site.plan | {"learn": learn}, pages, policy)


def _days_later(moment, days):
    return datetime.fromtimestamp(moment.timestamp() + days * DAY, UTC).date().isoformat()
