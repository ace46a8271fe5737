"""The serving tier's flags and variables."""

from dataclasses import dataclass

from pacerank.errors import InputError
from pacerank.parsing import parse_duration
from pacerank.plan.plan import Plan
from pacerank.runtime.settings import StoreSettings, option, whole


@dataclass(frozen=True)
class AppSettings(StoreSettings):
    plan: str | None = option(None, str, "a plan file; published if it differs from the last given")
    encoding: str | None = option(None, str, "the plan file's code page, if it is not UTF-8")
    admin_token: str | None = option(None, str.strip, "guards /admin", secret=True)
    client_token: str | None = option(None, str.strip, "guards /rank and /feedback", secret=True)
    max_items: int = option(2_000, whole(1, 60_000), "most items in a request")
    max_slots: int = option(2_000, whole(1, 60_000), "most slots on a page")
    max_body: int = option(16 << 20, whole(1_024, 1 << 28), "most bytes in a request's body")
    max_commitments: int = option(1_000, whole(0, 20_000), "most commitments in a plan")
    flush_every: float = option(0.2, parse_duration, "how often a worker writes to the store")
    event_memory: float = option(172_800.0, parse_duration, "how long feedback ids are remembered")

    def load_plan(self) -> Plan | None:
        return self.allow(Plan.load(self.plan, self.encoding)) if self.plan else None

    def allow(self, plan: Plan) -> Plan:
        if (count := len(plan.commitments)) > self.max_commitments:
            raise InputError(f"commitments: {count}, over the limit of {self.max_commitments}")
        return plan
