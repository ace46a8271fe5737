"""A small running site with one slot a page and 1,000 pages a day, on a clock that tests move."""

import random

from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY
from tests.support.site import Clock

RED = {"name": "red", "signal": "impression", "where": {"colour": "red"}, "at_least": 300}
NEXT_WEEK = {"start": "2036-03-12", "end": "2036-03-14", "at_least": 600}
PLAN = {"objective": "dwell", "positions": [1], "expected_sessions": 1000}
# With no price, the grey item wins every page.
DWELL = {"grey": 4, "green": 2, "blue": 2, "red": 2}


class Shop:
    def __init__(self, site, *deals, pages=30, start="2036-03-05T00:00Z", **keys):
        self.clock = Clock(parse_time(start))
        self._keys = keys
        self._random = random.Random(0)
        self.host = site.worker(self._plan(deals), self.clock)
        self._job = site.pricing(self.clock)
        self.serve(pages)

    def serve(self, pages=30):
        for _ in range(pages):
            self.clock.now += DAY / 1000
            self.host.rank({"items": [self._item(colour) for colour in DWELL]})
        self.wait(0)

    def show_only_red(self):
        return self.host.rank({"items": [self._item("red")]})

    def wait(self, seconds):
        """Let the time pass, and then run the job."""
        self.host.get("status")
        self.clock.now += seconds
        self._job.tick(force=True)
        self.host.get("status")  # the worker takes up the prices

    def edit(self, *deals, **keys):
        self._keys |= keys
        self.host.admin.put("/admin/plan", json=self._plan(deals)).raise_for_status()
        self.wait(1)

    def cause(self, code, name="red"):
        """The commitment's cause, which must have this code."""
        standing = self.host.standing(name)
        assert standing["cause"] and standing["cause"]["code"] == code, standing
        return standing["cause"]

    def assert_on_track(self, name="red"):
        standing = self.host.standing(name)
        assert (standing["state"], standing["cause"]) == ("on_track", None), standing
        assert standing["chance"] >= 0.8  # so the job judged it, and no mere extrapolation

    def _plan(self, deals):
        plan = PLAN | self._keys | {"commitments": deals}
        return {key: value for key, value in plan.items() if value is not None}

    def _item(self, colour):
        return {
            "id": colour,
            "signals": {"dwell": DWELL[colour] + self._random.random()},
            "attributes": {"colour": colour, "size": "large" if colour == "red" else "small"},
        }
