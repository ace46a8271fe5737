"""What no page may show, and what a page must."""

from tests.model.reference import amount_of
from tests.model.rules import arms_of, counts_on, is_observed, matches, term_of


def check_page(reference, page, unheard=()):
    """It passes no hard cap, no gate and no hard variety, and keeps its pin, whatever its arm.

    A cap on observed events may be passed by the `unheard` ones, which have only just been sent.
    """
    _check_pin(page)
    if page.arm and arms_of(page.plan)[page.arm].get("order") == "sent":
        _check_sent_order(page)
    if _has_hard_variety(page):
        publishers = [item.attributes["publisher"] for item in page.items]
        assert len(set(publishers)) == len(publishers), publishers
    for item in page.items:
        assert not _is_gated_out(page, item.attributes), item
        for deal, c in _hard_caps_on(page, item.attributes):
            amount = _amount(reference, deal, c, page, item.attributes, unheard)
            if is_observed(c):
                assert amount < c["at_most"], f"shown after {amount} events: {c}"
            else:
                assert amount <= c["at_most"] + 1e-6, f"delivered {amount}: {c}"


def check_lone_item_is_shown(reference, page):
    """On a settled site, nothing but a gate or a hard cap keeps an item off a page.

    Whether a cap on predictions has room depends on each worker's share of it, which is not modelled.
    """
    (item,) = page.request["items"]
    attributes = item["attributes"]
    for deal, c in _hard_caps_on(page, attributes):
        if not is_observed(c) or _amount(reference, deal, c, page, attributes) >= c["at_most"]:
            return
    assert page.items or _is_gated_out(page, attributes), f"left out for no reason: {item}"


def check_capped_items_are_left_out(page):
    """For a worker that cannot know what is left of any cap."""
    for item in page.items:
        assert not any(_hard_caps_on(page, item.attributes)), f"shown under a hard cap: {item}"


def check_arm(reference, page):
    """A reader stays in one arm for as long as the experiment is not edited."""
    arms = arms_of(page.plan)
    assert arms[page.arm]["share"] if arms else page.arm is None, (page.arm, arms)
    for earlier in reference.pages:
        if earlier.request["reader"] == page.request["reader"]:
            is_alike = earlier.plan["experiment"] == page.plan["experiment"]
            assert earlier.arm == page.arm or not is_alike, (earlier.arm, page.arm)


def _check_pin(page):
    """A request has at most one. A pin beyond the page takes its last slot."""
    shown = [item.id for item in page.items]
    for item in page.request["items"]:
        if "pin" in item and (item["id"] in shown or not _may_be_left_out(page, item)):
            slot = min(item["pin"], len(shown))
            assert shown[slot - 1 : slot] == [item["id"]], (shown, page.request)


def _check_sent_order(page):
    """The pinned item goes first, and then each item in turn that the hard rules and the slots allow."""
    shown = [item.id for item in page.items]
    taken = []
    for item in sorted(page.request["items"], key=lambda item: "pin" not in item):
        if item["id"] not in shown and _may_be_left_out(page, item):
            continue
        publishers = [each["attributes"]["publisher"] for each in taken]
        if not (_has_hard_variety(page) and item["attributes"]["publisher"] in publishers):
            taken.append(item)
    taken = taken[: len(page.plan["positions"])]
    pinned = [item["id"] for item in taken if "pin" in item]
    expected = [item["id"] for item in taken if "pin" not in item]
    assert [id for id in shown if id not in pinned] == expected, (shown, page.request)


def _may_be_left_out(page, item):
    attributes = item["attributes"]
    return _is_gated_out(page, attributes) or any(_hard_caps_on(page, attributes))


def _has_hard_variety(page):
    return (page.plan["variety"] or {}).get("hard")


def _hard_caps_on(page, attributes):
    """A daily cap is given as its deal would be, with the day as its period."""
    for deal, c in page.deals.items():
        if not (matches(c["where"], attributes) and _counts(c, page)):
            continue
        if c.get("hard"):
            yield deal, c
        if "daily_cap" in c:
            yield deal, c | {"period": "day", "at_most": c["daily_cap"]}


def _amount(reference, deal, c, page, attributes, unheard=()):
    deliveries = reference.deliveries(deal, term_of(c, page.plan, page.time))
    heard = [delivery for delivery in deliveries if delivery.happening not in unheard]
    return amount_of(c, heard, attributes.get(c.get("each")))


def _is_gated_out(page, attributes):
    gates = [c for c in page.deals.values() if c.get("gated") and matches(c["where"], attributes)]
    return bool(gates) and not any(_counts(c, page) and not c.get("paused") for c in gates)


def _counts(c, page):
    return counts_on(c, page.plan, page.time, page.context)
