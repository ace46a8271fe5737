"""The JSON bodies of admin routes: checked by pydantic, and refused in the API's own words."""

import json
import math
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.ranking.decode import as_utf8


class AdminBody(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def read(cls, body: bytes) -> Self:
        """Read here and not by FastAPI, since a body needs no content type and may have a mark."""
        try:
            return cls.model_validate_json(as_utf8(body))
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(quoted(str(step))[1:-1] for step in first["loc"]) or "body"
            value, cause = first["input"], first["msg"].removeprefix("Input ")
            cause = cause[0].lower() + cause[1:]
            if first["type"] == "extra_forbidden":
                cause = f"unknown field{did_you_mean(field, cls.model_fields)}"
            elif isinstance(value, float) and not math.isfinite(value):
                cause = f"{json.dumps(value)} is not a finite number"
            raise InputError(f"{field}: {cause}") from None
