"""An objective: a signal, or a weight for each of several."""

from collections.abc import Mapping

from pacerank.plan.fields import Field
from pacerank.plan.keys import Key


def _objective(field: Field) -> dict[str, float]:
    if not isinstance(field.value, Mapping):
        return {field.text(): 1.0}
    if list(field.value) == ["weights"] and isinstance(field.value["weights"], Mapping):
        field = field["weights"]
    weights = field.read_entries(Field.number)
    if not any(weights.values()):
        raise field.error("needs a signal with a weight other than 0")
    return weights


OBJECTIVE = Key(str | dict[str, float], _objective, lambda weights, zone: dict(weights))
