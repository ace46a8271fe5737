"""The site puts a new model in place of its old one, and the predictions are on another scale."""

import pytest

from tests.support.learning import Lab, item

CHANCES = [0.04 + 0.02 * n for n in range(8)]


def pages_of(lab, scale):
    """Predictions that exaggerate readers' tastes, so that the right `trust` is 0.6."""

    def page():
        tastes = lab.rng.lognormal(0, 0.7, len(CHANCES)).tolist()
        size = scale() if callable(scale) else scale
        return [
            item(n, chance * taste**0.6, size * chance * taste)
            for n, (chance, taste) in enumerate(zip(CHANCES, tastes))
        ]

    return page


def believed(lab, scale):
    return lab.values([item(n, 0, scale * chance) for n, chance in enumerate(CHANCES)])


@pytest.mark.parametrize(
    ("scale", "pages", "delay"),
    [(10, 100, 0), (0.1, 100, 0), (1000, 100, 0), (1e-9, 100, 0), (10, 100, 300), (1000, 2, 0)],
)
def test_trust_and_values_are_as_before_within_minutes(scale, pages, delay):
    lab = Lab()
    lab.delay = delay
    lab.run(pages_of(lab, 1), 30, 150)
    trust = lab.report.trust
    before = believed(lab, 1)
    lab.run(pages_of(lab, scale), 20, pages)
    assert lab.report.trust == pytest.approx(trust, abs=0.15)
    assert believed(lab, scale) == pytest.approx(before, rel=0.3)


def test_trust_recovers_after_both_models_have_served_side_by_side():
    lab = Lab()
    lab.run(pages_of(lab, 1), 20, 150)
    for share in range(1, 10):
        lab.run(pages_of(lab, lambda n=share: 10 if lab.rng.random() < n / 10 else 1), 1, 300)
    lab.run(pages_of(lab, 10), 15, 200)
    assert lab.report.trust == pytest.approx(0.6, abs=0.15)


def test_readers_who_differ_widely_are_no_new_model():
    lab = Lab()
    lab.run(pages_of(lab, 1), 1)
    centre = lab.learner.signals["click"].centre
    lab.run(pages_of(lab, lambda: lab.rng.lognormal(0, 1.5)), 300, 1)
    assert lab.learner.signals["click"].centre == centre


def test_the_factor_of_an_item_that_was_not_shown_since_follows_the_scale():
    def factor(scale):
        lab = Lab()
        lab.run([item("gone", 0.1, 0.1)], 1)
        lab.run(pages_of(lab, 1), 20, 100)
        lab.run(pages_of(lab, scale), 5, 100)
        return lab.items["gone"].factor

    assert factor(10) == pytest.approx(factor(1) / 10, rel=0.3)
