"""Varying attributes, audiences and surfaces, on a site in this process."""

import math
from collections import Counter

import numpy as np
import pytest

from pacerank import Plan
from pacerank.core import lookup
from pacerank.learning.effect_learner import MOST_VALUES
from pacerank.learning.learner import Learner
from pacerank.ranking import circumstances
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.served import NO_ACCOUNTS, CountedEvent, Lesson, Sighting
from pacerank.sessions.request import Limits, encode
from tests.support.learning import LEARNING_PLAN, POSITIONS, item


class Site:
    """A round is a minute. An item's `chance` is that of an event in the first slot of this page."""

    def __init__(self, surfaces=(), **learn):
        fields = {"learn": {"click": learn}, "surfaces": dict.fromkeys(surfaces)}
        self.plan = Plan.from_dict(LEARNING_PLAN | fields)
        compiled = CompiledPlan(self.plan, Limits())
        self.corrector = Corrector(compiled.meters)
        self.pipeline = Pipeline(compiled, {}, correct=self.corrector.correct)
        self.learner = Learner()
        self.rng = np.random.default_rng(0)
        self.now = 2e9
        self.coming = []
        self.delay = 0.0
        self.events_tell = True  # whether an event says in what context its item was shown
        self.sends_impressions = False

    def run(self, page, rounds, pages=50):
        """`page` makes a request. Returns how often each item led, by the values of the context."""
        leads = Counter()
        for _ in range(rounds):
            for _ in range(pages):
                request = page()
                leads[*request.get("context", {}).values(), self._show(request)] += 1
            self._learn()
        return leads

    def explain(self, items, **request):
        served = self.pipeline.rank(encode({"items": items} | request), self.now, explain=True)
        return {each.id: each for each in served.explain}

    def value(self, an_item, **request):
        return self.explain([an_item], **request)[an_item["id"]].learned["click"]

    @property
    def report(self):
        return self.learner.report(self.plan.learn)["click"]

    def _show(self, request):
        served = self.pipeline.rank(encode(request), self.now)
        self.corrector.notes.read_page(served)
        shown = [request["items"][index] for index in served.order]
        surface = request.get("surface")
        for slot, each in enumerate([] if request.get("is_robot") else shown):
            told = each["attributes"], request.get("context"), surface
            told = told if self.events_tell else (None, None, None)
            keys = circumstances.of_event(self.plan, *told, is_whole=self.events_tell)
            key = lookup.key_of(each["id"])
            sent = each["signals"]["click"]
            if self.sends_impressions:
                weight = POSITIONS[slot]
                self._send(Sighting(key.to_bytes(8, "little"), [], surface, slot + 1, weight, keys))
            if self.rng.random() < each["chance"] * POSITIONS[slot]:
                log_sent = math.log(sent) if sent else -math.inf
                self._send(Lesson("click", key, log_sent, surface or "", keys), self.delay)
        return shown[0]["id"]

    def _send(self, lesson, delay=0.0):
        self.coming.append((self.now + delay, CountedEvent(1.0, self.now, NO_ACCOUNTS, lesson)))

    def _learn(self):
        notes = self.corrector.take_notes()
        notes.read_events(event for time, event in self.coming if time <= self.now)
        self.coming = [each for each in self.coming if each[0] > self.now]
        sums = notes.summed(self.now, self.rng)
        self.now += 60
        self.learner.take(self.plan.learn, [sums], self.now, 10_000)
        self.corrector.adopt(self.corrector.lookup_of(self.learner.beliefs(self.plan.learn)))


def read_before(site, unread=False, sent=False):
    """Readers click a fifth as often on what they have read."""

    def page():
        are_read = (site.rng.random(4) < 0.5).tolist()
        chances = [0.08 if is_read else 0.4 for is_read in are_read]
        items = [
            item(n, chance, chance if sent else None, read=is_read or unread)
            for n, (is_read, chance) in enumerate(zip(are_read, chances))
        ]
        return {"items": items}

    return page


@pytest.mark.parametrize(("unread", "delay"), [(False, 0), (None, 0), (False, 600)])
def test_each_value_of_a_varying_attribute_gets_its_factor(unread, delay):
    site = Site(varying="read")
    site.delay = delay
    site.run(read_before(site, unread), 60)
    assert site.value(item(0, 0, read=True)) == pytest.approx(0.08, rel=0.25)
    assert site.value(item(0, 0, read=unread)) == pytest.approx(0.4, rel=0.2)
    factors = {effect.value: effect.factor for effect in site.report.varying}
    assert factors["true"] / factors["(none)" if unread is None else "false"] == pytest.approx(
        0.2, rel=0.2
    )


def test_what_a_prediction_already_knows_is_not_applied_twice():
    site = Site(varying="read")
    site.run(read_before(site, sent=True), 60)
    why = site.explain([item(0, 0, 0.08, read=True), item(1, 0, 0.4, read=False)])
    assert why[0].learned_terms["click"]["read=true"] == pytest.approx(1, rel=0.2)
    assert why[1].learned_terms["click"]["read=false"] == pytest.approx(1, rel=0.2)


def two_audiences(site, favourites):
    def page():
        audience = str(site.rng.choice(list(favourites)))
        items = [item(n, 0.3 if n == favourites[audience] else 0.06) for n in range(10)]
        return {"items": items, "context": {"device": audience}}

    return page


@pytest.mark.parametrize("seed", [0, 5])  # at first, these make one favourite look poor
def test_two_audiences_each_get_their_own_favourite_first(seed):
    site = Site(when="device")
    site.rng = np.random.default_rng(seed)
    page = two_audiences(site, {"phone": 3, "desk": 7})
    site.run(page, 80)
    leads = site.run(page, 10)
    assert leads["phone", 3] + leads["desk", 7] >= 0.95 * 500
    tastes = {audience.value: audience.tastes for audience in site.report.audiences}
    assert (tastes["phone"][0].value, tastes["desk"][0].value) == ("3", "7")


@pytest.mark.long
def test_an_audiences_taste_in_a_section_carries_over_to_a_new_item():
    site = Site(when="device", by="section")

    def page():
        device, liked = [("phone", "sport"), ("desk", "arts")][site.rng.integers(2)]
        ids = site.rng.choice(400, 6, replace=False).tolist()
        sections = [("sport", "arts")[n % 2] for n in ids]
        items = [item(n, 0.3 if s == liked else 0.1, section=s) for n, s in zip(ids, sections)]
        return {"items": items, "context": {"device": device}}

    site.run(page, 60)
    new = item("new", 0, section="sport")
    on_phones, on_desks = (site.value(new, context={"device": each}) for each in ("phone", "desk"))
    assert (on_phones, on_desks) == pytest.approx((0.3, 0.1), rel=0.25)

    why = site.explain([new], context={"device": "phone"})["new"]
    terms = why.learned_terms["click"]
    assert [*terms] == ["item", "device=phone", "device=phone, section=sport", "device=phone, item"]
    assert math.prod(terms.values()) == pytest.approx(why.learned["click"])
    assert terms["device=phone, section=sport"] > 1.3


def test_audiences_that_do_not_differ_get_no_tastes():
    site = Site(when="device")
    site.run(two_audiences(site, dict.fromkeys("abcde", 3)), 80)
    values = [site.value(item(3, 0), context={"device": each}) for each in "abcde"]
    assert max(values) / min(values) < 1.25
    assert not any(audience.tastes for audience in site.report.audiences)


@pytest.mark.long
@pytest.mark.parametrize("shared", [[0], [0, 1, 2, 3]])
def test_an_item_is_worth_more_on_the_front_page_wherever_it_was_shown(shared):
    site = Site(surfaces=["article"])

    def page():
        if site.rng.random() < 0.5:
            return {"items": [item(n, 0.2) for n in (*shared, "front")]}
        return {"items": [item(n, 0.02) for n in (*shared, "a", "b")], "surface": "article"}

    site.run(page, 80, pages=100)
    assert site.value(item(0, 0)) == pytest.approx(0.2, rel=0.2)
    assert site.value(item(0, 0), surface="article") == pytest.approx(0.02, rel=0.3)
    assert site.value(item("a", 0)) == pytest.approx(0.2, rel=0.35)


def test_an_audience_of_robots_is_judged_by_what_it_saw():
    site = Site(when="device")
    site.sends_impressions = True

    def page():
        device = str(site.rng.choice(["phone", "desk"]))
        is_robot = device == "desk" and site.rng.random() < 0.8
        items = [item(n, 0.3) for n in range(3)]
        return {"items": items, "context": {"device": device}, "is_robot": is_robot}

    site.run(page, 40)
    for device in ("phone", "desk"):
        assert site.value(item(0, 0), context={"device": device}) == pytest.approx(0.3, rel=0.2)


def test_events_that_do_not_say_their_surface_teach_nothing_of_surfaces():
    site = Site(surfaces=["article"])
    site.events_tell = False
    items = [item(n, 0.2) for n in range(3)]
    site.run(lambda: {"items": items, "surface": site.rng.choice([None, "article"])}, 20)
    assert site.value(items[0], surface="article") == site.value(items[0])
    assert any('events do not say their "surface"' in each for each in site.report.warnings)


def test_a_readers_id_as_an_audience_takes_bounded_memory_and_gets_a_warning():
    site = Site(when="reader")

    def page():
        items = [item(n, 0.1 + n / 10) for n in range(3)]
        return {"items": items, "context": {"reader": int(site.rng.integers(10**6))}}

    site.run(page, 8, pages=500)
    effects = site.learner.effects["click"]
    (column,) = effects.columns
    assert len(column.all_items) <= MOST_VALUES
    assert not len(column.in_items) and not effects.labels
    assert any('"reader" has over 1,000 values' in each for each in site.report.warnings)
    assert site.value(item(2, 0), context={"reader": 1}) == pytest.approx(0.3, rel=0.2)


def test_a_name_that_no_page_has_gets_a_warning():
    site = Site(varying="raed")
    site.run(read_before(site), 5)
    assert 'learn.click.varying: "raed" is missing' in site.report.warnings[0]


@pytest.mark.parametrize("sent", [None, 0.24, 0.6])
def test_the_reported_improvement_includes_what_audience_effects_predict(sent):
    """The items are alike, and all are shown, so the true losses can be worked out from the chances."""
    site = Site(when="device")
    chances = {"phone": 0.6, "desk": 0.1}

    def page():
        device = str(site.rng.choice(list(chances)))
        items = [item(n, chances[device], sent) for n in range(3)]
        return {"items": items, "context": {"device": device}}

    site.run(page, 60)
    true = np.array(list(chances.values()))
    without = sent or true.mean()
    gain = (without - true + true * np.log(true / without)).sum() / true.sum()
    assert math.log1p(site.report.improvement) == pytest.approx(gain, abs=0.06)


def test_effects_that_your_predictions_already_have_are_no_improvement():
    site = Site(varying="read")
    site.run(read_before(site, sent=True), 40)
    assert site.report.improvement == pytest.approx(0, abs=0.02)
