"""The step that breaks a part of one worker, lets readers go on, and mends it."""

from tests.model import plans
from tests.model.steps.edits import book
from tests.model.steps.traffic import reports_of
from tests.support.broken import PARTS

_HARD_CAP = {"signal": "impression", "hard": True, "at_most": 40, "where": {"publisher": "A"}}


def break_a_part(site, chance):
    """The parts take turns, so that a few seeds in a row break them all."""
    turn = 2 * site.seed + site.seen["broken parts"]
    name = PARTS[turn % len(PARTS)]
    host = chance.randrange(2)
    book(site, chance, _HARD_CAP | {"count": chance.choice([None, "observed"])})
    _, receipts = site.show(host, plans.SURE_REQUEST)
    site.run_the_job()

    with site.breaking(host, name):
        site.rig.wait()
        _check_the_sample_grows(site, host, name)
        site.send_receipts(host, reports_of(receipts, plans.SIGNALS))
        site.move_the_clock(chance.choice([1, 1_200]))
        # An edit reads the ledger to say what it resets, and waits for all workers to follow it.
        if name not in ("ledger", "prices") and chance.random() < 0.3:
            site.rig.wait()  # for the events above to reach the ledger
            book(site, chance, plans.draw_commitment(chance, None, site.now))
        _serve_readers(site, [host, 1 - host, host])
        site.run_the_job()
        site.check_status(1 - host)

    # A part counts as mended once each call that failed has worked.
    site.rig.wait()
    _serve_readers(site, [host])
    site.rig.wait(2)
    site.check_caps_are_open()
    site.check_history(host)
    site.seen["broken parts"] += 1
    site.seen[f"broken {name}"] += 1


def _check_the_sample_grows(site, host, name):
    before = site.rig.sample_size()
    site.show(host, plans.SURE_REQUEST)
    site.rig.wait()
    has_grown = site.rig.sample_size() > before
    assert has_grown == (name != "sample"), f"with {name} broken, the sample grew: {has_grown}"


def _serve_readers(site, hosts):
    for host in hosts:
        _, receipts = site.show(host, plans.SURE_REQUEST)
        site.send_receipts(host, reports_of(receipts, ["impression", "dwell"]))
        site.rig.wait()
