"""Print 2,000 made-up sessions for an example plan: `python examples/sessions.py ads`."""

import json
import math
import random
import sys
from typing import Any, NamedTuple

Item = dict[str, Any]


class Rider(NamedTuple):
    place: tuple[float, float]
    fare: float


def publishers(rng: random.Random) -> list[Item]:
    def article() -> Item:
        publisher = rng.choices("ABCDE", [15, 15, 30, 20, 20])[0]
        appeal = rng.lognormvariate(-0.2 if publisher in "AB" else 0, 0.45)
        signals = {
            "dwell": round(20 * appeal * rng.lognormvariate(0, 0.25), 2),
            "click": round(0.06 * appeal * rng.lognormvariate(0, 0.3), 4),
            "newsiness": round(rng.betavariate(2, 2), 3),
        }
        return {"signals": signals, "attributes": {"publisher": publisher}}

    return [article() for _ in range(20)]


def ads(rng: random.Random) -> list[Item]:
    organic = [{"signals": {"dwell": rng.lognormvariate(3, 0.5)}} for _ in range(12)]
    paid: list[Item] = [
        {
            "signals": {"dwell": 2, "revenue": rng.lognormvariate(-0.4, 0.5)},
            "attributes": {"kind": "ad", "advertiser": advertiser},
        }
        for advertiser in rng.choices(["acme", "globex", "initech", "umbrella"], k=5)
    ]
    return organic + paid


def new_items(rng: random.Random) -> list[Item]:
    def product() -> Item:
        is_new = rng.random() < 0.15
        purchase = rng.betavariate(2, 90 if is_new else 40)  # a model scores new products low
        return {"signals": {"purchase": purchase}, "attributes": {"new": is_new}}

    return [product() for _ in range(25)]


def rides(rng: random.Random) -> list[Item]:
    def place() -> tuple[float, float]:
        return rng.uniform(0, 5), rng.uniform(0, 5)

    riders = [Rider(place(), fare=rng.uniform(8, 25)) for _ in range(4)]

    def driver() -> Item:
        """Each signal has a value for each rider, since the riders are the slots."""
        here = place()
        commission = rng.uniform(0.15, 0.35)
        margin = []
        late = []
        for rider in riders:
            minutes = 3 * math.dist(here, rider.place)
            margin.append(commission * rider.fare - 0.05 * minutes)
            late.append(float(minutes > 8))
        return {"signals": {"margin": margin, "late": late}}

    return [driver() for _ in range(7)]


if __name__ == "__main__":
    examples = {"publishers": publishers, "ads": ads, "new_items": new_items, "rides": rides}
    if len(sys.argv) != 2 or sys.argv[1] not in examples:
        sys.exit(f"usage: sessions.py {'|'.join(examples)}")
    make_items = examples[sys.argv[1]]
    rng = random.Random(0)
    for number in range(1, 2001):
        items = [{"id": item_id, **item} for item_id, item in enumerate(make_items(rng), 1)]
        print(json.dumps({"session_id": f"s{number}", "items": items}))
