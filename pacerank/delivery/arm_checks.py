"""Check an experiment's arms: against the sessions, and against the arms that they replace."""

from collections.abc import Collection
from dataclasses import replace
from itertools import accumulate

from pacerank.errors import did_you_mean, listed, plain, quoted
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.experiment import Arm, Experiment
from pacerank.plan.fields import Field
from pacerank.plan.plan import Plan

_NOBODY = 1e-8  # a share of the readers so small that it is only a rounding error


def check_arm_objectives(plan: Plan, signals: Collection[str], document: Field) -> None:
    """Refuse an arm that is to rank by a signal that the sessions lack. `document` is the plan's.

    A signal that the plan's own objective uses too may be missing, as long as the arm has another
    signal to rank by.
    """
    known = {*signals, *BUILT_IN_SIGNALS}
    for number, arm in enumerate(plan.arms):
        terms = [name for name, weight in (arm.objective or {}).items() if weight]
        for name in terms:
            if name not in known and (name not in plan.objective or known.isdisjoint(terms)):
                field = document["experiment"]["arms"].items()[number]["objective"]
                hint = did_you_mean(name, set(signals))
                raise field.error(f"no signal {quoted(name)} in these sessions{hint}")


def experiment_warnings(old: Plan, new: Plan) -> list[str]:
    """Warn if an edit changes what some readers see in the middle of an experiment."""
    before = old.experiment
    after = new.experiment
    if not (before and after and before.name == after.name):
        return []
    effects = []
    if (moved := _share_moved(before, after)) > _NOBODY:
        effects.append(f"moves {plain(100 * moved, 3)}% of the readers to another arm")
    ranked_as = {arm.name: _ranking_of(arm) for arm in before.arms}
    changed = [
        quoted(arm.name)
        for arm in after.arms
        if arm.name in ranked_as and ranked_as[arm.name] != _ranking_of(arm)
    ]
    if changed:
        effects.append(f"changes how pages are ranked in {listed(changed)}")
    if not effects:
        return []
    return [
        f"This edit {' and '.join(effects)} in the middle of the experiment {quoted(after.name)}. "
        "What readers saw before may show in its results. Give it a new name to split them anew."
    ]


def _ranking_of(arm: Arm) -> Arm:
    """The arm without its share, so that arms compare only by how they rank."""
    return replace(arm, share=0.0)


def _share_moved(before: Experiment, after: Experiment) -> float:
    """The share of the readers whose arm changes.

    Each reader has a fixed number from 0 to 1, and each arm takes a range of those numbers. A
    reader stays if their number is in the range of the same arm before and after.
    """
    old_ranges = _ranges(before)
    stayed = 0.0
    for name, (start, end) in _ranges(after).items():
        old_start, old_end = old_ranges.get(name, (0.0, 0.0))
        stayed += max(0.0, min(end, old_end) - max(start, old_start))
    return 1 - stayed


def _ranges(experiment: Experiment) -> dict[str, tuple[float, float]]:
    arms = experiment.all_arms
    ends = accumulate(arm.share for arm in arms)
    return {arm.name: (end - arm.share, end) for arm, end in zip(arms, ends)}
