"""A worker and a job on one clock, with an hourly promise and a signal that is learned."""

from tests.support.cases import FLOOR, PAIR
from tests.support.site import Clock

PLAN = {
    "objective": "dwell",
    "positions": [1.0, 0.5],
    "period": "hour",
    "expected_sessions": 100,
    "learn": {"click": {"watch": True}},
    "commitments": [FLOOR | {"at_least": 7}],
}
_PAGES = 4
_START_OF_AN_HOUR = 2_000_001_600


class BusySite:
    def __init__(self, site, redis):
        self.site = site
        self.redis = redis
        self.key = site.store.connection.key
        self.clock = Clock(_START_OF_AN_HOUR + 60.0)
        self.service = site.worker(PLAN, self.clock)
        self.job = site.pricing(self.clock)
        for _ in range(3):
            self.run_after(10)

    def serve(self):
        """Rank a few pages, and have the worker write them."""
        for _ in range(_PAGES):
            self.service.rank(PAIR)
        click = {"signal": "click", "item": 1}
        self.service.http.post("/feedback", json={"events": [click] * 2}).raise_for_status()
        self.service.get("status")

    def run_after(self, seconds):
        """Serve some pages, and let time pass. Returns the status after the job's run."""
        self.serve()
        self.clock.now += seconds
        return self._run()

    def run_at_once(self):
        self.clock.now += 1
        return self._run()

    def restart_the_job(self):
        self.job.close()
        self.job = self.site.pricing(self.clock)

    def exposure(self):
        """The total exposure that the stored state has learned from."""
        return sum(item["exposure"] for item in self.service.get("learning/items")["items"])

    def stored_rows(self):
        return self.redis.hlen(self.key("ledger:closed"))

    def _run(self):
        self.job.tick(force=True)
        return self.service.get("status")
