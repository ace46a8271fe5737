"""The site puts a new model in place of its old one, and the predictions are on another scale."""

import pytest

from tests.support.learning import LearningSite, item

CHANCES = [0.04 + 0.02 * n for n in range(8)]


def pages_of(site, scale):
    """Predictions that exaggerate readers' tastes, so that the right `trust` is 0.6."""

    def page():
        tastes = site.rng.lognormal(0, 0.7, len(CHANCES)).tolist()
        size = scale() if callable(scale) else scale
        return [
            item(n, chance * taste**0.6, size * chance * taste)
            for n, (chance, taste) in enumerate(zip(CHANCES, tastes))
        ]

    return page


def believed(site, scale):
    return site.values([item(n, 0, scale * chance) for n, chance in enumerate(CHANCES)])


@pytest.mark.parametrize(
    ("scale", "pages", "delay"),
    [(10, 100, 0), (0.1, 100, 0), (1000, 100, 0), (1e-9, 100, 0), (10, 100, 300), (1000, 2, 0)],
)
def test_trust_and_values_recover_within_minutes_when_predictions_change_scale(scale, pages, delay):
    site = LearningSite()
    site.delay = delay
    site.run(pages_of(site, 1), 30, 150)
    trust = site.report.trust
    before = believed(site, 1)
    site.run(pages_of(site, scale), 20, pages)
    assert site.report.trust == pytest.approx(trust, abs=0.15)
    assert believed(site, scale) == pytest.approx(before, rel=0.3)


def test_trust_recovers_after_both_models_have_served_side_by_side():
    site = LearningSite()
    site.run(pages_of(site, 1), 20, 150)
    for share in range(1, 10):
        site.run(pages_of(site, lambda n=share: 10 if site.rng.random() < n / 10 else 1), 1, 300)
    site.run(pages_of(site, 10), 15, 200)
    assert site.report.trust == pytest.approx(0.6, abs=0.15)


@pytest.mark.long
def test_readers_who_differ_widely_are_not_taken_for_a_change_of_scale():
    site = LearningSite()
    site.run(pages_of(site, 1), 1)
    centre = site.learner.signals["click"].centre
    site.run(pages_of(site, lambda: site.rng.lognormal(0, 1.5)), 300, 1)
    assert site.learner.signals["click"].centre == centre


def test_the_factor_of_an_item_that_was_not_shown_since_follows_the_scale():
    def factor(scale):
        site = LearningSite()
        site.run([item("gone", 0.1, 0.1)], 1)
        site.run(pages_of(site, 1), 20, 100)
        site.run(pages_of(site, scale), 5, 100)
        return site.items["gone"].factor

    assert factor(10) == pytest.approx(factor(1) / 10, rel=0.3)
