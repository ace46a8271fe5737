import math

import numpy as np
import pytest
from scipy.optimize import minimize

from pacerank import Plan
from pacerank.core.lookup import key_of
from pacerank.learning.catalogue import RETURNED
from pacerank.learning.model import SENT
from pacerank.learning.regression import Prior, Regression
from pacerank.learning.sums import VALUE
from pacerank.ranking.notes import Notes
from pacerank.ranking.served import NO_ACCOUNTS, CountedEvent, Lesson
from tests.support.learning import LearningSite, item

DOZEN = [item(n, 0.04 + 0.005 * n) for n in range(11)] + [item("best", 0.2)]
FEW = [item("a", 0.2), item("b", 0.1), item("c", 0.05)]


def test_an_update_finds_the_most_probable_coefficients():
    rng = np.random.default_rng(0)
    prior = Prior(np.zeros(3), np.array([3.0, 0.3, 0.3]))
    features = np.column_stack([np.ones(50), rng.normal(size=(50, 2))])
    events = rng.poisson(np.exp(features @ [3.0, 0.5, -0.2])).astype(float)

    def loss(mean):
        logs = features @ mean
        return np.exp(logs).sum() - events @ logs + ((mean / prior.deviation) ** 2).sum() / 2

    regression = Regression.of(prior)
    regression.update(features, np.ones(50), events, np.zeros(3), np.zeros(3))
    assert regression.mean == pytest.approx(minimize(loss, prior.mean).x, abs=0.005)


@pytest.mark.parametrize("size", [1, 40, 1e-4])
def test_with_no_predictions_the_learner_finds_each_items_rate_in_any_unit(size):
    site = LearningSite()
    site.value = lambda: size * (1 if size == 1 else site.rng.exponential())
    site.run(FEW, 100, 100)
    assert site.values(FEW) == pytest.approx({e["id"]: size * e["chance"] for e in FEW}, rel=0.25)
    assert site.report.error_corrected < site.report.error_as_sent


def test_the_learner_corrects_a_bias_by_item_and_keeps_personalisation():
    site = LearningSite()

    def page():
        tastes = site.rng.lognormal(-2.5, 0.6, 3).tolist()
        return [item(n, p, p * bias) for n, p, bias in zip("abc", tastes, (0.5, 1, 2))]

    site.run(page, 100, 100)
    for chance in (0.04, 0.16):
        sent = [item(n, chance, chance * bias) for n, bias in zip("abc", (0.5, 1, 2))]
        assert site.values(sent) == pytest.approx(dict.fromkeys("abc", chance), rel=0.25)
    assert site.report.trust == pytest.approx(1, abs=0.15) and site.report.improvement > 0.05


def test_the_learner_comes_to_ignore_predictions_that_are_noise():
    site = LearningSite()
    site.run(lambda: [item(e["id"], e["chance"], site.rng.lognormal(-2, 1)) for e in FEW], 60, 100)
    assert site.report.trust < 0.15


def test_events_without_receipts_do_not_discredit_predictions_that_differ_by_page():
    site = LearningSite()
    site.has_receipts = False

    def page():
        chances = site.rng.lognormal(-3.5, 1.0, 30).clip(max=1).tolist()
        return [item(n, chance, chance) for n, chance in enumerate(chances)]

    site.run(page, 20, 100)
    assert site.report.trust == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("log_sent", [-13.0, -6.0, 3.0])
@pytest.mark.parametrize("spread", [0.0, 0.3, 2.5])
def test_the_learner_recovers_from_events_whose_predictions_are_unlike_those_shown(
    log_sent, spread
):
    site = LearningSite()

    def page():
        sent = site.rng.lognormal(-2.5, spread, 3).tolist()
        return [item(each["id"], each["chance"], p) for each, p in zip(FEW, sent)]

    for _ in range(6):
        for _ in range(200):
            site.page(page())
        site.coming = [(time, (*event[:3], log_sent, event[4])) for time, event in site.coming]
        site.learn()
        assert -1 <= site.learner.signals["click"].corrector.weights[SENT] <= 3
    site.run(page, 25, 100)
    values = site.values([item(each["id"], 0, 0.08) for each in FEW])
    assert values == pytest.approx({each["id"]: each["chance"] for each in FEW}, rel=0.5)


def test_a_new_item_starts_from_the_rate_of_items_with_the_same_attributes():
    site = LearningSite(by=["section", "colour"])
    known = [item(n, (0.2, 0.04)[n % 2], section=("sport", "tax")[n % 2]) for n in range(30)]
    site.run(lambda: [known[n] for n in site.rng.choice(30, 3, replace=False)], 50, 100)
    new = site.values([item("s", 0, section="sport"), item("t", 0, section="tax"), item("?", 0)])
    assert new["s"] > 2 * new["t"] and new["s"] > new["?"] > new["t"]
    assert site.report.warnings == ['learn.click.by: no item has the attribute "colour".']


@pytest.mark.long
def test_exploring_finds_a_good_new_item_under_a_low_prior_and_greed_does_not():
    def found(explore, seed):
        site = LearningSite(seed, explore=explore)
        known = [item(n, 0.01 * 1.5 ** (n % 6)) for n in range(12)] + [item(99, 0.076)]
        site.run(known, 30, 200)
        return site.run([*known, item("new", 0.3)], 20, 100)["new"] > 0

    greedy, exploring = (sum(found(explore, seed) for seed in range(6)) for explore in (0, 1))
    assert exploring >= greedy + 3


def test_late_events_do_not_make_a_new_item_look_bad():
    site = LearningSite()
    site.delay = 1800
    site.run(FEW[:2], 120)
    items = [*FEW[:2], item("new", 0.15)]
    first = site.values(items)["new"]
    site.run(items, 20)
    assert site.values(items)["new"] > 0.8 * first and 1400 < site.report.delay < 2100


@pytest.mark.long
@pytest.mark.parametrize("caught_up", [False, True])
def test_while_the_feed_is_broken_learning_pauses_and_says_so(caught_up):
    site = LearningSite()
    site.run(FEW, 60, 200)
    before = site.values(FEW)
    site.broken = not caught_up
    site.delay = 1e9
    site.run(FEW, 300)
    assert site.values(FEW) == pytest.approx(before, rel=0.02)
    assert site.report.silent and "stands still" in site.report.warnings[0]
    backlog = site.coming
    site.coming = []
    site.broken = False
    site.delay = 0
    for part in range(5):
        site.coming += [(0, event) for _, event in backlog[part::5]]
        site.run(FEW, 1)
        assert site.values(FEW) == pytest.approx(before, rel=0.35) and not site.report.silent


def test_predictions_that_are_far_too_high_are_not_taken_for_a_broken_feed_for_good():
    site = LearningSite()
    items = [item(n, 0.004, 0.9) for n in range(3)]
    site.run(items, 100, 100)
    assert site.values(items)[0] == pytest.approx(0.004, rel=0.5) and not site.report.silent


@pytest.mark.parametrize("attack", ["events", "pages", "value", "prediction"])
def test_a_flood_or_an_absurd_value_does_not_take_the_top_slot_for_long(attack):
    site = LearningSite()
    site.run(DOZEN, 60)
    for _ in range(3000 if attack in ("events", "pages") else 1):
        if attack in ("pages", "prediction"):
            site.page([item(0, 1.0, 1e100 if attack == "prediction" else None)])
        else:
            site.event(0, 1e100 if attack == "value" else 1.0)
    site.run(DOZEN, 15)
    assert site.run(DOZEN, 5).most_common(1)[0][0] == "best"
    assert site.values(DOZEN)["best"] == pytest.approx(0.2, rel=0.35)


def test_the_learner_follows_an_item_that_fades_and_a_short_half_life_follows_sooner():
    def value_after_the_fall(**learn):
        site = LearningSite(**learn)
        site.run(FEW, 100)
        site.run([item("a", 0.02), *FEW[1:]], 25)
        return site.values(FEW)["a"]

    assert value_after_the_fall(half_life="5m") < value_after_the_fall(half_life="7d") < 0.19


def test_items_that_are_gone_are_forgotten_and_the_least_seen_make_room():
    site = LearningSite(most=50)
    ids = iter(range(10**6))
    site.run(lambda: [*FEW, item(next(ids), 0.01)], 20)
    assert site.report.items == 50 and {"a", "b", "c"} <= set(site.learner.catalogue.ids)
    site.now += 8 * 86400
    site.run(FEW[:2], 1)
    assert sorted(site.learner.catalogue.ids) == ["a", "b"]


def test_the_learners_values_for_items_equal_those_that_pages_are_ranked_by():
    site = LearningSite(by=["section"])
    items = [item(n, 0.05 * n, 0.1 * (n % 2) or None, section=n % 3) for n in range(1, 7)]
    site.run(items, 10)
    items += [item("new", 0), item("new and predicted", 0, 0.3)]
    catalogue = site.learner.catalogue
    rows = catalogue.rows_of(np.array([key_of(each["id"]) for each in items], np.uint64))
    sent = np.array([each["signals"]["click"] or 0 for each in items])
    values = site.learner.signals["click"].values(catalogue, rows, sent)
    assert values == pytest.approx([site.values([each])[each["id"]] for each in items], rel=1e-5)


def test_an_items_events_are_those_that_came_whether_or_not_they_were_believed():
    site = LearningSite()
    items = [item("a", 0), item("b", 0)]
    for count, total in ((2, 2), (28, 30), (500, 530)):
        for _ in range(count):
            site.event("a")
        site.run(items, 1)
        assert site.items["a"].events == total


def test_an_item_that_is_offered_and_never_shown_has_the_factor_of_its_last_prediction():
    site = LearningSite(explore=0)
    shown = [item(n, 0.2, 0.2) for n in range(3)]
    site.run([*shown, item("low", 0, 0.002), item("none", 0)], 5)
    offered = [*shown, item("low", 0, 0.001), item("none", 0)]
    site.run(offered, 1)
    low = site.items["low"]
    assert low.exposure == 0
    assert low.factor == pytest.approx(site.values(offered)["low"] / 0.001, rel=1e-4)
    assert low.prediction == pytest.approx(0.001)
    assert site.items["none"].factor is None


@pytest.mark.parametrize(("sent", "delay"), [(None, 0), (0.1, 0), (None, 300)])
def test_single_use_ids_that_are_poor_stop_leading_and_a_good_new_item_is_still_tried(sent, delay):
    site = LearningSite()
    site.delay = delay
    lasting = [item(n, 0.06 + 0.01 * n, sent) for n in range(8)]
    ids = iter(range(100, 10**6))

    def page():
        return [item(next(ids), 0.01, sent) for _ in range(4)] + lasting

    site.run(page, 14, 60)
    values = site.values(page())
    assert max(values[name] for name in values if name >= 100) < 0.04
    leads = site.run(page, 5, 60)
    assert sum(leads[n] for n in range(8)) == 300
    lasting.append(item("new", 0.4, sent))
    site.run(page, 15 + 3 * delay // 60, 60)  # it takes a few turns of trying and hearing back
    assert site.run(page, 2).most_common(1)[0][0] == "new"


def test_where_items_get_few_events_their_evidence_adds_up_over_months():
    site = LearningSite()
    items = [item(n, 0.1 if n < 20 else 0.02) for n in range(60)]
    for _ in range(120):
        for _ in range(40):
            site.page([items[n] for n in site.rng.choice(60, 3, replace=False)])
        site.learn(86400)
    values = site.values(items)
    assert np.std([np.log(values[each["id"]] / each["chance"]) for each in items]) < 0.55


@pytest.mark.parametrize("pause", [None, 30 * 86400])
def test_late_events_are_believed_from_the_start_and_after_a_pause(pause):
    site = LearningSite()
    site.delay = 300
    if pause:
        site.run(FEW, 10)
        site.run(FEW, 6, pages=0)
        site.now += pause
    for number in range(5):
        site.run([item(number, 0.1)], 1, 60)
    site.run(FEW, 6, pages=0)
    assert site.report.events > 0.85 * sum(each.events for each in site.items.values())


def test_a_new_item_is_worth_the_same_on_its_first_and_second_offer_until_events_differ():
    site = LearningSite()
    site.delay = 300
    items = [item(n, 0.3) for n in range(6)]
    site.run(items, 15)
    first = site.values([item("new", 0.3)])["new"]
    site.run([*items, item("new", 0.3)], 1)
    assert first == pytest.approx(site.values([item("new", 0.3)])["new"], rel=0.1)


@pytest.mark.long
def test_rounds_without_events_do_not_make_a_first_offer_look_better_than_a_second():
    site = LearningSite()
    for number in range(120):
        site.run([item(f"{number}.{slot}", 0.1) for slot in range(3)], 4, pages=1)
    weight = site.learner.signals["click"].unaided.weights[RETURNED]
    assert abs(weight) < 0.5


def test_a_negative_value_does_not_cancel_its_items_other_events():
    notes = Notes(Plan.from_dict({"objective": "dwell", "learn": {"dwell": {}}}))
    lesson = Lesson("dwell", 7, math.nan)
    notes.read_events(CountedEvent(value, 0, NO_ACCOUNTS, lesson) for value in (30, -1000, 20))
    rows = notes.summed(0, np.random.default_rng(0)).events["dwell"]
    assert rows.columns[:, VALUE].sum() == 50
