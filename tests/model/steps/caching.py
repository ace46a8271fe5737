"""Steps of a site that caches its pages, so that one receipt comes back from many views."""

from tests.model import plans
from tests.model.feedback import LIFE
from tests.model.rules import QUARTER
from tests.model.steps import edits, faults, routine
from tests.model.steps.traffic import glance_at


def sell_a_cached_page(site, chance):
    """Its views come before and after two upheavals, and an invoice follows each lot of them."""
    customer = chance.choice(plans.CUSTOMERS)
    deal = {"signal": chance.choice(["impression", "impression", "exposure", "click"])}
    deal |= {"count": "observed", "where": {"publisher": "C"}, "at_least": chance.choice([4, 40])}
    deal |= {"id": f"order-{site.seen['edits']}", "customer": customer, "rate": 2.5}
    edits.book(site, chance, deal)
    request = plans.SURE_REQUEST | {"max_views": chance.choice([3, 5, 500])}
    _, receipts = site.show(chance.randrange(2), request)

    _view(site, chance, receipts)
    for upheaval in chance.sample(_UPHEAVALS, 2):
        site.rig.wait()
        site.move_the_clock(QUARTER)
        site.accountant.invoice(chance.randrange(2), customer)
        upheaval(site, chance, receipts)
    site.rig.wait()
    site.accountant.invoice(chance.randrange(2), customer)


def view_an_old_cached_page(site, chance):
    """It may be from under any plan."""
    good = [each for each in site.receipts if each.page.time > site.now - LIFE]
    if pages := [each.page for each in good if each.page.is_cached]:
        page = chance.choice(pages)
        _view(site, chance, [each for each in good if each.page is page])


def _view(site, chance, receipts):
    """Some of the views have come before, perhaps to the other host. A flush may come between two."""
    for view in chance.choices(plans.VIEWS, k=chance.randint(2, 8)):
        site.send_receipts(chance.randrange(2), glance_at(receipts, chance, view))
        if chance.random() < 0.3:
            site.rig.wait()


def _view_after(step):
    def upheaval(site, chance, receipts):
        step(site, chance)
        _view(site, chance, receipts)

    return upheaval


def _view_while_a_wipe_is_mended(site, chance, receipts):
    site.wipe()
    _view(site, chance, receipts)
    faults.recover(site)
    site.seen["wipes under a cached page"] += 1


_UPHEAVALS = [
    _view_while_a_wipe_is_mended,
    _view_after(faults.restart_a_host),
    _view_after(edits.edit_a_sale),
    _view_after(edits.edit_the_plan),
    _view_after(routine.let_time_pass),
]
