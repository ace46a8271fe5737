"""The JSON bodies of admin routes: checked by pydantic, and refused in the API's own words."""

import json
import math
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from pacerank.errors import InputCode, InputError, Mistakes, did_you_mean, quoted
from pacerank.sessions.forms import as_utf8

_CODES: dict[str, InputCode] = {
    "extra_forbidden": "unknown_key",
    "missing": "required",
    "json_invalid": "syntax",
}


class AdminBody(BaseModel):
    """A base for admin routes' bodies. It allows no unknown field and no infinite number."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def read(cls, body: bytes) -> Self:
        """Parse a body. FastAPI's parsing is not used, so that a body needs no content type.

        The body may also begin with a byte order mark.
        """
        try:
            return cls.model_validate_json(as_utf8(body))
        except ValidationError as error:
            mistakes = Mistakes()
            for found in error.errors():
                mistakes.note(cls._explained(found))
            raise InputError.of(mistakes.found) from None

    @classmethod
    def _explained(cls, found: ErrorDetails) -> InputError:
        path = ".".join(quoted(str(step))[1:-1] for step in found["loc"])
        value = found["input"]
        cause = found["msg"].removeprefix("Input ")
        cause = cause[0].lower() + cause[1:]
        if found["type"] == "extra_forbidden":
            cause = f"unknown field{did_you_mean(path, cls.model_fields)}"
        elif isinstance(value, float) and not math.isfinite(value):
            cause = f"{json.dumps(value)} is not a finite number"
        code = _CODES.get(found["type"], "invalid")
        return InputError.at(path, cause, code, source="" if path else "body")
