"""A plan and its prices as one immutable version, and how the next version is made."""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal

import msgspec
from msgspec import Struct, structs

from pacerank.plan.accounts import with_accounts
from pacerank.plan.booking import Lineage
from pacerank.plan.families import family_of, member
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Chances

Source = Literal["plan", "job", "operator", "rollback"]

# A plan's lineage is stored among its accounts, which are keyed by name. It has this key, which no
# commitment can have, so earlier releases ignore it.
_LINEAGE = ""
_ALL = ""  # among the `holders`, the key of whoever held all prices
_NO_HOLD: dict[str, Any] = {"held_since": None, "held_until": None, "held_names": None}


class Snapshot(Struct, frozen=True):
    """One version of the plan and its prices.

    `plan_json` is `Plan.to_dict` with the plan's accounts and lineage. `seed` is the digest of the
    plan file that was given last. `edited_at` and `edited_in` are the time and the version of the
    last change that was not the job's. `plan_version` is the version that brought in the plan.

    A *hold* keeps the job from changing prices that an operator has set. `held_until` is None for
    a hold with no end. If only some prices are held, `held_names` has the end of each one's hold.
    `holders` says who set each hold. A paused commitment's price is 0, and if it is held,
    `paused_prices` has the price that it resumes with.

    `seen` has each slot's chance of being seen, as the prices were solved for, if impressions have
    measured that.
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
    plan_version: int = 0
    held_names: dict[str, float | None] | None = None
    paused_prices: dict[str, float] = {}
    seen: dict[str, list[float]] = {}
    holders: dict[str, str] = {}

    @property
    def plan(self) -> Plan:
        return plan_of(self.plan_json)

    @property
    def stamp(self) -> str:
        return f"{self.version}@{self.published_at!r}"

    @property
    def plan_time(self) -> float:
        """When the plan was published, or if the plan does not say, the time of the last edit."""
        return self.plan.lineage.time or self.edited_at

    @property
    def rank(self) -> tuple[tuple[bool, float], tuple[bool, float], str]:
        """A key that orders snapshots. After a wipe or a failover, every process keeps the greater.

        A plan that a host read from its file into an empty store is nobody's decision, so it ranks
        below any plan that replaced another. Of two such replacements the later wins. Otherwise the
        later edit wins, and of two snapshots that were never edited, the earlier.
        """
        replanned = (self.plan_version or self.edited_in) > 1
        edited = self.edited_in > 1
        edit = self.edited_at if edited else -self.edited_at
        return (replanned, self.plan_time * replanned), (edited, edit), self.plan_json

    def edit_time(self, now: float) -> float:
        """The time to give a new edit.

        It is after the last edit's, even if hosts' clocks differ.
        """
        return max(now, self.edited_at + 1e-3)

    def is_held(self, now: float) -> bool:
        return self.held_since is not None and (self.held_until is None or now < self.held_until)

    def held(self, now: float) -> frozenset[str]:
        """The names whose prices the job must leave alone."""
        if not self.is_held(now):
            return frozenset()
        if self.held_names is None:
            return frozenset(self.prices)
        return frozenset(
            name for name, until in self.held_names.items() if until is None or now < until
        )

    def holder_of(self, name: str) -> str | None:
        """Who set the hold on a price. It is None if an earlier release set it."""
        return self.holders.get(name) or self.holders.get(_ALL)

    def hold_end_of(self, name: str) -> float | None:
        return self.held_until if self.held_names is None else self.held_names.get(name)

    def holds_all(self, now: float) -> bool:
        return self.held_names is None and self.is_held(now)

    def held_while_paused(self, now: float) -> dict[str, float]:
        """The `paused_prices` whose holds have not ended."""
        held = self.held(now) if self.paused_prices else ()
        return {name: price for name, price in self.paused_prices.items() if name in held}

    def resumed_prices(self, now: float) -> dict[str, float]:
        """The prices as they would be if nothing were paused."""
        return self.prices | self.held_while_paused(now)

    def next(self, now: float, **changes: object) -> "Snapshot":
        """The next version, with these changes, recorded as an edit."""
        edit = {"edited_at": self.edit_time(now), "edited_in": self.version + 1}
        new = structs.replace(self, version=self.version + 1, published_at=now, **edit | changes)
        holders = new.holders if new.is_held(now) else {}
        return structs.replace(new, paused_prices=new.held_while_paused(now), holders=holders)

    def priced(
        self, now: float, prices: Mapping[str, float], seen: Chances | None = None
    ) -> "Snapshot":
        """The next version, with the job's prices. Held prices stay as they are."""
        held = {name: self.prices.get(name, 0.0) for name in self.held(now)}
        new = self.next(now, prices={**prices, **held}, source="job", **({} if held else _NO_HOLD))
        chances = {name: list(slots) for name, slots in (seen or {}).items()}
        return structs.replace(
            new, seen=chances, edited_at=self.edited_at, edited_in=self.edited_in
        )

    def pushed(
        self,
        now: float,
        prices: Mapping[str, float],
        seconds: float | None,
        source: Source,
        named: bool = False,
        who: str = "",
    ) -> "Snapshot":
        """The next version, with prices that an operator has set. Other prices stay as they are.

        All prices are held for `seconds`, or with `named`, only the given ones.
        """
        self.plan.check_prices(prices)
        until = None if seconds is None else now + seconds
        since = self.held_since if self.is_held(now) else now
        hold: dict[str, Any] = {"held_since": since, "held_until": until, "held_names": None}
        holders = {_ALL: who}
        if named:
            others = self._still_held(now)
            hold = _hold_of(others | dict.fromkeys(prices, until), since)
            holders = {name: self.holder_of(name) or "" for name in others}
            holders |= dict.fromkeys(prices, who)
        all_prices = {**self.resumed_prices(now), **prices}
        return self.next(
            now, source=source, holders=holders, **_with_pauses(self.plan, all_prices), **hold
        )

    def released(self, now: float, name: str | None = None) -> "Snapshot":
        """The next version, with the named price or all prices handed back to the job."""
        if not self.is_held(now) or name not in (None, *self.held(now)):
            return self
        held = (
            dict.fromkeys(self.prices, self.held_until)
            if self.holds_all(now)
            else self._still_held(now)
        )
        rest = {
            held_name: until for held_name, until in held.items() if name not in (None, held_name)
        }
        return self.next(now, **_hold_of(rest, self.held_since))

    def _still_held(self, now: float) -> dict[str, float | None]:
        held = self.held(now)
        return {name: until for name, until in (self.held_names or {}).items() if name in held}


def with_plan(
    current: Snapshot | None, plan: Plan, now: float, seed: str | None = None
) -> Snapshot:
    """The next version, with a new plan.

    `accounts.continued` must already have given the plan's commitments their accounts. A commitment
    that stays keeps its price, and its hold. A *family* is a commitment with `each`, and its
    *members* are the commitments for its values.
    """
    if current is None:
        zeros = {commitment.name: 0.0 for commitment in plan.commitments}
        return Snapshot(
            1, _text_of(plan), zeros, "plan", now, seed=seed or "", edited_at=now, plan_version=1
        )
    held = current.held(now)
    old_prices = current.resumed_prices(now)
    old_names = {commitment.account: commitment.name for commitment in current.plan.commitments}
    families = {commitment.account: commitment for commitment in plan.families}
    members = []
    for name in current.prices if families else ():
        if (found := family_of(name, current.plan.families)) and found[0].account in families:
            members.append(member(families[found[0].account], found[1]))
            old_names[members[-1].account] = name
    prices = {}
    still_held = {}
    holders = current.holders if current.held_names is None else {}
    for commitment in (*plan.commitments, *members):
        old_name = old_names.get(commitment.account, "")
        price = old_prices.get(old_name, 0.0)
        if old_name not in held:
            limit = commitment.max_price or abs(price)
            has_right_sign = any(sign * price > 0 for sign, _ in commitment.bounds)
            price = max(-limit, min(limit, price)) if has_right_sign else 0.0
        elif current.held_names:
            still_held[commitment.name] = current.held_names[old_name]
            holders[commitment.name] = current.holder_of(old_name) or ""
        prices[commitment.name] = price
    return current.next(
        now,
        plan_json=_text_of(plan),
        **_with_pauses(plan, prices),
        source="plan",
        holders=holders,
        seed=current.seed if seed is None else seed,
        plan_version=current.version + 1,
        **({} if current.held_names is None else _hold_of(still_held, current.held_since)),
    )


@lru_cache(maxsize=8)
def plan_of(text: str) -> Plan:
    return read_plan_json(text)


def read_plan_json(text: str) -> Plan:
    """Read a stored plan, bypassing the cache of `plan_of` so as not to evict the plan in force."""
    fields = json.loads(text)
    accounts = fields.pop("accounts", {})
    lineage = msgspec.convert(accounts.pop(_LINEAGE, {}), Lineage)
    plan = Plan.from_dict(fields)
    return with_accounts(plan, accounts, lineage) if accounts or lineage.time else plan


def _text_of(plan: Plan) -> str:
    accounts: dict[str, object] = {
        commitment.name: commitment.account
        for commitment in plan.stated
        if commitment.inherited_account
    }
    if plan.lineage.time:
        accounts[_LINEAGE] = msgspec.to_builtins(plan.lineage)
    return json.dumps(plan.to_dict() | ({"accounts": accounts} if accounts else {}))


def _with_pauses(plan: Plan, prices: dict[str, float]) -> dict[str, Any]:
    """A snapshot's `prices` and `paused_prices`. Pausing an `each` pauses all of its values."""
    paused = {commitment.name for commitment in plan.commitments if commitment.paused}
    families = [family for family in plan.families if family.paused]
    set_aside = {
        name: price
        for name, price in prices.items()
        if price and (name in paused or family_of(name, families))
    }
    return {"prices": prices | dict.fromkeys(set_aside, 0.0), "paused_prices": set_aside}


def _hold_of(names: dict[str, float | None], since: float | None) -> dict[str, Any]:
    """The fields of a snapshot that hold these prices, each until its time.

    A job of an earlier release does not know `held_names`, and so holds all prices.
    """
    ends = [math.inf if until is None else until for until in names.values()]
    if not ends:
        return _NO_HOLD
    last = None if max(ends) == math.inf else max(ends)
    return {"held_since": since, "held_until": last, "held_names": names}
