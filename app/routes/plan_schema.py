"""The plan's JSON shape, for OpenAPI."""

from pacerank.billing.preview import Owed
from pacerank.delivery.edits import Edit
from pacerank.delivery.plan_warning import PlanWarning
from pacerank.plan.accounts import PlanChange
from pacerank.plan.commitment import COMMITMENT
from pacerank.plan.keys import schema_of
from pacerank.plan.plan import PLAN, Plan

# The keys that the reply to an edit adds to the plan. They are ignored in a plan that is sent.
_REPLY = {
    "version": int,
    "changes": list[PlanChange],
    "edits": list[Edit],
    "owed": list[Owed] | None,
    "warnings": list[str],
    "warning_details": list[PlanWarning],
}
PlanSchema = schema_of(Plan, PLAN.types | _REPLY, PLAN.required)
CommitmentSchema = COMMITMENT.schema
