import msgspec
import numpy as np
import pytest

from pacerank import Plan
from pacerank.delivery.progress import start_of
from pacerank.delivery.stretches import add
from pacerank.pacing.seen import SlotsSeen, to_publish

DAY = 86_400.0
SEEN = np.array([0.9, 0.6, 0.3, 0.05])
FLOOR = {"name": "a", "signal": "impression", "count": "observed", "at_least": 1}
PLAN = {"objective": "dwell", "positions": [1, 0.5, 0.3, 0.2], "commitments": [FLOOR]}


class Site:
    """A hundred runs of the job a day. Its memory is stored and read again at each."""

    def __init__(self, pages=100, **fields):
        self.plan = Plan.from_dict(PLAN | fields)
        self.progress = start_of(self.plan, 0.0)
        self.progress.sums = self.progress.running
        self.progress.first_session = 1.0
        self.seen = SlotsSeen()
        self.pages = pages
        self.rng = np.random.default_rng(0)
        self.coming = np.zeros(len(SEEN), int)

    def run(self, runs, seen=SEEN, arriving=1.0, sold=(0, 0)):
        """At each run, the share `arriving` of the impressions that are on their way comes."""
        book = self.progress.running
        account = self.plan.commitments[0].account
        for _ in range(runs):
            self.coming += self.rng.poisson(self.pages * np.asarray(seen))
            came = self.rng.binomial(self.coming, arriving)
            self.coming -= came
            for slot, impressions in enumerate(came.tolist(), 1):
                add(book, f"slot:ranked:{slot}", self.pages)
                add(book, f"slot:impression:{slot}", impressions)
            add(book, f"{account}:amount", sold[0])
            add(book, f"{account}:observed", sold[1])
            self.progress.now += DAY / 100
            self.seen.observe(self.plan, self.progress)
            self.seen = msgspec.msgpack.decode(msgspec.msgpack.encode(self.seen), type=SlotsSeen)
        return self.seen.chances.get("")


def near(chances):
    return pytest.approx(list(chances), rel=0.1, abs=0.015)


@pytest.mark.parametrize("views", [0.02, 0.2, 1, 300])
def test_the_job_learns_each_slots_impressions_per_ranked_page(views):
    chances = Site(pages=round(100 / min(views, 1))).run(30, SEEN * views)
    assert np.divide(chances, views).tolist() == near(SEEN)


def test_the_chances_of_being_seen_start_from_the_plans_guess():
    site = Site(pages=1, seen=[0.8, 0.4, 0.2, 0.1])
    site.progress.running |= {"slot:impression:1": 1.0}
    assert site.run(1, seen=0 * SEEN) == pytest.approx([0.8, 0.4, 0.2, 0.1], rel=0.5)


@pytest.mark.parametrize("after", [SEEN[::-1], SEEN / 10, [1, 1, 1, 1]])
def test_the_chances_of_being_seen_follow_a_redesign_within_a_period(after):
    site = Site()
    site.run(300)
    assert site.run(100, after) == pytest.approx(list(after), rel=0.1, abs=0.03)


def test_a_quiet_site_remembers_for_longer():
    site = Site(pages=1)
    site.run(400)
    assert np.mean([site.run(20) for _ in range(20)], axis=0) == pytest.approx(SEEN, abs=0.06)


def test_events_on_their_way_are_allowed_for():
    site = Site()
    for _ in range(12):
        chances = site.run(1, arriving=0.15)
        assert max(chances) < 1.01
    assert site.coming.sum() > 0.35 * 12 * 100 * SEEN.sum()
    assert chances == pytest.approx(SEEN, rel=0.2, abs=0.02)


def test_nothing_is_known_until_a_feed_begins_and_the_time_before_does_not_count():
    site = Site()
    assert site.run(200, 0 * SEEN) is None
    assert site.run(10) == near(SEEN)


@pytest.mark.parametrize("are_sent_later", [False, True])
def test_a_silent_feed_changes_nothing(are_sent_later):
    site = Site()
    before = site.run(100)
    assert site.run(150, SEEN * are_sent_later, arriving=0.0) == before
    for _ in range(10):
        assert site.run(1) == near(SEEN)


def test_a_feed_of_the_sold_items_alone_is_not_learned_from():
    site = Site()
    assert site.run(5, [0, 0, 0.02, 0.03], sold=(10, 5)) is None
    assert site.run(200, sold=(10, 5)) == near(SEEN)


def test_workers_are_told_only_of_a_notable_change():
    published = to_publish({"": [0.90004, 0.05]}, {})
    assert published == {"": [0.9, 0.05]}
    assert to_publish({"": [0.91, 0.051]}, published) == published
    assert to_publish({"": [0.9, 0.06]}, published) == {"": [0.9, 0.06]}
