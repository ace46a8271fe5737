"""The job folds the ledger as it ages, and no bill changes for that."""

import pytest

from tests.support.seller import DAILY, FLIGHT, Seller

BOLT = {"customer": "Bolt"}
UNTIL_AUTUMN = FLIGHT | BOLT | {"end": "2036-10-01"}
THIS_AFTERNOON = FLIGHT | BOLT | {"start": "2036-03-10 15:00", "end": "2036-03-10 18:00"}


def fold_after(seller, days):
    """A later page makes the worker finish its sheet, so that there is something to fold."""
    seller.wait(days)
    seller.deliver(1, campaign="another")
    seller.run_the_job()


@pytest.mark.parametrize(
    "edits",
    [
        pytest.param([DAILY | BOLT | {"period": "month"}], id="a longer period"),
        pytest.param([UNTIL_AUTUMN], id="a long flight"),
        pytest.param([UNTIL_AUTUMN, THIS_AFTERNOON], id="a long flight that no run is left in"),
    ],
)
def test_folding_the_ledger_does_not_change_the_bill_of_a_deals_earlier_customer(site, edits):
    seller = Seller(site, DAILY)
    seller.deliver(10)
    seller.edit(DAILY | BOLT | {"rate": None})
    seller.deliver(20)
    seller.go_to("2036-03-10T15:00Z")
    seller.edit(DAILY)
    seller.edit(DAILY | BOLT)
    for edit in edits:
        seller.edit(edit)
    seller.run_the_job()
    for days in (10, 28, 30, 200):
        fold_after(seller, days)
        assert seller.lines("delivered", "amount", customer="Acme") == [(10, "10.00")]
