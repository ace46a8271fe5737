"""Learning by what readers saw, on a site whose pages are mostly fetched by robots."""

import math
from collections import Counter

import msgspec
import numpy as np
import pytest

from pacerank import Plan
from pacerank.learning.learner import Learner
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.served import NO_ACCOUNTS, CountedEvent, Lesson, Sighting
from pacerank.sessions.request import Limits, encode
from pacerank.store.array_records import pack_arrays, unpack_arrays
from pacerank.store.learning import State

POSITIONS = [1.0, 0.5, 0.25]
RATES = {"a": 0.3, "b": 0.2, "c": 0.1}
PLAN = {
    "objective": "click",
    "positions": POSITIONS,
    "learn": {"click": {}},
    "surfaces": {"app": {}},
}


class Readers:
    """A round is half a minute. The state goes through its stored form after each."""

    def __init__(self, seen=(1, 1, 1), sent=None, seed=0):
        self.plan = Plan.from_dict(PLAN)
        compiled = CompiledPlan(self.plan, Limits())
        self.corrector = Corrector(compiled.meters)
        self.pipeline = Pipeline(compiled, {}, correct=self.corrector.correct)
        self.learner = Learner()
        self.rng = np.random.default_rng(seed)
        self.now = 2e9
        self.seen = seen
        self.sent = sent
        self.rates = RATES
        self.weights = POSITIONS
        self.tracks = lambda name, surface: True
        self.has_receipts = True
        self.impression_delay = 0.0
        self.coming = []
        self.clicks_due = Counter()  # clicks come evenly, so that a short run is exact

    def run(self, rounds, robots=4, surfaces=(None,), pages=40):
        """For each reader, `robots` robots also fetch a page."""
        for _ in range(rounds):
            for number in range(pages * (1 + robots)):
                self.page(surfaces[number % len(surfaces)], views=int(number < pages))
            self.learn()
        return self.values()

    def page(self, surface=None, views=1):
        items = [{"id": name, "signals": {"click": self.sent}} for name in self.rates]
        request = {"items": items, "surface": surface, "max_views": max(1, views)}
        served = self.pipeline.rank(encode(request), self.now)
        self.corrector.notes.read_page(served)
        lessons = served.page.correction.lessons(served.order)
        for _ in range(views):
            depth = self.rng.random()
            for slot, name in enumerate(served.ranking):
                if depth < self.seen[slot]:
                    self.view(name, lessons[slot], surface, slot)

    def view(self, name, lesson, surface, slot):
        key = int.from_bytes(lesson[:8], "little")
        if self.has_receipts:
            sighting = Sighting(lesson, ["click"], surface, slot + 1, POSITIONS[slot])
            log_sent = math.log(np.ravel(self.sent)[0]) if self.sent else -math.inf
            click = Lesson("click", key, log_sent, surface or "")
        else:
            sighting = Sighting(lesson[:8], [], surface, slot + 1, POSITIONS[slot])
            click = Lesson("click", key, math.nan)
        if self.tracks(name, surface):
            self.send(sighting, self.impression_delay)
        self.clicks_due[name, surface] += self.rates[name] * self.weights[slot] / self.seen[slot]
        if self.clicks_due[name, surface] >= 0.5:
            self.clicks_due[name, surface] -= 1
            self.send(click)

    def send(self, lesson, delay=0.0, value=1.0):
        self.coming.append((self.now + delay, CountedEvent(value, self.now, NO_ACCOUNTS, lesson)))

    def sums(self):
        notes = self.corrector.take_notes()
        notes.read_events(event for time, event in self.coming if time <= self.now)
        self.coming = [(time, event) for time, event in self.coming if time > self.now]
        return notes.summed(self.now, self.rng, {"": self.seen, "app": self.seen})

    def learn(self, *others):
        batches = [*others, self.sums()]
        self.now += 1
        self.learner.take(self.plan.learn, batches, self.now, 1000)
        self.now += 29
        self.learner = unpack_arrays(pack_arrays(State(self.learner)), State).learner
        self.corrector.adopt(self.corrector.lookup_of(self.learner.beliefs(self.plan.learn)))

    def items(self):
        return {item.id: item for item in self.learner.items("click", None, 1000)}

    def values(self):
        return {name: item.value for name, item in self.items().items()}

    @property
    def rests_on(self):
        return self.learner.report(self.plan.learn)["click"].rests_on


def nothing(name, surface):
    return False


def everything(name, surface):
    return True


def near(rates, times=1.0):
    return pytest.approx({name: rate * times for name, rate in rates.items()}, rel=0.2)


@pytest.mark.parametrize("seen", [(1, 1, 1), (1, 0.5, 0.2)])
@pytest.mark.parametrize("sent", [None, 0.1])
@pytest.mark.parametrize("has_receipts", [True, False])
def test_pages_that_nobody_saw_teach_nothing(seen, sent, has_receipts):
    site = Readers(seen, sent)
    site.has_receipts = has_receipts
    assert site.run(20) == near(RATES)
    assert site.rests_on == "impressions"


def test_a_changing_share_of_robots_changes_no_value():
    site = Readers()
    site.run(15, robots=0)
    for robots in (9, 1, 19):
        assert site.run(4, robots) == near(RATES)


def test_an_item_that_only_robots_were_shown_has_no_exposure():
    site = Readers()
    site.run(5)
    site.rates = {"archived": 0.3}
    for _ in range(500):
        site.page(views=0)
    site.learn()
    assert site.items()["archived"].exposure == 0
    assert site.rests_on == "impressions"


@pytest.mark.parametrize("sent", [None, 0.1])
def test_the_level_moves_once_when_the_feed_starts_and_not_when_it_stops_or_resumes(sent):
    site = Readers(sent=sent)
    site.tracks = nothing
    assert site.run(20) == near(RATES, 0.2)
    assert (site.rests_on, site.learner.exposure) == ("pages", None)
    for tracks, rests_on in [(everything, "impressions"), (nothing, "pages")] * 2:
        site.tracks = tracks
        for _ in range(5):
            assert site.run(1) == near(RATES)
        assert site.rests_on == rests_on


def test_impressions_that_come_in_a_late_batch_are_not_counted_beside_their_pages():
    site = Readers()
    site.run(5)
    before = site.items()["a"].exposure
    for waited in range(10):
        site.impression_delay = 30 * (10 - waited)
        site.run(1)
    site.impression_delay = 0
    site.run(1)
    assert site.items()["a"].exposure - before == pytest.approx(11 * 40, rel=0.1)


@pytest.mark.parametrize("has_receipts", [True, False])
@pytest.mark.parametrize(
    "tracks",
    [
        pytest.param(lambda name, surface: name == "b", id="one item"),
        pytest.param(lambda name, surface: surface == "app", id="one surface"),
    ],
)
def test_a_feed_of_only_some_showings_leaves_all_items_comparable(tracks, has_receipts):
    site = Readers()
    site.tracks = tracks
    site.has_receipts = has_receipts
    assert site.run(25, surfaces=(None, "app")) == near(RATES)


def test_a_few_stray_impressions_change_nothing():
    plain = Readers()
    strayed = Readers()
    for site in (plain, strayed):
        site.tracks = nothing
        for _ in range(10):
            if site is strayed:
                site.send(Sighting(bytes(8), [], None, 1, 1.0))
            site.run(1)
    assert strayed.values() == plain.values()
    assert strayed.rests_on == "pages"


def test_a_click_waits_for_the_first_impression_of_its_item():
    site = Readers()
    site.run(5)
    site.rates = {"new": 1.0}
    site.impression_delay = 60
    site.page()
    site.rates = RATES
    site.impression_delay = 0
    site.run(4)
    assert site.items()["new"].events == pytest.approx(1)


@pytest.mark.parametrize(("value", "exposure"), [(1e90, 1), (0, 0), (-5, 0)])
def test_an_impression_counts_at_most_once_whatever_its_value(value, exposure):
    site = Readers()
    site.send(Sighting(bytes(8), [], None, 1, 1.0), value=value)
    surfaces = site.sums().surfaces.values()
    assert sum(sums.impressions.weights.sum() for sums in surfaces) == exposure


@pytest.mark.parametrize("seen", [(0, 1, 0), (1, 1e-300, 0), (900, 450, 90)])
def test_an_impression_has_a_bounded_weight_under_any_chances(seen):
    site = Readers(seen)
    for slot in (1, 2, 3, 50):
        site.send(Sighting(bytes([slot] * 8), [], None, slot, 1.0))
    weights = site.sums().surfaces[""].impressions.weights
    assert weights[0] == 1
    assert weights.min() >= 0.25 and weights.max() <= 50


def test_a_per_slot_list_keeps_its_weights():
    site = Readers(sent=[0.1, 0.1, 0.1])
    site.weights = [1, 1, 1]
    assert site.run(20) == near(RATES)


def test_exploring_allows_for_pages_whose_impressions_are_on_their_way():
    site = Readers()
    site.run(5)
    site.rates = {"waiting": 0.1}
    site.page(views=0)
    site.learn()
    before = site.items()["waiting"].uncertainty
    for _ in range(300):
        site.page(views=0)
    site.learn()
    assert site.items()["waiting"].uncertainty < 0.8 * before


def test_the_views_of_a_cached_page_tell_its_items_apart():
    site = Readers()
    for _ in range(12):
        site.page(views=150)
        site.learn()
    assert site.values() == near(RATES)


def test_an_older_workers_pages_stand_in_for_the_impressions_that_it_does_not_report():
    site = Readers()
    for _ in range(20):
        for number in range(100):
            site.page(views=int(number < 20))
        earlier = msgspec.structs.replace(site.sums(), surfaces=None, unplaced=0.0)
        for number in range(100):
            site.page(views=int(number < 20))
        site.learn(earlier)
    assert site.values() == near(RATES)
