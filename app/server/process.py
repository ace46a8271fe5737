"""A worker under `pacerank serve`: `python -m app.server.process FD`, on a socket that is already bound."""

import asyncio
import logging
import socket
import sys
from types import FrameType
from typing import Any

import uvicorn

from app.settings import AppSettings
from pacerank.runtime.process import end_with_supervisor, start_logging

# `protocol` builds on uvicorn's internals. It is not used on a later version than was tested.
NEWEST_UVICORN = (0, 58)


class Server(uvicorn.Server):
    """It stops accepting as the signal arrives. uvicorn alone would go on until its next tick."""

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        for server in getattr(self, "servers", ()):
            asyncio.get_running_loop().call_soon_threadsafe(server.close)


def serve(application: Any, listener: socket.socket, http: Any = "httptools") -> None:
    Server(configuration(application, http, AppSettings.read())).run([listener])


def configuration(application: Any, http: Any, settings: AppSettings) -> uvicorn.Config:
    return uvicorn.Config(
        application,
        http=http,
        ws="none",
        lifespan="on",
        access_log=False,
        log_level="warning",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=settings.keep_alive,  # type: ignore[arg-type]
        timeout_graceful_shutdown=10,
    )


def protocol() -> Any:
    """Our short way through uvicorn, or else uvicorn's own, which is slower and as correct."""
    if tuple(map(int, uvicorn.__version__.split(".")[:2])) <= NEWEST_UVICORN:
        from app.server.protocol import RankProtocol

        return RankProtocol
    logging.getLogger("pacerank.app").warning(
        "uvicorn %s is untested, so /rank takes the slower way through it", uvicorn.__version__
    )
    return "h11"  # its httptools protocol drops the body of a request that offers an upgrade


if __name__ == "__main__":
    end_with_supervisor()
    start_logging()

    from app.main import app

    serve(app, socket.socket(fileno=int(sys.argv[1])), protocol())
