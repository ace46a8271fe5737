"""What the learner reports of itself."""

from typing import Literal

from msgspec import Struct

Verdict = Literal["helps_a_lot", "helps_a_little", "no_difference", "worse", "too_early", "silent"]


class Effect(Struct):
    """Items with this `value` of an `attribute` yield `factor` times what they otherwise would.

    With no `attribute`, `value` is one item's id. So many recent `events` bear it out.
    """

    attribute: str | None
    value: str
    factor: float
    events: float


class Audience(Struct):
    """The readers with this `value` of a `key` of the context, or of `surface`.

    All items yield `level` times as much with them as with everyone. Their `tastes` are the clearest
    ways in which they differ beyond that, the strongest liking first.
    """

    key: str
    value: str
    level: float
    events: float
    tastes: list[Effect] = []


class Learned(Struct):
    """How learning stands for one signal.

    An error is the loss of a Poisson forecast for each recent event, made before the event was known.
    Lower is better, and `improvement` is how much more likely the corrected predictions found an event.
    `trust` is the power to which a prediction is raised. `half_life` and `delay` are in seconds.
    `rests_on` says whether events are set against impressions, or against all pages that were ranked.
    `varying` and `audiences` have the values with the most events. `has_predictions` is null in the report of
    an earlier release. The `verdict` is for programs, and the `summary` and `findings` are for people.
    """

    items: int = 0
    events: float = 0.0
    error_as_sent: float | None = None
    error_corrected: float | None = None
    improvement: float | None = None
    trust: float = 1.0
    half_life: float | None = None
    delay: float = 0.0
    silent: bool = False
    watch: bool = False
    warnings: list[str] = []
    rests_on: Literal["pages", "impressions"] = "pages"
    varying: list[Effect] = []
    audiences: list[Audience] = []
    has_predictions: bool | None = None
    # `wording.in_words` fills these when a report is shown.
    verdict: Verdict = "too_early"
    summary: str = ""
    findings: list[str] = []


class LearnedItem(Struct):
    """`value` is what it is believed to yield in the first slot, give or take the share `uncertainty`.

    `factor` is what its last `prediction` is multiplied by, if it had one. Its `events` came
    from showings whose slots' weights add up to `exposure`, each times the factors of its effects.
    """

    id: str
    signal: str
    value: float
    factor: float | None
    uncertainty: float
    events: float
    exposure: float
    first_offered: str
    last_offered: str
    prediction: float | None = None
