"""Where in the ledger each meter is entered."""

from collections import defaultdict
from collections.abc import Sequence

from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Span

# A commitment's sums, as `delivery.progress.Count` has them.
COLUMNS = (
    "amount",
    "base",
    "sessions",
    "observed",
    "observed_base",
    "observed_squares",
    "cost",
    "carried",
)
SHARED = ("base", "sessions", "observed_base")  # those that a family keeps for its members


def keys_of(account: str) -> list[str]:
    shared = account.partition("[")[0]
    return [f"{shared if name in SHARED else account}:{name}" for name in COLUMNS]


class Postings:
    """By book, the meter of each key, for a span in which no period starts or ends."""

    def __init__(self, span: Span, period: Span) -> None:
        self.span, self._period, self._commitments = span, period, 0
        self.books: dict[Span | None, dict[str, int]] = defaultdict(dict)

    def extend(self, commitments: Sequence[Commitment], *meters: Sequence[int]) -> None:
        """Take in the commitments that are new. `meters` are their amounts, bases and sessions."""
        for index in range(self._commitments, len(commitments)):
            each = commitments[index]
            own = {key: numbers[index] for key, numbers in zip(keys_of(each.account), meters)}
            if each.measure != "share":
                del own[f"{each.shared_account}:base"]
            for book in each.books_at(self.span.start, self._period):
                self.books[book] |= own
        self._commitments = len(commitments)
