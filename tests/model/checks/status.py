"""Hold the status, and the reply to an edit, to the reference."""

from pytest import approx

from tests.model.reference import delivered
from tests.model.rules import listed_values, name_of, period_of, raised_floor, term_of


def check_status(reference, status):
    period = period_of(None, reference.plan, reference.now)
    sessions = sum(period.holds(page.time) for page in reference.pages)
    assert status["sessions"] == sessions, (status["sessions"], sessions)
    listed = {each["name"]: (each["delivered"], each["at_least"]) for each in status["commitments"]}
    for name, expected in _standings(reference):
        found = listed.pop(name, None)
        assert found == approx(expected), f"{name}: {found}, and not {expected}"
    assert not any(amount for amount, _ in listed.values()), listed
    _check_causes(status)


def _check_causes(status):
    """Each promise in trouble says why and what to do, and one that was kept says neither."""
    for standing in status["commitments"]:
        cause = standing.get("cause")
        if standing["state"] in ("at_risk", "unreachable", "no_supply"):
            assert cause and cause["text"] and cause["next_step"], standing
        elif standing["state"] in ("met", "inactive") and standing["outcome"] != "missed":
            assert cause is None, standing


def _standings(reference):
    """By name, each commitment's delivery and floor."""
    plan = reference.plan
    for deal, c in reference.deals.items():
        term = term_of(c, plan, reference.now)
        deliveries = reference.deliveries(deal, term)
        for value in listed_values(c) or reference.values(deal, c, term):
            carried = reference.carried(deal, c, plan, term, value)
            if carried and not reference.is_owed(deal, c, term):
                carried = 0
            amount = delivered(c, deliveries, value) or 0
            yield name_of(c, value), (amount, raised_floor(c, carried))


def check_broken(status, name):
    """It names the broken part, if any, and no other. The caps rest on the ledger, and may fail with it."""
    named = set(status["broken"])
    if name == "ledger":
        named.discard("caps")
    assert named == ({name} if name else set()), (name, status["broken"])
    if name:
        assert any(name in warning for warning in status["warnings"]), status["warnings"]


def check_resets(commitments, reply):
    """These lost delivery by an edit, so its reply must say so."""
    reset = {change["name"] for change in reply["changes"] if change["delivery"] == "reset"}
    for c in commitments:
        assert c["name"] in reset, (c, reply["changes"])
        if c.get("hard"):
            resets = [warning for warning in reply["warnings"] if "delivered so far" in warning]
            assert "hard cap" in resets[0], reply["warnings"]
