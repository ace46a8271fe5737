"""What a client sends for a page, and what it makes of the answer or of having none."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, TypeAlias

import httpx
import msgspec
from msgspec import Struct

from pacerank.client.connections import Reply
from pacerank.sessions.forms import with_columns
from pacerank.sessions.request import Id, encode

Candidates: TypeAlias = Sequence[Mapping[str, Any]] | Mapping[str, Any]
_COLUMNS_FROM = 100  # this many candidates go as columns, which the service reads faster
_QUIET_FOR = 10.0  # seconds between warnings
logger = logging.getLogger("pacerank.client")


class Page(Struct):
    """`ranking[0]` goes in slot 1, and `receipts[k]` belongs to `ranking[k]`, or is empty.

    With an `error`, the service did not rank the page, and `ranking` is the order that was sent, less the
    items with `fallback: false`. It has an `arm` under an experiment, and a `page_id` if it was logged.
    """

    ranking: list[Id]
    receipts: list[str] = []
    method: str = "fallback"
    prices_version: int | None = None
    holdout: bool = False
    explain: list[dict[str, Any]] | None = None
    skipped: list[dict[str, Any]] | None = None
    error: str | None = None
    arm: str | None = None
    page_id: str | None = None


class Complaints:
    """Logs what goes wrong, but not once for each page of an outage."""

    def __init__(self) -> None:
        self._quiet_until = 0.0

    def log(self, text: str) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_FOR
            logger.warning("%s", text)


class PageRequest:
    """One call of `rank`. If its data cannot be encoded, `mistake` is the error."""

    def __init__(
        self, candidates: Candidates, fields: Mapping[str, Any], dry_run: bool, explain: bool
    ) -> None:
        flags = {"dry_run": dry_run, "explain": explain}
        self.query = {name: "true" for name, is_set in flags.items() if is_set} or None
        self.body = b""
        self.mistake: Exception | None = None
        self._request: dict[str, Any] = {}
        try:
            if isinstance(candidates, Mapping):
                self._request = {**candidates, **fields}
            else:
                self._request = {"items": list(candidates), **fields}
            self.body = _body_of(self._request)
        except Exception as error:  # the caller's data may be anything, and `rank` never raises
            self.mistake = error

    def page(self, reply: Reply, complaints: Complaints) -> Page:
        """The service's page if the reply holds one, and otherwise the fallback."""
        page = None
        if isinstance(reply, httpx.Response) and reply.is_success:
            with suppress(msgspec.MsgspecError, ValueError, RecursionError):
                page = msgspec.json.decode(reply.content, type=Page)
        if page is None:
            page = Page(_fallback(self._request), error=cause_of(reply))
            complaints.log(f"showing a page in the order that it was sent in: {page.error}")
        page.receipts = page.receipts or [""] * len(page.ranking)
        return page


def cause_of(reply: Reply) -> str:
    if isinstance(reply, httpx.LocalProtocolError):  # its text may quote the token
        return "a header cannot be sent"
    if isinstance(reply, Exception):
        return f"{type(reply).__name__}: {reply}".removesuffix(": ")
    try:
        return f"the service answered {reply.status_code}: {reply.json()['detail']}"
    except (ValueError, LookupError, TypeError, RecursionError):
        return f"the answer, with the status {reply.status_code}, is not pacerank's"


def _body_of(request: dict[str, Any]) -> bytes:
    if len(request.get("items") or ()) >= _COLUMNS_FROM:
        with suppress(AttributeError, LookupError, TypeError):  # the service will say what is wrong
            return encode(with_columns(request))
    return encode(request)


def _fallback(request: dict[str, Any]) -> list[Id]:
    """The ids to show if the service gives no page: those sent, less any with `fallback: false`.

    A client does not know the plan. So the caller marks the items that the service might have left
    out, under a hard cap or a `gated` commitment.
    """
    try:
        ids = [item_id for item_id, mark in _fallback_marks(request) if mark is None or mark]
    except Exception:  # the request is so malformed that it names no items
        return []
    slots = request.get("slots")
    if isinstance(slots, Integral) and int(slots) >= 0:
        return ids[: int(slots)]
    return ids


def _fallback_marks(request: dict[str, Any]) -> list[tuple[Id, Any]]:
    """Each item's id, with its `fallback` or None."""
    if request.get("items") is None and "columns" in request:
        columns = request["columns"]
        ids = _as_list(columns["id"])
        if columns.get("fallback") is None:
            return [(item_id, None) for item_id in ids]
        # An item beyond the end of that column is left out, which is the safe side.
        return list(zip(ids, _as_list(columns["fallback"])))
    items = [item for item in request["items"] if isinstance(item, Mapping) and "id" in item]
    return [(item["id"], item.get("fallback")) for item in items]


def _as_list(column: Any) -> list[Any]:
    return list(column.tolist() if hasattr(column, "tolist") else column)
