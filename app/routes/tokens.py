"""Check the bearer tokens that guard the admin routes and the pages' routes."""

import hmac
from typing import Any

from fastapi import Request

from app.errors import HttpError
from app.routes.dependencies import ThisWorker
from app.worker.state import Worker


async def require_admin(request: Request, worker: ThisWorker) -> None:
    if not worker.settings.admin_token:
        raise HttpError(403, "the admin routes are off: PACERANK_ADMIN_TOKEN is not set")
    require_token(request.scope["headers"], worker.settings.admin_token)


def check_client(worker: Worker, headers: Any) -> None:
    if worker.settings.client_token:
        require_token(headers, worker.settings.client_token)


def require_token(headers: Any, token: str) -> None:
    """`headers` are ASGI's pairs of bytes."""
    for name, value in headers:
        bearer = name == b"authorization" and value[:7].lower() == b"bearer "
        if bearer and hmac.compare_digest(value[7:].strip(), token.encode()):
            return
    raise HttpError(401, "authorization: a valid bearer token is required")
