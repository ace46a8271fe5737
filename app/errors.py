"""The errors that the HTTP API answers with."""

import orjson

from pacerank.errors import InputError, StoreError


class HttpError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    @staticmethod
    def of(error: "HttpError | InputError | StoreError") -> "HttpError":
        if isinstance(error, HttpError):
            return error
        return HttpError(422 if isinstance(error, InputError) else 503, str(error))

    @property
    def body(self) -> bytes:
        return orjson.dumps({"detail": self.detail.encode(errors="replace").decode()})

    @property
    def headers(self) -> dict[str, str]:
        if self.status == 401:
            return {"www-authenticate": "Bearer"}
        return {"retry-after": "1"} if self.status in (429, 503) else {}

    @property
    def raw_headers(self) -> list[tuple[bytes, bytes]]:
        return [(name.encode(), value.encode()) for name, value in self.headers.items()]
