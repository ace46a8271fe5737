"""`POST /feedback`: what readers did, as the site's own servers report it."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from app.parts.events.matcher import Event
from app.routes import examples
from app.routes.dependencies import ThisWorker, answer, parsed
from app.routes.openapi import described
from app.routes.tokens import check_client
from app.serving.intake import Accepted, take_events

router = APIRouter()


class Feedback(Struct):
    events: Annotated[list[Event], Meta(max_length=10_000)]


@router.post(
    "/feedback",
    tags=["pages"],
    **described(
        Accepted, {"accepted": 1, "matched": 1, "rejected": 0}, Feedback, examples.FEEDBACK
    ),
)
async def feedback(request: Request, worker: ThisWorker) -> Response:
    """Report what readers did. An event with a receipt or an id counts once."""
    check_client(worker, request.scope["headers"])
    batch = await parsed(request, worker, Feedback)
    return answer(await take_events(worker, batch.events))
