"""The keys under which a commitment's sums are entered in the ledger."""

from pacerank.plan.commitment import ACCOUNT_LENGTH

# A commitment's sums, named as in `delivery.progress.Count`. `amount` and `base` come from
# predictions, and the `observed` ones from events. `cost` is the objective given up for it, and
# `carried` is what the period before added to its floor.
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
# These are kept once for all the values of an `each`, under the account without its `[value]`.
SHARED = ("base", "sessions", "observed_base")


def keys_of(account: str) -> list[str]:
    shared = account[:ACCOUNT_LENGTH]
    return [f"{shared if name in SHARED else account}:{name}" for name in COLUMNS]


def unseen_keys_of(account: str) -> tuple[str, str]:
    """The keys for the parts of `amount` and `base` that were in slots not expected to be seen."""
    return f"{account}:unseen", f"{account[:ACCOUNT_LENGTH]}:unseen_base"
