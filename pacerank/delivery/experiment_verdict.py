"""Say whether an arm is better than `main`, or how much longer it will take to tell."""

import math
from typing import Literal, NamedTuple, TypeAlias

from pacerank.delivery.intervals import Difference

Verdict: TypeAlias = Literal["better", "worse", "too_early", "no_difference"]

_NEGLIGIBLE = 0.01  # a difference below this share of main's mean does not matter
# The *margin* is half the width of the 95% interval, or 1.96 standard errors. A true difference of
# 2.80 standard errors is detected four times in five. This is that difference, in margins.
_MARGINS_TO_FIND = 2.80 / 1.96
_LONGEST_WAIT = 365  # days; a longer wait is reported as "over a year"


class Judgement(NamedTuple):
    verdict: Verdict
    days_needed: int | None
    summary: str


def judge(
    signal: str, difference: Difference, base: float, is_wanted: bool, days_run: float | None
) -> Judgement:
    """The verdict on an arm's difference from main.

    `difference` is the arm's mean less main's, with its 95% interval. `base` is main's mean. More
    of a signal is better if it `is_wanted`.

    `days_run` is the experiment's age in days, adjusted for edits of the arms so that running as
    long again would double its data. It is None if no more data is coming.
    """
    value, low, high = difference
    if low is None or high is None:
        return Judgement("too_early", None, "Too early: too few readers have come to compare.")
    interval = f"between {_change(low, base)} and {_change(high, base)}"
    found = f"{signal} per session is {_change(value, base)} against main, {interval}."
    if low > 0 or high < 0:
        verdict: Verdict = "better" if (value > 0) == is_wanted else "worse"
        return Judgement(verdict, None, f"{verdict.capitalize()}: {found}")
    negligible = _NEGLIGIBLE * abs(base)
    if max(-low, high) < negligible:
        return Judgement("no_difference", None, f"No difference that matters: {found}")
    # The difference to detect is the one seen so far, but no less than the least that matters.
    sought = max(abs(value), negligible)
    if days_run is None or not sought:
        return Judgement("too_early", None, f"Too early to tell: {found}")
    # The margin shrinks with the square root of the sessions, so they must grow by this factor.
    growth = (_MARGINS_TO_FIND * (high - value) / sought) ** 2
    days = max(1, math.ceil(days_run * (growth - 1)))
    wait = f"about {days} more day{'s' * (days > 1)}" if days <= _LONGEST_WAIT else "over a year"
    size = _change(sought, base).lstrip("+")
    return Judgement(
        "too_early", days, f"Too early: {found} Telling {size} from none needs {wait}."
    )


def _change(amount: float, base: float) -> str:
    return f"{amount / abs(base):+.1%}" if base else f"{amount:+.3g}"
