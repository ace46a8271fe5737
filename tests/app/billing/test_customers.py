from tests.support.seller import DAILY, Seller


def test_past_and_present_customers_are_listed_with_their_currencies(site):
    cafe = DAILY | {"name": "b", "id": "o-2", "customer": "Café"}
    seller = Seller(site, DAILY, cafe, currency=None)
    unpriced = DAILY | {"name": "c", "id": "o-3", "customer": "Zenith", "rate": None}
    seller.edit(cafe, unpriced, currency="JPY")
    seller.edit(DAILY | {"name": "d", "id": "o-4", "customer": None}, currency="EUR")
    assert seller.host.get("customers") == {
        "customers": [
            {"name": "Acme", "currencies": [None]},
            {"name": "Café", "currencies": [None, "JPY"]},
            {"name": "Zenith", "currencies": []},
        ],
        "currencies": [None, "EUR", "JPY"],
    }
