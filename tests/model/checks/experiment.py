"""Hold an experiment's results to the reference's sums, from the experiment's start."""

from collections import Counter, defaultdict

from pytest import approx

from tests.model.happenings import delivery_to
from tests.model.reference import amount_of
from tests.model.rules import arms_of, experiment_name, is_observed, name_of, way_of


def check_results(reference, name, results):
    """An arm counts only as it was last defined, whatever its share was."""
    edits = [edit for edit in reference.edits if experiment_name(edit.plan) == name]
    arms = {arm["name"]: arm for edit in edits for arm in arms_of(edit.plan).values()}
    assert results["name"] == name, results
    assert sorted(arm["name"] for arm in results["arms"]) == sorted(arms), results
    for found in results["arms"]:
        arm = arms[found["name"]]
        pages = [page for page in reference.pages if _is_in(page, name, arm)]
        events = [event for event in reference.events if _is_in(event, name, arm)]
        share = arms_of(edits[-1].plan).get(arm["name"], {"share": 0})["share"]
        sessions = sum(page.sessions for page in pages)
        counts = found["share"], found["pages"], found["sessions"]
        assert counts == (share, len(pages), sessions), (name, found, len(pages), sessions)
        _check_signals(found, events)
        got = _got(pages, events)
        _check_totals(found, got, edits)
        if edits[-1] is reference.edits[-1]:
            _check_running_deals(found, got, edits)


def _is_in(happening, name, arm):
    if experiment_name(happening.plan) != name or happening.arm != arm["name"]:
        return False
    return way_of(arms_of(happening.plan)[happening.arm]) == way_of(arm)


def _check_signals(arm, events):
    """Exposure is left out: one that was sent is a repeat if an impression implied it first."""
    expected = Counter()
    for event in events:
        expected.update(event.items[0].yields)
    for signal in (expected.keys() | arm["signals"].keys()) - {"exposure"}:
        mean = expected[signal] / arm["sessions"] if arm["sessions"] else None
        assert arm["signals"][signal]["mean"] == approx(mean), (signal, expected, arm)


def _got(pages, events):
    """By deal, value of `each` and column. Pages are predicted to give to an observed deal too."""
    got = Counter()
    for column, happenings in (("predicted", pages), ("observed", events)):
        for happening in happenings:
            for deal, c in happening.deals.items():
                judged = c | {"count": None} if column == "predicted" else c
                if delivery := delivery_to(judged, happening):
                    for value in [None, *delivery.values]:
                        got[deal, value, column] += amount_of(c, [delivery], value)
    return got


def _check_totals(arm, got, edits):
    """Whatever the deals were last named, none is lost, and none is counted twice."""
    deals = {deal: c for edit in edits for deal, c in edit.deals.items()}
    expected = Counter()
    for (deal, value, column), amount in got.items():
        expected[deals[deal]["signal"], value, column] += amount
    found = Counter()
    for name, delivery in arm["commitments"].items():
        if "(daily cap)" not in name:
            value = name.partition("[")[2].partition("]")[0] or None
            for column in ("predicted", "observed"):
                found[delivery["signal"], value, column] += delivery[column] or 0
    assert +found == approx(+expected), (found, expected, arm)


def _check_running_deals(arm, got, edits):
    """Each goes by its present name. Deals that have shared a name are added up, so those are skipped."""
    bearers = defaultdict(set)
    for edit in edits:
        for deal, c in edit.deals.items():
            bearers[c["name"]].add(deal)
    for (deal, value, column), amount in (+got).items():
        c = edits[-1].deals.get(deal)
        if c and bearers[c["name"]] == {deal}:
            delivery = arm["commitments"][name_of(c, value)]
            assert delivery[column] == approx(amount), (c, column, amount, arm)
            counted = "observed" if is_observed(c) else "predicted"
            assert delivery["delivered"] == delivery[counted], (c, arm)
