"""OpenAPI from the same types that check requests and build replies."""

import json
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from msgspec import Struct
from pydantic import BaseModel

from app.errors import Code
from pacerank.errors import InputCode

_REFERENCE = "#/components/schemas/{name}"
# The key under which `described` leaves a route's details, for `specification` to unpack.
_PACKED = "x-described"
_PROBLEM = {
    "detail": "items[3].id: the id 7 is repeated",
    "path": "items[3].id",
    "code": "duplicate",
}
# The endings of the paths whose routes can answer 404, besides those with a name in their path.
_MAY_NOT_FIND = (
    "/rollback",
    "/undo",
    "/admin/history",
    "/admin/experiment",
    "/status",
    "/hold",
    "/items",
    "/statement",
    "/invoices",
)
# The endings of the paths whose routes can answer 409 or 429 even if they take no body.
_MAY_BE_BUSY = ("/forecast", "/statement", "/invoices", "/{number}", "/values", "/page")
_REFUSALS = {
    401: "The bearer token is missing or wrong.",
    403: "No admin token is set, or the viewer token was used for a change.",
    404: "There is no such version, commitment, customer or invoice.",
    409: "The request does not fit the current state.",
    413: "The body is over the limit.",
    415: "The Content-Encoding is not gzip or deflate.",
    422: "The input is wrong. Nothing was counted or published.",
    429: "Too much is waiting. Try again.",
    503: "The worker is not ready, or the store is away.",
}


class Mistake(Struct):
    """One thing that is wrong with the input. `cause` is `detail` without the place where it is."""

    detail: str
    path: str | None
    code: InputCode
    cause: str


class Problem(Struct):
    """The body of every error reply.

    `detail` is for people. `path` is the key at fault, if one is, and `code` is the kind of error.

    A 422 also has `errors`, which lists all that is wrong with a plan. The other fields repeat the
    first of them.
    """

    detail: str
    path: str | None
    code: Code
    errors: list[Mistake] = []


def described(
    reply: type,
    example: Any,
    body: type | None = None,
    body_example: Any = None,
    also: str = "",
    **extra: Any,
) -> dict[str, Any]:
    """The arguments that document a route that reads its own body and writes its own reply.

    `also` is a second media type that it may answer in.
    """
    model = body if body and issubclass(body, BaseModel) else None
    # `Problem` fills the third place when msgspec has no body to describe.
    kinds = (reply, Problem, Problem if model or not body else body)
    (success, problem, request), components = msgspec.json.schema_components(
        kinds, ref_template=_REFERENCE
    )
    if model:
        components[model.__name__] = model.model_json_schema()
        request = {"$ref": _REFERENCE.format(name=model.__name__)}
    refused = _content(problem, _PROBLEM)
    responses: dict[int, Any] = {
        code: {"description": text, "content": refused} for code, text in _REFUSALS.items()
    }
    responses[200] = {"description": "Success.", "content": _content(success, example)}
    if also:
        responses[200]["content"][also] = {"schema": {"type": "string"}}
    if body:
        extra["requestBody"] = {"required": True, "content": _content(request, body_example)}
    # The details are passed on as text, since FastAPI would drop every null from a mapping.
    packed = json.dumps([extra | {"responses": responses}, components])
    return {"openapi_extra": {_PACKED: packed}, "response_model": None}


def specification(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    document["servers"] = [{"url": "."}]  # relative, so that it holds under any path prefix
    schemas: dict[str, Any] = {}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            details, components = json.loads(operation.pop(_PACKED, "[{}, {}]"))
            operation |= details
            schemas |= components
            if path.startswith("/admin"):
                operation["security"] = [{"admin": []}]
            elif path in ("/rank", "/feedback"):
                operation["security"] = [{}, {"client": []}]
            for code in _never(path, "requestBody" in operation):
                operation["responses"].pop(str(code), None)
    bearer = {"type": "http", "scheme": "bearer"}
    document["components"] = {
        "schemas": schemas,
        "securitySchemes": {
            "admin": bearer | {"description": "PACERANK_ADMIN_TOKEN"},
            "client": bearer | {"description": "PACERANK_CLIENT_TOKEN, if it is set"},
        },
    }
    return document


def _never(path: str, has_body: bool) -> set[int]:
    """The refusals that a route cannot give."""
    never = set() if has_body else {409, 413, 415, 429}
    if not path.endswith(_MAY_NOT_FIND) and "{" not in path:
        never |= {404}
    if path.endswith(_MAY_BE_BUSY):
        never -= {409, 429}
    if path == "/events":
        never |= {401, 429}
    if not path.startswith("/admin"):
        never |= {403, 409} if has_body else {401, 403, 422}
    return never


def _content(schema: dict[str, Any], example: Any) -> dict[str, Any]:
    return {"application/json": {"schema": schema, "example": example}}
