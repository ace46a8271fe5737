"""The errors that the HTTP API answers with."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import orjson

from pacerank.errors import InputCode, InputError, Mistake, StoreError, did_you_mean, quoted

Code: TypeAlias = (
    InputCode
    | Literal[
        "bad_request",
        "unauthorized",
        "forbidden",
        "not_found",
        "unknown_commitment",
        "unknown_customer",
        "unknown_experiment",
        "unknown_invoice",
        "unknown_signal",
        "unknown_version",
        "method_not_allowed",
        "timeout",
        "stale_version",
        "no_sessions",
        "too_large",
        "unsupported_encoding",
        "busy",
        "internal",
        "unavailable",
        "store_unavailable",
    ]
)
_USUAL_CODES: dict[int, Code] = {
    401: "unauthorized",
    403: "forbidden",
    404: "not_found",
    405: "method_not_allowed",
    408: "timeout",
    413: "too_large",
    415: "unsupported_encoding",
    422: "invalid",
    429: "busy",
    431: "too_large",
    500: "internal",
    503: "unavailable",
}


class HttpError(Exception):
    """An error that becomes an HTTP reply.

    `path` is the key or the option at fault. `code` defaults to the usual one for the status.
    """

    def __init__(
        self, status: int, detail: str, code: Code | None = None, path: str | None = None
    ) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.code = code or _USUAL_CODES.get(status, "bad_request")
        self.path = path
        self.mistakes: Sequence[Mistake] = ()

    @staticmethod
    def at(status: int, path: str, cause: str, code: Code) -> "HttpError":
        return HttpError(status, f"{path}: {cause}", code, path)

    @staticmethod
    def of(error: "HttpError | InputError | StoreError") -> "HttpError":
        if isinstance(error, HttpError):
            return error
        if isinstance(error, StoreError):
            return HttpError(503, str(error), "store_unavailable")
        first = error.mistakes[0]
        refusal = HttpError(422, first.detail, first.code, first.path)
        refusal.mistakes = error.mistakes
        return refusal

    @property
    def body(self) -> bytes:
        problem: dict[str, object] = {
            **_encodable(detail=self.detail, path=self.path, code=self.code)
        }
        if self.mistakes:
            problem["errors"] = [_encodable(**mistake._asdict()) for mistake in self.mistakes]
        return orjson.dumps(problem)

    @property
    def headers(self) -> dict[str, str]:
        if self.status == 401:
            return {"www-authenticate": "Bearer"}
        return {"retry-after": "1"} if self.status in (429, 503) else {}

    @property
    def raw_headers(self) -> list[tuple[bytes, bytes]]:
        return [(name.encode(), value.encode()) for name, value in self.headers.items()]


def unknown_commitment(path: str, name: str, known: Iterable[str]) -> HttpError:
    cause = f"no commitment {quoted(name)}{did_you_mean(name, known)}"
    return HttpError.at(404, path, cause, "unknown_commitment")


def unknown_version(version: int) -> HttpError:
    return HttpError.at(
        404, "version", f"{quoted(version)} is not in the history", "unknown_version"
    )


def unknown_option(name: str, known: Iterable[str]) -> InputError:
    cause = f"no such option{did_you_mean(name, known)}"
    return InputError.of([Mistake(f"{quoted(name)}: {cause}", name, "unknown_key", cause)])


def _encodable(**texts: str | None) -> dict[str, str | None]:
    """The texts with any lone surrogate replaced, since UTF-8 cannot hold one."""
    return {key: text and text.encode(errors="replace").decode() for key, text in texts.items()}
