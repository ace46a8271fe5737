"""A quote on the live sample. Only a helper process imports the solver, and never a worker."""

from app.errors import HttpError
from pacerank.delivery.quote import Quote, with_proposal
from pacerank.plan.fields import parse_document
from pacerank.sessions.learned import without_exploring
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def quote_live(store: Store, snapshot: Snapshot, body: bytes, now: float) -> Quote:
    from pacerank.offline.sample_quote import quote_on_sample
    from pacerank.pacing.policy import Memory

    plan = with_proposal(snapshot.plan, parse_document(body, "body"))
    table = without_exploring(store.sample.read(plan).table)
    memory = store.job_state.memory(Memory) or Memory()
    progress = store.ledger.progress(plan, now, running=True)
    if not len(table):
        raise HttpError(
            409, "no sessions have been logged yet, so there is nothing to quote on", "no_sessions"
        )
    return quote_on_sample(table, plan, memory, progress, now)
