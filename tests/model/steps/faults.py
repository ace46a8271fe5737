"""Steps that go wrong: restarts and wipes."""

from tests.model import plans
from tests.model.steps.edits import book
from tests.model.steps.traffic import reports_of

_MENDED_AFTER = 5  # seconds after a wipe, when events are counted and allowances are granted again


def restart_a_host(site, chance):
    site.restart_host(chance.randrange(2))


def restart_the_job(site, chance):
    site.restart_job()


def wipe(site, chance):
    """An invoice that is asked for at once must wait until the store is mended."""
    site.wipe()
    if chance.random() < 0.5:
        site.accountant.invoice(chance.randrange(2), chance.choice(plans.CUSTOMERS))
    recover(site)


def wipe_under_an_observed_cap(site, chance):
    """Readers go on filling a hard cap while the workers mend the store."""
    cap = {"signal": "impression", "count": "observed", "hard": True}
    cap |= {"at_most": chance.choice([3, 4, 6, 40]), "where": {"publisher": ["A", "B"]}}
    book(site, chance, cap)
    _serve_readers(site, chance, flushes=1)
    site.wipe()
    _serve_readers(site, chance, flushes=8)
    recover(site)
    site.seen["wipes under an observed cap"] += 1


def _serve_readers(site, chance, flushes):
    for _ in range(flushes):
        _, receipts = site.show(chance.randrange(2), plans.USUAL_REQUEST)
        site.send_receipts(chance.randrange(2), reports_of(receipts, ["impression"]))
        site.rig.wait()


def recover(site):
    site.rig.wait(_MENDED_AFTER)
    site.run_the_job()
    site.check_caps_are_open()
    for host in (0, 1):
        site.accountant.check_nothing_has_changed(host)
