"""Quote a deal on the live sample.

The code that replays sessions is imported late, so that only a helper process loads it, and never a
worker.
"""

from app.reports.forecast import live_evidence
from pacerank.delivery.quote import Quote, with_proposal
from pacerank.plan.fields import parse_document
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def quote_live(store: Store, snapshot: Snapshot, body: bytes, now: float) -> Quote:
    from pacerank.offline.quoting import quote_on_sample

    plan = with_proposal(snapshot.plan, parse_document(body, "body"))
    return quote_on_sample(plan, live_evidence(store, plan, store.sample.lately(plan, now), now))
