"""A worker under `pacerank serve`, run as `python -m app.server.process FD`.

FD is the file descriptor of a socket that is already bound.
"""

import asyncio
import logging
import socket
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import uvicorn

from app.settings import AppSettings
from pacerank.runtime.process import end_with_supervisor, loading, start_logging

# `app/server/protocol.py` builds on uvicorn's internals, so it is not used with a later version
# than this, the newest that was tested.
NEWEST_UVICORN = (0, 58)


class Server(uvicorn.Server):
    """uvicorn's server, which on stopping gives the open connections `drain` seconds to finish."""

    def __init__(self, application: Any, http: Any, settings: AppSettings) -> None:
        super().__init__(configuration(application, http, settings))
        self._drain = settings.drain

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        loop = asyncio.get_running_loop()
        state = self.server_state
        make_protocol: Any = partial(
            self.config.http_protocol_class, self.config, state, self.lifespan.state
        )  # type: ignore[call-arg]
        for waiting in self._stop_listening(sockets or []):
            with suppress(OSError):
                await loop.connect_accepted_socket(make_protocol, waiting)
        deadline = loop.time() + self._drain
        while True:
            # Lets a connection that was just accepted join `state.connections`.
            await asyncio.sleep(0.02)
            for connection in list(state.connections):
                # Our protocol's `drain` closes after the next reply. uvicorn's own has only
                # `shutdown`.
                getattr(connection, "drain", connection.shutdown)()
            if self.force_exit or not state.connections or loop.time() > deadline:
                break
        await super().shutdown(sockets)

    def _stop_listening(self, listeners: list[socket.socket]) -> list[socket.socket]:
        """Close the listeners.

        Returns the connections that the kernel had already accepted, which closing would otherwise
        reset.
        """
        copies = [listener.dup() for listener in listeners]
        waiting = list[socket.socket]()
        for server in self.servers:
            server.close()
        for listener in listeners:
            listener.close()
        for copy in copies:
            with copy, suppress(OSError):
                copy.setblocking(False)
                while len(waiting) < self.config.backlog:
                    waiting.append(copy.accept()[0])
        return waiting


def serve(application: Any, listener: socket.socket, http: Any = "httptools") -> None:
    Server(application, http, AppSettings.read()).run([listener])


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
    """The HTTP protocol to use: our fast one, or for an untested uvicorn, its own slower one."""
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

    with loading():
        from app.main import app

    serve(app, socket.socket(fileno=int(sys.argv[1])), protocol())
