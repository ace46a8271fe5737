"""Check the bearer tokens that guard the admin routes and the pages' routes."""

import hmac
from typing import Annotated, Any

from fastapi import Depends, Request
from msgspec import Struct

from app.errors import HttpError
from app.routes.dependencies import ThisWorker
from app.serving.worker import Worker


class Caller(Struct):
    """Whose token a request carries.

    `name` is what the audit records. A viewer may use only the routes that change nothing.
    """

    name: str
    may_change: bool

    def require_change(self) -> str:
        """Refuse a viewer, and return an admin's name."""
        if not self.may_change:
            raise HttpError(403, "authorization: the viewer token cannot change anything")
        return self.name


async def require_viewer(request: Request, worker: ThisWorker) -> Caller:
    admins = worker.settings.admins
    viewer = worker.settings.viewer_token
    if not (admins or viewer):
        raise HttpError(403, "the admin routes are off: PACERANK_ADMIN_TOKEN is not set")
    callers = [(Caller(name, True), token) for name, token in admins]
    for caller, token in callers + ([(Caller("viewer", False), viewer)] if viewer else []):
        if _bears(request.scope["headers"], token):
            return caller
    raise _unauthorized()


Viewer = Annotated[Caller, Depends(require_viewer)]


async def _require_admin(caller: Viewer) -> str:
    return caller.require_change()


Admin = Annotated[str, Depends(_require_admin)]  # the caller's name


def check_client(worker: Worker, headers: Any) -> None:
    """Refuse a request to the pages' routes that lacks the client token, if one is set."""
    if worker.settings.client_token and not _bears(headers, worker.settings.client_token):
        raise _unauthorized()


def _bears(headers: Any, token: str) -> bool:
    """Whether the headers, as ASGI's pairs of bytes, carry this bearer token."""
    for name, value in headers:
        bearer = name == b"authorization" and value[:7].lower() == b"bearer "
        if bearer and hmac.compare_digest(value[7:].strip(), token.encode()):
            return True
    return False


def _unauthorized() -> HttpError:
    return HttpError(401, "authorization: a valid bearer token is required")
