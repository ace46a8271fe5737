import pytest

from pacerank.learning.report import Audience, Effect, Learned
from pacerank.learning.wording import in_words
from tests.support.learning import LearningSite, item


@pytest.mark.parametrize(
    ("facts", "verdict", "words"),
    [
        ({"improvement": 4.89}, "helps_a_lot", "helps a lot: its predictions were much closer"),
        ({"improvement": 0.02}, "helps_a_little", "helps a little"),
        ({"improvement": -0.005}, "no_difference", "about as close to what readers did as yours."),
        ({"improvement": -0.02}, "worse", "further from what readers did than yours."),
        ({"improvement": -1.0}, "worse", "is doing worse"),
        ({"events": 1}, "too_early", "after 1 event."),
        ({"events": 29.7, "improvement": -0.15}, "too_early", "after 30 events."),
        ({"events": 30, "improvement": 3.0}, "helps_a_lot", "helps a lot"),
        ({"improvement": 0.5, "silent": True}, "silent", "have stopped coming"),
        ({"events": 0, "silent": True}, "silent", "nothing has been learned"),
        ({"improvement": 0.5, "watch": True}, "helps_a_lot", "would help a lot"),
        ({"watch": True}, "too_early", "only watching"),
        ({"improvement": 0.5, "has_predictions": None}, "helps_a_lot", "where you send none"),
    ],
)
def test_the_verdict_and_the_summary_follow_from_what_was_learned(facts, verdict, words):
    learned = in_words("click", Learned(**{"events": 5000, "has_predictions": True} | facts))
    assert learned.verdict == verdict
    assert words in learned.summary


@pytest.mark.parametrize(("sent", "rival"), [(None, "you send no predictions."), (0.2, "yours.")])
def test_the_summary_speaks_of_your_predictions_only_if_you_send_some(sent, rival):
    site = LearningSite()
    site.run([item("good", 0.8, sent), item("poor", 0.02, sent), item("fair", 0.05, sent)], 15)
    learned = in_words("click", site.report)
    assert learned.verdict == "helps_a_lot"
    assert learned.summary.endswith(rival)


def test_learned_effects_and_tastes_are_put_in_sentences():
    tastes = [
        Effect("section", "sport", 2.13, 40),
        Effect(None, "story-1", 1.5, 9),
        Effect("section", "arts", 0.5, 3),
    ]
    learned = Learned(
        varying=[Effect("read", "true", 0.204, 29.6), Effect("is_new", "true", 1.02, 50)],
        audiences=[
            Audience("device", "phone", 1.41, 1000, tastes),
            Audience("device", "desk", 0.97, 800),
            Audience("device", "tv", 1.3, 7),
            Audience("surface", "front", 123.4, 900),
        ],
    )
    assert in_words("click", learned).findings == [
        'Items shown with read "true" have 0.2 times the average click rate.',
        "So far, an item's is_new makes no clear difference.",
        'Readers with device "phone" have 1.4 times the average click rate. '
        'They like section "sport" (2.1×) and the item "story-1" (1.5×). '
        'They care less for section "arts" (0.5×).',
        'Readers with device "desk" or "tv" show no clear difference so far.',
        'Readers on the surface "front" have 123 times the average click rate.',
    ]
