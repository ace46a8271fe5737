"""The serving tier's flags and variables."""

from typing import Annotated

from pydantic import Field, StringConstraints, field_validator

from pacerank.errors import InputError
from pacerank.parsing import parse_number
from pacerank.plan.plan import Plan
from pacerank.runtime.settings import Duration, StoreSettings, Whole

Token = Annotated[str, StringConstraints(strip_whitespace=True)]


class AppSettings(StoreSettings):
    plan: str | None = Field(
        None, description="a plan file; published if it differs from the last given"
    )
    encoding: str | None = Field(None, description="the plan file's code page, if it is not UTF-8")
    admin_token: Token | None = Field(None, repr=False, description="guards /admin")
    admin_tokens: Token | None = Field(None, repr=False, description="name:token,name:token")
    viewer_token: Token | None = Field(None, repr=False, description="opens what changes nothing")
    client_token: Token | None = Field(None, repr=False, description="guards /rank and /feedback")
    receipt_keys: str | None = Field(None, repr=False, description="the secret, then older ones")
    max_items: Whole = Field(2_000, ge=1, le=60_000, description="most items in a request")
    max_slots: Whole = Field(2_000, ge=1, le=60_000, description="most slots on a page")
    max_body: Whole = Field(
        16 << 20, ge=1_024, le=1 << 28, description="most bytes in a request's body"
    )
    max_commitments: Whole = Field(
        10_000, ge=0, le=20_000, description="most commitments in a plan"
    )
    flush_every: Duration = Field(0.2, description="how often a worker writes to the store")
    keep_alive: Duration = Field(75.0, description="how long an idle connection stays open")
    drain: Duration = Field(2.0, description="how long a stopping worker serves open connections")
    event_memory: Duration = Field(
        172_800.0, description="how long receipts last, and events' ids are remembered"
    )
    page_log: str | None = Field(
        None, title="DIR", description="a folder in which to log each page and counted event"
    )
    page_log_share: float = Field(1.0, description="the share of pages that are logged")
    page_log_age: Duration = Field(
        30 * 86_400.0, gt=0, description="how long the log's files are kept"
    )
    page_log_bytes: Whole = Field(
        10 << 30, ge=1 << 16, le=1 << 50, description="most bytes in the log's folder"
    )

    @field_validator("page_log_share", mode="before")
    @classmethod
    def _read_share(cls, given: str | float) -> float:
        share = parse_number(str(given))
        if not 0 < share <= 1:
            raise ValueError(f"{given} is not a share above 0 and up to 1, such as 0.1 or 10%")
        return share

    @field_validator("admin_tokens")
    @classmethod
    def _check_pairs(cls, text: str | None) -> str | None:
        pairs = _pairs(text)
        for number, pair in enumerate(pairs, 1):
            if not all(pair):
                raise ValueError(f"entry {number} is not name:token")
        if len({token for _, token in pairs}) < len(pairs):
            raise ValueError("two names have one token, so the audit could not tell them apart")
        return text

    @property
    def admins(self) -> list[tuple[str, str]]:
        """Each admin's name and token."""
        main = [("admin", self.admin_token)] if self.admin_token else []
        return main + _pairs(self.admin_tokens)

    def load_plan(self) -> Plan | None:
        return self.allow(Plan.load(self.plan, self.encoding)) if self.plan else None

    def allow(self, plan: Plan) -> Plan:
        """Return the plan, or raise InputError if it has too many commitments."""
        if (count := len(plan.stated)) > self.max_commitments:
            raise InputError.at(
                "commitments", f"{count}, over the limit of {self.max_commitments}", "over_limit"
            )
        return plan


def _pairs(text: str | None) -> list[tuple[str, str]]:
    entries = (entry.partition(":") for entry in (text or "").split(",") if entry.strip())
    return [(name.strip(), token.strip()) for name, _, token in entries]
