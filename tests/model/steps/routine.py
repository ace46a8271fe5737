"""Steps of an ordinary day: time passes, the job runs, and someone reads a report."""

from tests.model.checks.replay import check_replay

_MOST_REPLAYED = 60  # pages


def let_time_pass(site, chance):
    site.move_the_clock(60 * chance.choice([7, 20, 60, 300, 900, 1440]))


def run_the_job(site, chance):
    site.run_the_job()


def replay(site, chance):
    """It learns no clicks, since the reference could not be told what it had learned of them."""
    pages = site.reference.pages[-_MOST_REPLAYED:]
    if len(pages) > 5:
        policy = chance.choice(["paced", "none", "stationary:0.01"])
        learn = {"dwell": {}} if site.plan["learn"] else None
        check_replay(site.plan | {"learn": learn}, pages, policy)
