"""The keys under which a commitment's sums are entered in the ledger."""

from pacerank.plan.commitment import ACCOUNT_LENGTH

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
    shared = account[:ACCOUNT_LENGTH]
    return [f"{shared if name in SHARED else account}:{name}" for name in COLUMNS]


def unseen_keys_of(account: str) -> tuple[str, str]:
    """How much of its `amount`, and of its `base`, was in slots that readers were not expected to see."""
    return f"{account}:unseen", f"{account[:ACCOUNT_LENGTH]}:unseen_base"
