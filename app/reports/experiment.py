"""Read an experiment's results from the ledger."""

import msgspec

from app.errors import HttpError
from pacerank.delivery.experiment import names_of, results_of
from pacerank.delivery.experiment_sums import phases_in
from pacerank.delivery.stretches import ALL_TIME
from pacerank.errors import did_you_mean, listed, quoted
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


def experiment_json(store: Store, snapshot: Snapshot, now: float, name: str | None) -> bytes:
    """The results of the named experiment, or of the running one."""
    plan = snapshot.plan
    stretches = store.ledger.facts(plan, now).records.stretches(ALL_TIME.span)
    phases = phases_in(stretches, plan)
    names = names_of(phases)
    if name is None and plan.experiment:
        name = plan.experiment.name
    if name is None or name not in names:
        raise HttpError.at(404, "name", _why_not_found(name, names), "unknown_experiment")
    return msgspec.json.encode(results_of(name, phases, plan, now))


def _why_not_found(name: str | None, names: list[str]) -> str:
    if name is not None:
        return f"no experiment is named {quoted(name)}{did_you_mean(name, names)}"
    earlier = f"; name an earlier one: {listed([*map(quoted, names)])}" if names else ""
    return f"the plan has no experiment{earlier}"
