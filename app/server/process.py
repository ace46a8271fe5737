"""A worker under `pacerank serve`: `python -m app.server.process FD`, on a socket that is already bound."""

import socket
import sys
from typing import Any

import uvicorn

from pacerank.runtime.process import end_with_supervisor

KEEP_ALIVE = 75  # seconds; longer than the idle time-outs of common load balancers


def serve(application: Any, listener: socket.socket, http: Any = "httptools") -> None:
    uvicorn.Server(configuration(application, http)).run([listener])


def configuration(application: Any, http: Any) -> uvicorn.Config:
    return uvicorn.Config(
        application,
        http=http,
        ws="none",
        lifespan="on",
        access_log=False,
        log_level="warning",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE,
        timeout_graceful_shutdown=10,
    )


if __name__ == "__main__":
    end_with_supervisor()
    from app.main import app
    from app.server.protocol import RankProtocol

    serve(app, socket.socket(fileno=int(sys.argv[1])), RankProtocol)
