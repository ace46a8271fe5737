"""Break one part of a worker that runs in this process."""

import inspect
from contextlib import contextmanager

PARTS = ("ledger", "caps", "events", "sample", "receipts", "learning", "prices")
# These go on working: how a part handles its own failure, and what other parts ask of the ledger.
_SPARED = ("missed_page", "missed_events", "set_signal_limits", "has_lapsed")


@contextmanager
def broken(host, name):
    """Within this, each call of the part raises.

    The part counts as mended once each method that failed has been called again, or the plan changes.
    """
    part = getattr(host.app.worker, name)
    methods = [
        method
        for method, _ in inspect.getmembers(type(part), inspect.isfunction)
        if not method.startswith("_") and method not in _SPARED
    ]
    for method in methods:
        setattr(part, method, _failing(method))
    try:
        yield
    finally:
        for method in methods:
            delattr(part, method)


def _failing(method):
    def fail(*arguments, **options):
        raise RuntimeError("broken on purpose")

    fail.__name__ = method
    return fail
