"""What an operator should know about prices that are held by hand."""

from collections.abc import Collection, Mapping

from pacerank.delivery.projection import JobReport
from pacerank.errors import listed, plain, quoted
from pacerank.plan.families import family_of
from pacerank.plan.plan import Plan

_FAR_BEYOND = 10.0  # a price of more than this many times its ceiling gets a warning
_ABSURD = 1e8  # so does a price above this, if it has no ceiling
_MOST_WARNINGS = 20


def hold_warnings(
    plan: Plan, prices: Mapping[str, float], held: Collection[str], report: JobReport | None
) -> list[str]:
    """Warn of held prices with the wrong sign or size, and of caps that a held price may pass.

    A price's *ceiling* is the commitment's `max_price`, or else the most that the job would pay.
    """
    warnings = []
    caps = []
    for commitment in plan.commitments if held else ():
        if commitment.name not in held:
            continue
        name = quoted(commitment.name)
        price = prices.get(commitment.name, 0.0)
        foreseen = report.projections.get(commitment.account) if report else None
        ceiling = commitment.max_price or (foreseen.max_price if foreseen else None)
        if price and not any(sign * price > 0 for sign, _ in commitment.bounds):
            if price < 0:
                effect = "a floor, and a price below 0 holds its items back"
            else:
                effect = "a cap, and a price above 0 lifts its items"
            warnings.append(f"The price of {name} has the wrong sign: it is {effect}.")
        if abs(price) > (_FAR_BEYOND * ceiling if ceiling else _ABSURD):
            beyond = f"its ceiling of {plain(ceiling, 3)}" if ceiling else "any likely ceiling"
            warnings.append(
                f"The price of {name}, {plain(price, 3)}, is far beyond {beyond}. Check its unit."
            )
        if commitment.at_most is not None and not commitment.hard:
            caps.append(name)
    if caps:
        warnings.insert(
            0,
            f"A cap whose price is held can be passed: {listed(caps)}. Make it hard, "
            'or push with "hold": "named" and leave it out.',
        )
    return warnings[:_MOST_WARNINGS]


def resume_warnings(
    old: Plan, new: Plan, prices: Mapping[str, float], held: Collection[str]
) -> list[str]:
    """Warn of commitments that an edit resumes while a hold still keeps their price at 0."""
    paused = {commitment.account for commitment in old.commitments if commitment.paused}
    steered = {name for name, price in prices.items() if price}
    # A commitment with `each` counts as steered if any of its values has a price.
    found = (family_of(name, new.families) for name in steered)
    steered |= {family[0].name for family in found if family}
    names = [
        quoted(commitment.name)
        for commitment in new.commitments
        if commitment.account in paused
        and not commitment.paused
        and commitment.name in held
        and commitment.name not in steered
    ]
    if not names:
        return []
    return [f"Resumed, but held at 0: {listed(names)}. Push a price, or release the hold."]
