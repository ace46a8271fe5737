"""Print 2,000 made-up sessions for an example plan: `python examples/sessions.py ads`."""

import json
import math
import random
import sys
from typing import Any

Item = dict[str, Any]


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
    return [
        {"signals": {"purchase": rng.betavariate(2, 90 if new else 40)}, "attributes": {"new": new}}
        for new in (rng.random() < 0.15 for _ in range(25))
    ]


def rides(rng: random.Random) -> list[Item]:
    def place() -> tuple[float, float]:
        return rng.uniform(0, 5), rng.uniform(0, 5)

    riders = [(place(), rng.uniform(8, 25)) for _ in range(4)]

    def driver() -> Item:
        here = place()
        commission = rng.uniform(0.15, 0.35)
        minutes = [3 * math.dist(here, there) for there, _ in riders]
        margins = [commission * fare - 0.05 * wait for (_, fare), wait in zip(riders, minutes)]
        return {"signals": {"margin": margins, "late": [float(wait > 8) for wait in minutes]}}

    return [driver() for _ in range(7)]


if __name__ == "__main__":
    makers = {maker.__name__: maker for maker in (publishers, ads, new_items, rides)}
    if sys.argv[1:] not in ([name] for name in makers):
        sys.exit(f"usage: sessions.py {'|'.join(makers)}")
    rng = random.Random(0)
    for number in range(1, 2001):
        items = [{"id": n, **item} for n, item in enumerate(makers[sys.argv[1]](rng), 1)]
        print(json.dumps({"session_id": f"s{number}", "items": items}))
