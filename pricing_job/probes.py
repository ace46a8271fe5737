"""The job's own port: `/metrics`, `/healthz` and `/readyz`."""

import socket
import threading
from collections.abc import Iterable
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from pacerank.errors import InputError


class _Handler(WSGIRequestHandler):
    timeout = 20  # seconds for which a client may stall

    def log_message(self, *ignored: Any) -> None:
        pass


class Probes:
    """The job's HTTP server. `trouble` is why the job could not price now, or None if it could."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self.trouble: str | None = "starting"
        self._metrics = make_wsgi_app(registry)

    def serve(self, host: str, port: int) -> None:
        class Server(ThreadingWSGIServer):
            address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

            def handle_error(self, *ignored: Any) -> None:
                """Log nothing, since a client that leaves or stalls is no fault of the job's."""

        try:
            server = make_server(host, port, self._answer, Server, _Handler)
        except OSError as error:
            raise InputError(
                f"--metrics-port: cannot listen on {host}:{port}: {error.strerror}"
            ) from None
        threading.Thread(target=server.serve_forever, daemon=True, name="probes").start()

    def _answer(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if (path := request["PATH_INFO"]) not in ("/healthz", "/readyz"):
            metrics: Iterable[bytes] = self._metrics(request, start)
            return metrics
        trouble = self.trouble if path == "/readyz" else None
        start(
            "503 Service Unavailable" if trouble else "200 OK",
            [("content-type", "text/plain; charset=utf-8")],
        )
        return [f"not ready: {trouble}\n".encode(errors="replace") if trouble else b"ok\n"]
