"""Say in plain words whether learning helps, and what it has found. Every report shows these sentences."""

import math
from collections.abc import Iterator
from itertools import groupby

from msgspec.structs import replace

from pacerank.errors import plain, quoted
from pacerank.learning.report import Audience, Effect, Learned, Verdict

_A_LITTLE = 0.01  # the least `improvement` that counts as helping a little
_A_LOT = 0.1
# Until there are so many events, chance alone gives a small improvement or loss. A verdict then needs
# strong evidence: the events times the logarithm of how much more likely each was found.
_ENOUGH_EVENTS = 200
_STRONG_EVIDENCE = 10.0
_NOTABLE = 1.1  # a factor is reported if it is above this, or below 1 over this
_CLEAR = 2.0  # it must also differ from 1 by this many standard errors

# What each verdict says while learning ranks the pages, and while it only watches.
_HEADLINES: dict[Verdict, tuple[str, str]] = {
    "helps_a_lot": ("helps a lot", "would help a lot"),
    "helps_a_little": ("helps a little", "would help a little"),
    "no_difference": ("makes no difference so far", "would make no difference so far"),
    "worse": ("is doing worse", "would do worse"),
}
_COMPARISONS: dict[Verdict, str] = {
    "helps_a_lot": "much closer to what readers did than",
    "helps_a_little": "a little closer to what readers did than",
    "no_difference": "about as close to what readers did as",
    "worse": "further from what readers did than",
}
# What learning is compared with, by whether the site sends predictions. None is for some items
# only.
_RIVALS = {
    True: "yours",
    False: "one average for all items, which stands in because you send no predictions",
    None: "yours, or the average of all items where you send none",
}


def in_words(signal: str, learned: Learned) -> Learned:
    """The same report, with its `verdict`, `summary` and `findings`."""
    verdict = _verdict(learned)
    summary = _summary(verdict, learned)
    if learned.watch:
        summary += " It is only watching, so it changes no page and no count."
    findings = [*_of_varying(signal, learned.varying), *_of_audiences(signal, learned.audiences)]
    return replace(learned, verdict=verdict, summary=summary, findings=findings)


def _verdict(learned: Learned) -> Verdict:
    improvement = learned.improvement
    if learned.silent:
        return "silent"
    if improvement is None:
        return "too_early"
    evidence = learned.events * abs(math.log1p(improvement)) if improvement > -1 else math.inf
    if learned.events < _ENOUGH_EVENTS and evidence < _STRONG_EVIDENCE:
        return "too_early"
    if improvement >= _A_LOT:
        return "helps_a_lot"
    if improvement >= _A_LITTLE:
        return "helps_a_little"
    return "no_difference" if improvement > -_A_LITTLE else "worse"


def _summary(verdict: Verdict, learned: Learned) -> str:
    if verdict == "silent" and learned.events:
        return "Events have stopped coming, so learning stands still."
    if verdict == "silent":
        return "Pages are being ranked, but no events are coming, so nothing has been learned."
    if verdict == "too_early":
        return f"It is too early to say whether learning helps, after {_events(learned.events)}."
    ranking, watching = _HEADLINES[verdict]
    headline = watching if learned.watch else ranking
    rival = _RIVALS[learned.has_predictions]
    return f"Learning {headline}: its predictions were {_COMPARISONS[verdict]} {rival}."


def _of_varying(signal: str, varying: list[Effect]) -> Iterator[str]:
    """Findings on the attributes that may differ from one showing of an item to the next."""
    for attribute, group in groupby(varying, lambda effect: effect.attribute):
        notable = [effect for effect in group if _is_clear(effect.factor, effect.events)]
        for effect in notable:
            rate = _rate(signal, effect.factor, effect.events)
            yield f"Items shown with {attribute} {quoted(effect.value)} have {rate}."
        if not notable:
            yield f"So far, an item's {attribute} makes no clear difference."


def _of_audiences(signal: str, audiences: list[Audience]) -> Iterator[str]:
    """Findings on each audience: its `level` is the factor on all its rates, and its `tastes` are
    further factors for some items.
    """
    for key, group in groupby(audiences, lambda audience: audience.key):
        ordinary = []
        for audience in group:
            if audience.tastes or _is_clear(audience.level, audience.events):
                yield _of_audience(signal, audience)
            else:
                ordinary.append(quoted(audience.value))
        if ordinary:
            yield f"{_readers(key, _listed(ordinary, 'or'))} show no clear difference so far."


def _of_audience(signal: str, audience: Audience) -> str:
    readers = _readers(audience.key, quoted(audience.value))
    text = f"{readers} have {_rate(signal, audience.level, audience.events)}."
    if likings := [_taste(taste) for taste in audience.tastes if taste.factor > 1]:
        text += f" They like {_listed(likings, 'and')}."
    if dislikes := [_taste(taste) for taste in reversed(audience.tastes) if taste.factor < 1]:
        text += f" They care less for {_listed(dislikes, 'and')}."
    return text


def _readers(key: str, values: str) -> str:
    return (
        f"Readers on the surface {values}" if key == "surface" else f"Readers with {key} {values}"
    )


def _rate(signal: str, factor: float, events: float) -> str:
    size = f"{_times(factor)} times" if _is_clear(factor, events) else "about"
    return f"{size} the average {signal} rate"


def _taste(taste: Effect) -> str:
    return f"{taste.attribute or 'the item'} {quoted(taste.value)} ({_times(taste.factor)}×)"


def _is_clear(factor: float, events: float) -> bool:
    """Whether a factor is far enough from 1, and well enough known, to report.

    The logarithm of a count of n events has a standard error of 1 / √n. For a factor below 1, n is
    the number that was expected and not the number that came.
    """
    size = abs(math.log(factor))
    evidence = (events + 1) / min(1.0, factor)
    return size >= math.log(_NOTABLE) and size * math.sqrt(evidence) >= _CLEAR


def _times(factor: float) -> str:
    return plain(factor, 2)


def _events(events: float) -> str:
    return "1 event" if round(events) == 1 else f"{events:,.0f} events"


def _listed(words: list[str], conjunction: str) -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last
