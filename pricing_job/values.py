"""The values of `each` that the job prices."""

import time

from pacerank.plan.families import family_of
from pacerank.plan.plan import Plan
from pricing_job.bookkeeper import Bookkeeper

_QUICK = 0.25  # a sample that is read within this many seconds causes no wait
_REST = 10.0  # otherwise new values wait this many times as long as the reading took


class Values:
    """The values of `each` that the ledger has seen in this period or the last.

    With new values the job has to read its sample again. If that is slow, new values are taken up
    less often.
    """

    def __init__(self) -> None:
        self._given: Plan | None = None
        self._seen: dict[str, list[str]] = {}
        self._plan: Plan | None = None
        self._due = 0.0

    def written_out(self, plan: Plan, books: Bookkeeper, now: float) -> Plan:
        """The plan with a commitment for each value of `each` that has been taken up.

        `plan.families` are the commitments that have `each`.
        """
        if not plan.families:
            return plan
        if self._plan is None or plan != self._given or time.monotonic() >= self._due:
            progress = books.progress(plan, now)
            seen = {}
            for commitment in plan.families:
                start = f"{commitment.account}["
                before = (
                    account[len(start) : -1]
                    for account in books.last_accounts
                    if account.startswith(start)
                )
                seen[commitment.name] = [*progress.values(commitment), *before]
            same = plan == self._given and all(
                set(values) == set(self._seen[name]) for name, values in seen.items()
            )
            if self._plan is None or not same:
                self._given = plan
                self._seen = seen
                self._plan = plan.written_out(seen)
        return self._plan

    def rest(self, seconds: float) -> None:
        """Put off new values, given how many seconds it took to read the sample again."""
        self._due = time.monotonic() + _REST * seconds * (seconds > _QUICK)


def published(plan: Plan, prices: dict[str, float]) -> dict[str, float]:
    """The prices to publish. A value of `each` is left out if its price is 0."""
    if not plan.families:
        return prices
    binding = {
        name: price for name, price in prices.items() if price or not family_of(name, plan.families)
    }
    return binding | {commitment.name: 0.0 for commitment in plan.families}
