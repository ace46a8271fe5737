"""Quote under an experiment or a holdout, and say what the quote assumes of it."""

from collections.abc import Callable

from pacerank.delivery.quote import Quote
from pacerank.delivery.steering import unsteered_note
from pacerank.plan.plan import Plan


def under_arms(quote_of: Callable[[Plan], Quote], plan: Plan) -> Quote:
    """In a shadow run every deal would be free or out of reach, so it is quoted for going live."""
    note = unsteered_note(plan)
    if plan.steered_share:
        result = quote_of(plan)
        remark = note and f"{note}, which this quote allows for"
    else:
        result = quote_of(plan.steering_all())
        remark = (
            f"{note}, so this quote is for when all pages are steered; "
            "until then it gets only what those pages give it anyway"
        )
    result.note = result.note or remark
    return result
