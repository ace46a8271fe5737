"""A plan and its prices as one immutable version, and how the next version is made."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from msgspec import Struct, structs

from pacerank.plan.plan import Plan

Source = Literal["plan", "job", "operator", "rollback"]


class Snapshot(Struct, frozen=True):
    """`plan_json` is `Plan.to_dict`, and `seed` the digest of the plan file last given.

    `held_until` is None for a hold with no end. `edited_at` and `edited_in` are the time and the
    version of the last change that was not the job's.
    """

    version: int
    plan_json: str
    prices: dict[str, float]
    source: Source
    published_at: float
    held_since: float | None = None
    held_until: float | None = None
    seed: str = ""
    edited_at: float = 0.0
    edited_in: int = 1

    @property
    def plan(self) -> Plan:
        return plan_of(self.plan_json)

    @property
    def stamp(self) -> str:
        return f"{self.version}@{self.published_at!r}"

    def is_held(self, now: float) -> bool:
        return self.held_since is not None and (self.held_until is None or now < self.held_until)

    def next(self, now: float, **changes: object) -> "Snapshot":
        """The next version, as someone's edit. `edited_at` rises even if hosts' clocks differ."""
        edit = {"edited_at": max(now, self.edited_at + 1e-3), "edited_in": self.version + 1}
        return structs.replace(self, version=self.version + 1, published_at=now, **edit | changes)

    def priced(self, now: float, prices: Mapping[str, float]) -> "Snapshot":
        """The job's next version."""
        new = self.next(now, prices=dict(prices), source="job", held_since=None, held_until=None)
        return structs.replace(new, edited_at=self.edited_at, edited_in=self.edited_in)

    def pushed(
        self, now: float, prices: Mapping[str, float], seconds: float | None, source: Source
    ) -> "Snapshot":
        """An operator's next version, held. Names left out keep their price."""
        self.plan.check_prices(prices)
        return self.next(
            now,
            prices={**self.prices, **prices},
            source=source,
            held_since=self.held_since if self.is_held(now) else now,
            held_until=None if seconds is None else now + seconds,
        )


def with_plan(
    current: Snapshot | None, plan: Plan, now: float, seed: str | None = None
) -> Snapshot:
    """The next version under a new plan. A commitment that stays keeps its price."""
    text = json.dumps(plan.to_dict())
    if current is None:
        return Snapshot(
            1,
            text,
            {c.name: 0.0 for c in plan.commitments},
            "plan",
            now,
            seed=seed or "",
            edited_at=now,
        )
    old = {each.account: current.prices.get(each.name, 0.0) for each in current.plan.commitments}
    prices = {}
    for each in plan.commitments:
        price = old.get(each.account, 0.0)
        if not current.is_held(now):
            limit = each.max_price or abs(price)
            works = any(sign * price > 0 for sign, _ in each.bounds)
            price = max(-limit, min(limit, price)) if works else 0.0
        prices[each.name] = price
    seed = current.seed if seed is None else seed
    return current.next(now, plan_json=text, prices=prices, source="plan", seed=seed)


@lru_cache(maxsize=8)
def plan_of(text: str) -> Plan:
    return Plan.from_dict(json.loads(text))
