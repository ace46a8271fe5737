"""The mathematics written out plainly from the plan's definition, sharing no code with pacerank."""

import math
import operator
from collections import Counter
from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def page_of(plan, request):
    """The weight of each slot, and the rules of variety."""
    page = plan["surfaces"][request["surface"]] if "surface" in request else plan
    count = len(request["items"])
    given = page.get("positions")
    before = request.get("first_slot", 1) - 1
    slots = range(
        before, before + min(count, request.get("slots", count), len(given or range(count)))
    )
    weights = [given[min(n, len(given) - 1)] if given else 1 / math.log2(n + 2) for n in slots]
    variety = page.get("variety", [])
    return weights, variety if isinstance(variety, list) else [variety]


def seen_of(plan, request):
    """The chance that each slot is seen."""
    page = plan["surfaces"][request["surface"]] if "surface" in request else plan
    given = page.get("seen") or plan.get("seen", [1])[: len(page.get("positions", [])) or None]
    before = request.get("first_slot", 1) - 1
    slots = range(before, before + len(page_of(plan, request)[0]))
    return [given[min(n, len(given) - 1)] for n in slots]


def texts(value):
    values = value if isinstance(value, list) else [value]
    return [
        str(each).lower() if isinstance(each, bool) else str(each)
        for each in values
        if each is not None
    ]


def matches(wanted, values):
    return all(passes(options, texts(values.get(key))) for key, options in wanted.items())


def passes(options, item_texts):
    if not isinstance(options, dict):
        return bool(set(texts(options)) & set(item_texts))
    tests = {
        "at_least": operator.ge,
        "at_most": operator.le,
        "above": operator.gt,
        "below": operator.lt,
    }
    bounds = [(tests[key], bound) for key, bound in options.items() if key != "not"]
    numbers = [float(each) for each in item_texts if each.lstrip("-").replace(".", "").isdigit()]
    within = any(all(test(number, bound) for test, bound in bounds) for number in numbers)
    return (within or not bounds) and not set(texts(options.get("not"))) & set(item_texts)


def yields(plan, request, signal):
    """What each item yields of a signal in each slot."""
    weights, _ = page_of(plan, request)
    rows = []
    for item in request["items"]:
        built_in = {"exposure": 1.0, "impression": [1.0] * len(weights)}
        value = built_in.get(signal, item["signals"].get(signal, 0.0))
        rows.append(
            value[: len(weights)] if isinstance(value, list) else [value * w for w in weights]
        )
    return np.array(rows, dtype=float).reshape(len(rows), len(weights))


def objective(plan, request):
    terms = plan["objective"] if isinstance(plan["objective"], dict) else {plan["objective"]: 1}
    return sum(weight * yields(plan, request, signal) for signal, weight in terms.items())


def counts(plan, request, commitment):
    """The matrices of a commitment's own items and of all items, and whether the session counts."""
    context = request.get("context", {}) | {"surface": request.get("surface")}
    on = matches(commitment.get("when", {}), context)
    every = yields(plan, request, commitment["signal"]) * on
    if commitment.get("count") == "observed" and commitment["signal"] in ("impression", "exposure"):
        every = every * seen_of(plan, request)
    is_matched = [
        matches(commitment.get("where", {}), item.get("attributes", {}))
        for item in request["items"]
    ]
    return every * np.array(is_matched, dtype=bool)[:, None], every, on


def scores(plan, request, prices):
    total = objective(plan, request)
    for commitment in plan.get("commitments", []):
        price = prices.get(commitment["name"], 0.0)
        counted, every, _ = counts(plan, request, commitment)
        if commitment.get("measure") == "share":
            sides = ["at_least", "at_most"][:: 1 if price >= 0 else -1]
            counted = (
                counted - next(commitment[side] for side in sides if side in commitment) * every
            )
        total = total + price * counted
    return total


def distinct(request, commitment, order):
    """How many different values of a commitment's `of` its items on the page have."""
    context = request.get("context", {}) | {"surface": request.get("surface")}
    shown = [request["items"][n].get("attributes", {}) for n in order]
    matched = [each for each in shown if matches(commitment.get("where", {}), each)]
    values = {value for each in matched for value in texts(each.get(commitment["of"]))[:1]}
    return len(values) * matches(commitment.get("when", {}), context)


def breaks(plan, request, order, only_hard=False):
    """Items beyond a limit, and pairs that are too close."""
    found = 0
    for rule in page_of(plan, request)[1]:
        if only_hard and not rule.get("hard"):
            continue
        values = [
            texts(request["items"][n].get("attributes", {}).get(rule["attribute"])) for n in order
        ]
        values = [set(each if rule.get("every_value") else each[:1]) for each in values]
        shown = Counter(value for each in values for value in each)
        found += sum(max(0, count - rule.get("at_most", count)) for count in shown.values())
        for gap in range(1, rule.get("apart", 1)):
            found += sum(len(one & other) for one, other in zip(values, values[gap:]))
    return found


def allowed_orders(plan, request):
    """The longest pages that keep the pins and the hard rules, and break the others the least."""
    slots = len(page_of(plan, request)[0])
    items = set(range(len(request["items"])))
    first = request.get("first_slot", 1)
    pins = {i["pin"] - first: n for n, i in enumerate(request["items"]) if i.get("pin", 0) >= first}
    while "first_slot" in request and pins and max(pins) >= slots:  # it waits for its page
        items.remove(pins.pop(max(pins)))
        slots = min(slots, len(items))
    beyond = [pins.pop(slot) for slot in sorted(pins) if slot >= slots]
    free = [slot for slot in range(slots) if slot not in pins]
    pins |= dict(zip(free[::-1], beyond[: len(free)][::-1]))
    broken = {}
    while not broken:
        broken = {
            o: breaks(plan, request, o)
            for o in permutations(sorted(items), slots)
            if all(o[slot] == n for slot, n in pins.items()) and not breaks(plan, request, o, True)
        }
        slots -= 1
    least = min(broken.values())
    return [order for order, each in broken.items() if each == least]


def worth(matrix, order):
    return sum(matrix[item, slot] for slot, item in enumerate(order))


def order_of(request, ranking):
    ids = [item["id"] for item in request["items"]]
    return tuple(ids.index(each) for each in ranking)


def delivered(plan, requests, orders, commitment):
    parts = [(counts(plan, r, commitment), order) for r, order in zip(requests, orders)]
    amount = sum(worth(counted, order) for (counted, _, _), order in parts)
    base = {
        "total": 1.0,
        "average": sum(on for (_, _, on), _ in parts),
        "share": sum(worth(every, order) for (_, every, _), order in parts),
    }[commitment.get("measure", "total")]
    return amount / base if base else 0.0


def whole_lp(plan, requests):
    """The optimum over a mixture of every allowed page of every session, by HiGHS; None if infeasible."""
    bounds = [
        (each, sign, each[side])
        for each in plan["commitments"]
        for sign, side in ((1, "at_least"), (-1, "at_most"))
        if side in each
    ]
    gains = []
    columns = []
    owners = []
    for number, request in enumerate(requests):
        base = objective(plan, request)
        parts = [counts(plan, request, each) for each, _, _ in bounds]
        for order in allowed_orders(plan, request):
            column = []
            for (each, sign, bound), (counted, every, on) in zip(bounds, parts):
                divisor = {"average": on, "share": worth(every, order)}.get(each.get("measure"), 0)
                column.append(sign * (worth(counted, order) - bound * divisor))
            gains.append(worth(base, order))
            columns.append(column)
            owners.append(number)
    needs = [
        sign * bound * (each.get("measure", "total") == "total") for each, sign, bound in bounds
    ]
    one_page = sparse.coo_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    result = linprog(
        -np.array(gains), -np.array(columns).T, -np.array(needs), one_page, np.ones(len(requests))
    )
    return -result.fun if result.status == 0 else None
