"""Talk to a running service."""

import argparse
import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx
import msgspec

from pacerank import defaults
from pacerank.errors import InputError
from pacerank_cli.settings import TOKEN_FILE, ServeSettings

_PACKED = {b"content-type": b"application/msgpack"}


class RefusedError(InputError):
    """The service answered with an error, whose HTTP `status` this keeps."""

    def __init__(self, status: int, details: list[str]) -> None:
        refusals = [InputError(f"the service answered {status}: {detail}") for detail in details]
        super().__init__(str(refusals[0]))
        self.mistakes = [refusal.mistakes[0] for refusal in refusals]
        self.status = status


class Client:
    def __init__(self, url: str | None, token: str | None = None) -> None:
        url = url or os.environ.get("PACERANK_URL") or defaults.URL
        url = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/rank")
        headers = {b"authorization": f"Bearer {token.strip()}".encode()} if token else {}
        try:
            # A local service is never reached through a proxy.
            local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
            self._http = httpx.Client(
                base_url=url, headers=headers, timeout=60, trust_env=not local
            )
        except httpx.InvalidURL as error:
            raise InputError(f"--url: {error}") from None
        self._address = self._http.base_url.netloc.decode()

    def call(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        packed: bool = False,
        headers: Mapping[str, str] | None = None,
        **query: object,
    ) -> Any:
        """Send a request, and return the reply's JSON, or its text if it is CSV.

        Values of `query` that are None are left out. With `packed`, the body and a successful reply
        are in MessagePack.
        """
        options = {name: str(value) for name, value in query.items() if value is not None}
        sent = {name.encode(): value.encode() for name, value in (headers or {}).items()}
        try:
            response = self._http.request(
                method,
                path,
                content=body,
                params=options or None,
                headers=sent | _PACKED if packed else sent,
            )
        except httpx.HTTPError as error:
            # The text of a LocalProtocolError may quote a header, and so the token.
            cause = type(error).__name__ if isinstance(error, httpx.LocalProtocolError) else error
            raise InputError(f"cannot reach the service at {self._address}: {cause}") from None
        try:
            if response.headers.get("content-type", "").startswith("text/csv"):
                return response.text
            content = (
                msgspec.msgpack.decode(response.content)
                if packed and response.is_success
                else response.json()
            )
            if response.is_success:
                return content
            details = [problem["detail"] for problem in content.get("errors") or [content]]
        except (ValueError, KeyError, TypeError, AttributeError):
            details = [f"not pacerank's JSON; is {self._address} the right address?"]
        raise RefusedError(response.status_code, details)

    def close(self) -> None:
        self._http.close()


def admin_client(arguments: argparse.Namespace) -> closing[Client]:
    return closing(Client(arguments.url, _token(arguments)))


def _token(arguments: argparse.Namespace) -> str:
    if token := os.environ.get("PACERANK_ADMIN_TOKEN") or os.environ.get("PACERANK_VIEWER_TOKEN"):
        return token
    path = Path(ServeSettings.read(vars(arguments)).data_dir, TOKEN_FILE)
    if not path.is_file():
        raise InputError(
            f"no admin token: set PACERANK_ADMIN_TOKEN, or --data-dir ({path} is not there)"
        )
    return path.read_text()
