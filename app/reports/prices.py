"""Read, push, release and roll back prices."""

from typing import Annotated, Literal

import msgspec
from msgspec import Struct
from pydantic import Field

from app.errors import HttpError, unknown_commitment, unknown_version
from app.reports.admin_body import AdminBody
from app.reports.publishing import Change, publish
from pacerank.delivery.hold_warnings import hold_warnings
from pacerank.delivery.projection import JobReport
from pacerank.errors import StoreError, listed, plain, quoted
from pacerank.parsing import iso_time
from pacerank.plan.families import family_of
from pacerank.runtime.process import Clock
from pacerank.store.snapshot import Snapshot, Source
from pacerank.store.store import Store

HoldSeconds = Annotated[float, Field(ge=0, le=1e9)]


class Prices(Struct):
    """One version of the prices. `held_until` is null for a hold that lasts until it is released.

    `held_names` is set if only some prices are held, and names them. `warnings` are about held
    prices. `paused_prices` are the held prices that paused commitments will resume with.
    """

    version: int
    prices: dict[str, float]
    source: Source
    published_at: str
    held: bool
    held_until: str | None
    held_names: list[str] | None
    warnings: list[str] = []
    paused_prices: dict[str, float] = {}

    @staticmethod
    def of(snapshot: Snapshot, now: float, warnings: list[str]) -> "Prices":
        held = snapshot.is_held(now)
        until = iso_time(snapshot.held_until) if held and snapshot.held_until else None
        published = iso_time(snapshot.published_at)
        names = sorted(snapshot.held(now)) if held and snapshot.held_names is not None else None
        return Prices(
            snapshot.version,
            snapshot.prices,
            snapshot.source,
            published,
            held,
            until,
            names,
            warnings,
            snapshot.held_while_paused(now),
        )


class History(Struct):
    """The versions of the prices, newest first."""

    history: list[Prices]


class Push(AdminBody):
    prices: dict[str, float]
    hold: Literal["all", "named"] = "all"
    hold_seconds: HoldSeconds | None = None
    if_version: int | None = None


class Rollback(AdminBody):
    version: int
    hold_seconds: HoldSeconds | None = None
    if_version: int | None = None


def prices_json(_: Store, snapshot: Snapshot, now: float, report: JobReport | None = None) -> bytes:
    """The reply that lists the prices. It does not touch the store, which may be away."""
    warnings = hold_warnings(snapshot.plan, snapshot.prices, snapshot.held(now), report)
    return msgspec.json.encode(Prices.of(snapshot, now, warnings))


def published_prices_json(store: Store, snapshot: Snapshot, now: float) -> bytes:
    """The reply to a change of prices.

    The change is already published, so an error of the store here must not look like a refusal.
    """
    try:
        report = store.job_state.report()
    except StoreError:
        report = None
    return prices_json(store, snapshot, now, report)


def price_history_json(store: Store, limit: int) -> bytes:
    versions = store.snapshots.history(limit)
    return msgspec.json.encode(
        History([Prices.of(snapshot, snapshot.published_at, []) for snapshot in versions])
    )


def push_prices(store: Store, known: Snapshot, clock: Clock, who: str, body: bytes) -> Change:
    push = Push.read(body)

    def edit(stored: Snapshot | None) -> Snapshot:
        old = stored or known
        _check_version(old, push.if_version)
        named = push.hold == "named"
        return old.pushed(clock(), push.prices, push.hold_seconds, "operator", named, who)

    given = listed([f"{quoted(name)} to {plain(price)}" for name, price in push.prices.items()])
    held = "those" if push.hold == "named" else "all prices"
    return publish(store, known, edit, who, f"Pushed {given or 'no price'}, and held {held}.")


def release_prices(
    store: Store, known: Snapshot, clock: Clock, who: str, name: str | None
) -> Change:
    if name is not None and name not in known.prices:
        raise unknown_commitment("name", name, known.prices)
    what = "Released the hold" + ("." if name is None else f" on {quoted(name)}.")
    return publish(store, known, lambda old: (old or known).released(clock(), name), who, what)


def roll_prices_back(store: Store, known: Snapshot, clock: Clock, who: str, body: bytes) -> Change:
    wanted = Rollback.read(body)
    versions = store.snapshots.history()
    earlier = next((snapshot for snapshot in versions if snapshot.version == wanted.version), None)
    if earlier is None:
        raise unknown_version(wanted.version)

    def edit(stored: Snapshot | None) -> Snapshot:
        old = stored or known
        _check_version(old, wanted.if_version)
        then = earlier.resumed_prices(earlier.published_at)
        prices = {
            name: then.get(name, price) for name, price in old.resumed_prices(clock()).items()
        }
        for name in (*old.prices, *then):  # a value of `each` with no price had one of 0
            if family_of(name, old.plan.families):
                prices[name] = then.get(name, 0.0)
        return old.pushed(clock(), prices, wanted.hold_seconds, "rollback", who=who)

    return publish(store, known, edit, who, f"Rolled prices back to version {wanted.version}.")


def _check_version(current: Snapshot, expected: int | None) -> None:
    if expected not in (None, current.version):
        cause = f"prices are at {current.version}, not {quoted(expected)}"
        raise HttpError.at(409, "if_version", cause, "stale_version")
