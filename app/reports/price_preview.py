"""What a push of prices would do.

The solver is imported inside the function, so that only a helper process loads it, and never a
worker.
"""

from msgspec import Struct

from app.reports.prices import Push
from pacerank.delivery.hold_warnings import hold_warnings
from pacerank.sessions.learned import without_exploring
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


class PricePreview(Struct):
    """What a push of prices would do.

    `effects` say what would change on the sampled pages. `warnings` are about the given prices.
    """

    effects: list[str]
    warnings: list[str]


def preview_prices(store: Store, snapshot: Snapshot, body: bytes, now: float) -> PricePreview:
    from pacerank.offline.price_effects import price_effects
    from pacerank.pacing.policy import Memory

    push = Push.read(body)
    plan = snapshot.plan
    plan.check_prices(push.prices)
    table = without_exploring(store.sample.read(plan).table)
    memory = store.job_state.memory(Memory) or Memory()
    # The plan with each slot's chance of being seen, as the job has measured it.
    as_seen = plan.seeing(memory.seen.chances)
    held = push.prices if push.hold == "named" else snapshot.prices
    return PricePreview(
        price_effects(table, as_seen, snapshot.prices, push.prices, now),
        hold_warnings(plan, snapshot.prices | push.prices, held, store.job_state.report()),
    )
