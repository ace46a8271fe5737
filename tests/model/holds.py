"""The prices that an operator holds, as the manual has them."""

import math
from typing import NamedTuple


class _Hold(NamedTuple):
    price: float
    until: float


class Holds:
    """A hold stays with its deal through renames and pauses, and ends if the deal leaves the plan."""

    def __init__(self, reference):
        self._reference = reference
        self._by_deal = {}

    def in_force(self):
        now = self._reference.now
        return {deal: hold.price for deal, hold in self._by_deal.items() if now < hold.until}

    def hold(self, deal, price, seconds):
        self._by_deal[deal] = _Hold(price, self._reference.now + (seconds or math.inf))

    def release(self, deal):
        del self._by_deal[deal]

    def follow_edit(self):
        for deal in self._by_deal.keys() - self._reference.deals.keys():
            self.release(deal)

    def check(self, prices):
        """The reply of `/admin/prices`. A paused deal has a price of 0, even while it is held."""
        held = self.in_force()
        deals = self._reference.deals
        names = sorted(deals[deal]["name"] for deal in held)
        assert (prices["held_names"] or []) == names, (prices, names)
        for deal, c in deals.items():
            if c.get("paused") and "each" not in c:
                assert prices["prices"][c["name"]] == 0, (prices, c)
            elif deal in held:
                assert prices["prices"][c["name"]] == held[deal], (prices, c, held[deal])
