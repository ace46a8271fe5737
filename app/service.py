"""The application: FastAPI for all but `/rank` and `/events`."""

import asyncio
import gc
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from typing import Any
from urllib import parse

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from app.errors import HttpError
from app.host.counters import count_error
from app.reports.reports import Reports
from app.routes import (
    api_docs,
    audit,
    console,
    events,
    experiment,
    feedback,
    forecast,
    health,
    history,
    invoices,
    learning,
    metrics,
    plan,
    prices,
    quote,
    rank,
    sample,
    statement,
    status,
)
from app.routes.openapi import specification
from app.serving.flush import Flusher
from app.serving.worker import Worker
from app.settings import AppSettings
from pacerank.errors import InputError, StoreError
from pacerank.runtime.process import Clock, start_logging

_ROUTES = (
    rank,
    feedback,
    events,
    health,
    metrics,
    console,
    api_docs,
    prices,
    plan,
    status,
    history,
    statement,
    invoices,
    quote,
    audit,
    learning,
    forecast,
    sample,
    experiment,
)
# A POST to one of these paths is served as plain ASGI, without FastAPI.
_PLAIN = {"/rank": rank.serve_rank, "/events": events.serve_events}


class Service(FastAPI):
    """The ASGI application. With no `settings`, it reads the environment when it starts."""

    worker: Worker
    flusher: Flusher
    reports: Reports

    def __init__(self, settings: AppSettings | None = None, clock: Clock = time.time) -> None:
        super().__init__(
            title="pacerank",
            version=version("pacerank"),
            description="Ranks pages for engagement while keeping a site's commitments.",
            lifespan=_lifespan,
            openapi_url=None,
            docs_url=None,
            redoc_url=None,
            redirect_slashes=False,
        )
        self.settings = settings
        self._clock = clock
        for module in _ROUTES:
            self.include_router(module.router)
        kinds = (
            HttpError,
            InputError,
            StoreError,
            HTTPException,
            RequestValidationError,
            Exception,
        )
        for kind in kinds:
            self.add_exception_handler(kind, self._refuse)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST" and (serve := _PLAIN.get(_route(scope))):
            await serve(self.worker, scope, receive, send)
        elif scope["type"] == "lifespan" and (problem := self._prepare()):
            await receive()
            await send({"type": "lifespan.startup.failed", "message": f"pacerank: {problem}"})
        else:
            await super().__call__(scope, receive, send)

    def openapi(self) -> dict[str, Any]:
        self.openapi_schema = self.openapi_schema or specification(self)
        return self.openapi_schema

    def _prepare(self) -> str | None:
        """Make the worker. If the settings are wrong, return the message that says why."""
        try:
            self.worker = Worker(self.settings or AppSettings.read(), self._clock)
        except InputError as error:
            return "\n".join(error.lines)
        return None

    async def _refuse(self, request: Request, error: Exception) -> Response:
        headers: dict[str, str] = {}
        if isinstance(error, HTTPException) and (place := self._without_slash(request)):
            return RedirectResponse(place)
        if isinstance(error, HttpError | InputError | StoreError):
            refusal = HttpError.of(error)
        elif isinstance(error, HTTPException):
            refusal = HttpError(error.status_code, f"{request.method} on this path: {error.detail}")
            headers |= error.headers or {}
        elif isinstance(error, RequestValidationError):
            first = error.errors()[0]
            refusal = HttpError.of(InputError.at(str(first["loc"][-1]), first["msg"]))
        else:
            refusal = HttpError(500, "an internal error; the server's log has the cause")
        is_public = _route(request.scope) in events.PUBLIC_PATHS
        count_error(self.worker.cells, refusal.status, is_public)
        return Response(refusal.body, refusal.status, headers | refusal.headers, "application/json")

    def _without_slash(self, request: Request) -> str | None:
        """Where to redirect a path that ends with a slash, or None if no route has it without one.

        The address is relative, since a proxy's prefix and scheme are not known here.
        """
        path = request.scope["path"]
        query = request.scope["query_string"].decode("latin-1")
        bare = path.rstrip("/")
        scope = {**request.scope, "path": bare}
        if bare in (path, ""):
            return None
        if all(route.matches(scope)[0] == Match.NONE for route in self.routes):
            return None
        slashes = len(path) - len(bare)
        address = "../" * slashes + parse.quote(bare.rpartition("/")[2])
        return f"{address}?{query}" if query else address


def _route(scope: Scope) -> str:
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))


@asynccontextmanager
async def _lifespan(service: Service) -> AsyncIterator[None]:
    start_logging()
    service.reports = Reports(service.worker.settings, service.worker.store)
    service.flusher = Flusher(service.worker)
    await service.flusher.settle()
    if service.settings is None:  # no host program built the app, so we may tune the process
        gc.collect()
        gc.freeze()  # what is loaded by now stays, and later collections need not walk it
    flushing = asyncio.create_task(service.flusher.run())
    try:
        yield
    finally:
        flushing.cancel()
        with suppress(asyncio.CancelledError):
            await flushing
        await service.flusher.close()
        service.reports.close()
        service.worker.close()
