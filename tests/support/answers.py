"""Compare what a site answers with what an earlier release answered."""

import pytest

# What the ledger and the plan settle. The rest of the status is forecast, or advice in words.
OF_PERIOD = ("period", "sessions", "objective", "holdout")
OF_STANDING = (
    "delivered",
    "predicted",
    "at_least",
    "at_most",
    "window",
    "outcome",
    "id",
    "signal",
    "measure",
    "description",
    "family",
    "paused",
    "held",
)


def differences(old, new, where=""):
    """Where `new` does not say what `old` did. It may have more fields, and add in another order."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = ((key, each, new.get(key, "absent")) for key, each in old.items())
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new)
    else:
        same = new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)
        return [] if same else [f"{where}: {old!r} became {new!r}"]
    return [each for key, was, now in pairs for each in differences(was, now, f"{where}/{key}")]


def by_name(status):
    return {each["name"]: each for each in status["commitments"]}


def counted(status, *more):
    standings = {
        name: {key: each[key] for key in (*OF_STANDING, *more)}
        for name, each in by_name(status).items()
    }
    return {key: status[key] for key in OF_PERIOD} | {
        "names": sorted(each["name"] for each in status["commitments"]),
        "values": {each["name"]: each["values"] for each in status["each"]},
        "commitments": standings,
    }


def ended(history):
    """Rows by name and span, since those of one period come in no promised order."""
    rows = {" ".join((r["name"], r["start"], r["end"])): r for r in history["history"]}
    return history | {"history": rows, "names": sorted(rows), "rows": len(history["history"])}
