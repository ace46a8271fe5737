"""Seeded plans and sessions."""

import json
import time

import numpy as np

from pacerank import Plan
from pacerank.offline.generated import portal
from pacerank.offline.optimum import hindsight
from pacerank.offline.replay import run_policy, score
from pacerank.offline.timeline import Timeline
from tests.support import oracle

POSITIONS = [1.0, 0.62, 0.45, 0.37, 0.40, 0.28, 0.24, 0.21, 0.19, 0.22]
FLOOR = {"name": "a", "signal": "click", "where": {"publisher": "A"}, "at_least": 55}
FRESH = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 2.15}
NEWS_PLAN = {
    "objective": "dwell",
    "positions": POSITIONS,
    "expected_sessions": 1000,
    "commitments": [FLOOR],
}
FRESH_PLAN = NEWS_PLAN | {"commitments": [FRESH]}
SEEN_PLAN = NEWS_PLAN | {
    "receipts": True,
    "commitments": [
        FLOOR | {"name": signal, "signal": signal, "count": "observed"}
        for signal in ("impression", "click", "exposure")
    ],
}
TAG = "<script>document.title='broken'</script>[/bold]"
# Item 2 goes first once the price of "a" passes 10.
PAIR = {
    "items": [
        {"id": 1, "signals": {"dwell": 10.0, "click": 0.1}, "attributes": {"publisher": "B"}},
        {"id": 2, "signals": {"dwell": 9.0, "click": 0.1}, "attributes": {"publisher": "A"}},
    ]
}


def early_in_the_day():
    """A plan's key under which it is now about 06:00, so that a test fares the same at any hour."""
    return {"timezone": f"Etc/GMT{(time.gmtime().tm_hour + 6) % 24 - 12:+d}"}


def priced_by_job(service, after=0):
    """Whether a job has put a price on `FRESH`, in a version later than `after`."""
    reply = service.get("prices")
    return reply["source"] == "job" and reply["version"] > after and reply["prices"]["fresh"] > 0


def news(sessions, seed=0, items=20):
    return list(portal(sessions, np.random.default_rng(seed), items).requests())


def events_of(receipts, signal="impression", **more):
    return {"events": [{"receipt": each, "signal": signal, **more} for each in receipts]}


def write_lines(path, requests):
    path.write_text("".join(json.dumps(each) + "\n" for each in requests))
    return path


def write_plan(folder, plan):
    (folder / "plan.json").write_text(json.dumps(plan, indent=1))
    return folder / "plan.json"


def replayed(table, plan, policy="paced", feedback=None):
    timeline = Timeline(table, Plan.from_dict(plan))
    return score(timeline, policy, run_policy(timeline, policy, feedback), hindsight(timeline))


def random_plan(rng, rules=True):
    """Every kind of commitment, with bounds still to be set."""

    def page():
        shape = {"positions": rng.uniform(0.05, 1, rng.integers(2, 5)).round(3).tolist()}
        if rules and rng.random() < 0.6:
            shape["variety"] = {"attribute": "publisher", "at_most": int(rng.integers(1, 3))}
        if rules and rng.random() < 0.4:
            topics = {"attribute": "topic", "every_value": bool(rng.integers(2))}
            topics |= [{"apart": 2}, {"at_most": 2}, {"apart": 3, "at_most": 1}][rng.integers(3)]
            shape["variety"] = [topics, *filter(None, [shape.get("variety")])]
        return shape

    commitments = [
        {"name": "floor", "signal": "click", "where": {"publisher": ["A", 7]}, "at_least": 0},
        {"name": "cap", "signal": "click", "where": {"topic": "x", "paid": True}, "at_most": 0},
        {
            "name": "mean",
            "signal": "fresh",
            "measure": "average",
            "when": {"country": "NO"},
            "at_least": 0,
        },
        {
            "name": "share",
            "signal": "exposure",
            "measure": "share",
            "where": {"publisher": "B"},
            "at_least": 0.1,
            "at_most": 0.4,
        },
    ]
    if rng.random() < 0.4:
        commitments.append(
            {
                "name": "seen",
                "signal": "impression",
                "where": {"topic": "y"},
                "when": {"surface": "side"},
                "at_least": 0,
            }
        )
    objective = {"dwell": 1, "click": 2.5} if rng.random() < 0.5 else "dwell"
    return {
        "objective": objective,
        **page(),
        "surfaces": {"side": page()},
        "commitments": commitments,
    }


def random_request(rng, plan, lists=0.0, rules=True, most=5):
    def signal(scale):
        if rng.random() < lists:
            return (scale * rng.random(most + 1)).tolist()
        return float(scale * rng.random())

    def pick(*options):
        return options[rng.integers(len(options))]

    items = [
        {
            "id": pick(n, f"d{n}"),
            "signals": {"dwell": signal(3)}
            | {s: signal(1) for s in ("click", "fresh") if rng.random() < 0.9},
            "attributes": {
                "publisher": pick("A", "B", "B", "7", 7, None, ["B", "A"], []),
                "topic": pick("x", "y", ["x", "y"]),
                "paid": pick(True, "true", False, 1),
            },
        }
        for n in range(rng.integers(1, most + 1))
    ]
    request = {"items": items, "context": {"country": pick("NO", "SE", ["NO", "DK"])}}
    request |= pick({}, {"surface": "side"}) | pick({}, {}, {"slots": int(rng.integers(1, 5))})
    request |= pick({}, {}, {"first_slot": int(rng.integers(1, 5))})
    slots = len(oracle.page_of(plan, request)[0])
    shift = pick(1, request.get("first_slot", 1), 4)
    for item, slot in zip(rng.permutation(len(items)), rng.permutation(slots)):
        if rules and rng.random() < 0.15:
            items[item]["pin"] = int(slot) + shift
    return request


def random_prices(rng, plan):
    return {
        each["name"]: float(rng.normal(0, 2)) for each in plan["commitments"] if rng.random() < 0.8
    }


def ranking_cases(seed, count, seen=False, **options):
    rng = np.random.default_rng(seed)
    for _ in range(count // 10):
        plan = with_seen(rng, random_plan(rng)) if seen else random_plan(rng)
        prices = random_prices(rng, plan)
        for _ in range(10):
            yield plan, prices, random_request(rng, plan, **options)


def put_plan(service, *commitments, **fields):
    plan = NEWS_PLAN | {"commitments": commitments} | fields
    return service.admin.put("/admin/plan", json=plan).raise_for_status().json()


def with_seen(rng, plan):
    """Change a `random_plan` so that its commitments on impressions and exposure count what is seen."""

    def seen(page):
        return {"seen": rng.uniform(0.05, 1, len(page["positions"])).round(3).tolist()}

    views = {"name": "views", "signal": "impression", "where": {"publisher": "A"}, "at_least": 0}
    commitments = [
        each | {"count": "observed"} if each["signal"] in ("impression", "exposure") else each
        for each in (*plan["commitments"], views)
    ]
    side = plan["surfaces"]["side"]
    side = side | (seen(side) if rng.random() < 0.5 else {})
    page = seen(plan) if rng.random() < 0.8 else {}
    return plan | page | {"surfaces": {"side": side}, "commitments": commitments}


def experiment(*arms, name="trial"):
    """The plan's key, with a name for each arm."""
    named = [{"name": f"arm-{number}"} | arm for number, arm in enumerate(arms)]
    return {"experiment": {"name": name, "arms": named}}
