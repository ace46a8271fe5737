"""What a client sends for a page, and what it makes of the answer or of having none."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import httpx
import msgspec
from msgspec import Struct

from pacerank.sessions.forms import with_columns
from pacerank.sessions.request import Id, encode

Candidates: TypeAlias = Sequence[Mapping[str, Any]] | Mapping[str, Any]
_COLUMNS_FROM = 100  # candidates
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


def request_of(candidates: Candidates, fields: Mapping[str, Any]) -> dict[str, Any]:
    return (
        {**candidates, **fields}
        if isinstance(candidates, Mapping)
        else {"items": [*candidates], **fields}
    )


def body_of(request: dict[str, Any]) -> bytes:
    if len(request.get("items") or ()) >= _COLUMNS_FROM:
        with suppress(AttributeError, LookupError, TypeError):  # the service will say what is wrong
            return encode(with_columns(request))
    return encode(request)


def page_of(
    request: dict[str, Any], reply: httpx.Response | Exception, complaints: Complaints
) -> Page:
    page = None
    if isinstance(reply, httpx.Response) and reply.is_success:
        with suppress(msgspec.MsgspecError, ValueError):
            page = msgspec.json.decode(reply.content, type=Page)
    if page is None:
        page = Page(_fallback(request)[: request.get("slots")], error=cause_of(reply))
        complaints.log(f"showing a page in the order that it was sent in: {page.error}")
    page.receipts = page.receipts or [""] * len(page.ranking)
    return page


def cause_of(reply: httpx.Response | Exception) -> str:
    if isinstance(reply, httpx.LocalProtocolError):  # its text may quote the token
        return "a header cannot be sent"
    if isinstance(reply, Exception):
        return f"{type(reply).__name__}: {reply}".removesuffix(": ")
    try:
        return f"the service answered {reply.status_code}: {reply.json()['detail']}"
    except (ValueError, LookupError, TypeError):
        return f"the answer, with the status {reply.status_code}, is not pacerank's"


def _fallback(request: dict[str, Any]) -> list[Id]:
    """A client knows nothing of hard caps and gates, so the caller marks the items that those cover."""
    marked: Iterable[tuple[Id, Any]]
    if request.get("items") is None and "columns" in request:
        columns = request["columns"]
        ids = _as_list(columns["id"])
        if columns.get("fallback") is None:
            return ids
        # An item beyond the end of that column is left out, which is the safe side.
        marked = zip(ids, _as_list(columns["fallback"]))
    else:
        items = request.get("items") or ()
        marked = ((item["id"], item.get("fallback")) for item in items if "id" in item)
    return [item_id for item_id, mark in marked if mark is None or mark]


def _as_list(column: Any) -> list[Any]:
    return list(column.tolist() if hasattr(column, "tolist") else column)
