"""What to say of the pages that an experiment or a holdout keeps from being steered."""

from pacerank.errors import plain
from pacerank.plan.plan import Plan


def unsteered_note(plan: Plan) -> str | None:
    """Words for how few pages are left to steer, or None if all are steered."""
    if plan.steered_share == 1:
        return None
    causes = ["the holdout"] if plan.holdout else []
    if any(arm.share and not arm.is_steered for arm in plan.arms):
        causes.insert(0, "the experiment's arms")
    verb = "leaves" if causes == ["the holdout"] else "leave"
    pages = (
        f"{plain(100 * plan.steered_share, 3)}% of the pages" if plan.steered_share else "no pages"
    )
    return f"{' and '.join(causes)} {verb} {pages} to steer"
