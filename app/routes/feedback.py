"""`POST /feedback`: what readers did."""

from fastapi import APIRouter, Request, Response
from msgspec import Struct

from app.errors import HttpError
from app.routes import examples
from app.routes.dependencies import ThisWorker, answer, parsed
from app.routes.openapi import described
from app.routes.tokens import check_client
from app.worker.feedback import Feedback, post
from app.worker.metric_counters import EVENTS
from app.worker.pending_events import MOST_WAITING

router = APIRouter()


class Accepted(Struct):
    """`matched` of the `accepted` events bear on a commitment. Repeats are dropped later."""

    accepted: int
    matched: int


@router.post(
    "/feedback",
    tags=["pages"],
    **described(Accepted, {"accepted": 1, "matched": 1}, Feedback, examples.FEEDBACK),
)
async def feedback(request: Request, worker: ThisWorker) -> Response:
    """Report what readers did, for commitments with `count: observed`. An id counts once."""
    check_client(worker, request.scope["headers"])
    events = (await parsed(request, worker, Feedback)).events
    credits = worker.ready().event_matcher.credits(events, worker.clock())
    if worker.store_full and any(credit.claim for credit in credits):
        raise HttpError(503, "events: none taken, since the store has no room for their ids")
    if len(worker.pending) + len(credits) > MOST_WAITING:
        raise HttpError(503, f"events: none taken, since {len(worker.pending)} wait for the store")
    for credit in credits:
        if credit.claim and not worker.pending.add(credit.claim, credit):
            worker.cells[EVENTS["repeated"]] += 1
    anonymous = [credit for credit in credits if not credit.claim]
    post(anonymous, worker.ledger)
    worker.cells[EVENTS["counted"]] += len(anonymous)
    worker.cells[EVENTS["unmatched"]] += len(events) - len(credits)
    return answer(Accepted(len(events), len(credits)))
