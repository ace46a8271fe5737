"""What could make an experiment's results mislead."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pacerank.delivery.experiment_sums import PAGES, Phase
from pacerank.delivery.intervals import Sums
from pacerank.errors import listed, quoted

# An arm's share of the pages may be this many standard errors off. Chance alone goes further for
# fewer than one arm in a thousand.
_BEYOND_CHANCE = 4.0
# The warning for each kind of faulty request or event that a phase counts.
_ODDITIES = {
    "no_reader": (
        'Requests with no "reader": {count:,}. One reader may then see several arms, which hides'
        " differences and makes the intervals too narrow."
    ),
    "no_arm": (
        "Events that tell no arm: {count:,}. They are left out. Send each with its receipt, or with"
        ' the request\'s "reader".'
    ),
    "arm_alone": (
        'Events with an "arm" but no "reader": {count:,}. They count, but the intervals cannot allow'
        " for keen readers among them."
    ),
    "too_many_signals": (
        "Events left out because there are too many signals: {count:,}. A signal that the plan does"
        " not name may be counted only in part."
    ),
}


def experiment_warnings(phases: Sequence[Phase]) -> Iterator[str]:
    yield from _uneven_shares(phases)
    # A phase's `first` is the time of its first page, so this asks whether an earlier one had any.
    if sum(phase.first < math.inf for phase in phases[:-1]):
        yield (
            "The arms were changed while this experiment ran. Each is compared with main only over the"
            " times when both had readers, so a difference need not be that of the two means. An arm"
            " whose way of ranking was changed counts only as it is now. Some readers have changed"
            " arms; a new name starts afresh."
        )
    oddities = sum((phase.oddities for phase in phases), Counter[str]())
    for oddity, text in _ODDITIES.items():
        if oddities[oddity]:
            yield text.format(count=oddities[oddity])


def shared_learner_warning(phase: Phase) -> Iterator[str]:
    """Warn that the arms share one learner. Call it only for a plan that learns."""
    arms = [arm for arm in phase.experiment.all_arms if arm.share]
    names = [quoted(arm.name) for arm in arms if arm.learning and arm.order == "ranked"]
    if names and len(arms) > 1:
        yield (
            f"The arms that learn ({listed(names)}) share one learner, which every arm's pages teach."
            " An arm might do otherwise with all readers to itself."
        )


def is_share_off(pages: Sums, arm: int, share: float) -> bool:
    """Whether an arm's share of the pages is further from `share` than chance explains.

    `pages` are by arm and bucket. All of a reader's pages fall in the same arm and bucket, so the
    counts vary more than tosses of a coin would.

    If readers have k pages each, the arm's excess of pages has the variance share · (1 - share) ·
    Σk². The spread among each arm's buckets estimates Σk². That misses a very active reader in a
    small arm, so the spread of the excess itself is used if it is larger.
    """
    buckets = pages.shape[1]
    excess = pages[arm] - share * pages.sum(axis=0)
    squares = max(buckets * pages.var(axis=1, ddof=1).sum(), pages.sum())
    variance = max(share * (1 - share) * squares, buckets * excess.var(ddof=1), 1.0)
    return bool(abs(excess.sum()) > _BEYOND_CHANCE * math.sqrt(variance))


def _uneven_shares(phases: Sequence[Phase]) -> Iterator[str]:
    for phase in phases:
        arms = phase.experiment.all_arms
        pages = np.array([phase.column(number, PAGES) for number in range(len(arms))])
        for number, arm in enumerate(arms):
            if is_share_off(pages, number, arm.share):
                yield (
                    f"The arm {quoted(arm.name)} got {pages[number].sum() / pages.sum():.2%} of the pages"
                    f" for a share of {arm.share:.2%}, which is further off than chance allows. Look for"
                    " a cache, a retry or a filter that treats the arms differently."
                )
