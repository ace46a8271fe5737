"""Made-up weeks of news traffic whose volume and mix change, for measuring and testing pacing."""

import numpy as np

from pacerank.arrays import Floats, offsets, owners
from pacerank.offline.generated import A_MONDAY
from pacerank.plan.periods import DAY
from pacerank.sessions.table import Labels, Table

CATEGORIES = ("news", "sport", "money", "life", "travel")
_ARTICLES_A_DAY = 400


def news_weeks(days: int, rng: np.random.Generator, busiest: int = 5_000) -> Table:
    """Traffic with all that makes pacing hard.

    The busiest hour has 14 times the sessions of the quietest, weekends are quiet, and a day has
    from a fifth of `busiest` to all of it. Pages hold 2 to 200 items from a catalogue that turns over
    daily. The supply of sport varies fivefold between days, and on half of them dries up for hours.
    """
    times = np.concatenate([_day_of_times(day, rng, busiest) for day in range(days)])
    starts = offsets(np.clip(rng.lognormal(3.1, 0.9, len(times)), 2, 200).astype(int))
    session = owners(starts)
    day, hour = np.divmod(times[session] / 3600, 24)
    day = day.astype(int)

    sport = 0.04 * 5 ** rng.random(days)
    dry_from = np.where(rng.random(days) < 0.5, rng.uniform(0, 24, days), np.inf)
    dry = (dry_from[day] <= hour) & (hour < (dry_from + rng.uniform(2, 5, days))[day])
    others = rng.choice([0, 2, 3, 4], len(session), p=[0.4, 0.2, 0.25, 0.15])
    category = np.where(rng.random(len(session)) < sport[day] * ~dry, 1, others)

    # An article lives for about a day: each item is one of the latest in its category.
    per_category = _ARTICLES_A_DAY // len(CATEGORIES)
    age = np.minimum(rng.exponential(0.35, len(session)), 0.99)
    article = ((day + hour / 24 + 1 - age) * per_category).astype(int)
    shape = (len(CATEGORIES), (days + 1) * per_category + 1)
    appeal = rng.normal(0, 0.45, shape)[category, article] + rng.normal(0, 0.35, len(session))
    depth = rng.normal(0, 0.3, shape)[category, article]
    click = np.minimum(0.05 * np.exp(appeal + rng.normal(0, 0.3, len(times))[session]), 1)
    numbers = {
        "click": np.round(click, 4),
        "dwell": np.round(60 * click * np.exp(depth), 3),
        "newsiness": np.round(0.5 ** (age * 4), 3),
    }
    labels = Labels(np.arange(len(session)), category, list(CATEGORIES))
    return Table(starts, numbers, attributes={"category": labels}, times=A_MONDAY + times)


def _day_of_times(day: int, rng: np.random.Generator, busiest: int) -> Floats:
    weekend = day % 7 >= 5
    sessions = busiest * (rng.uniform(0.2, 0.45) if weekend else rng.uniform(0.6, 1.0))
    hours = np.arange(0, 24, 0.25) + 0.125
    lag = rng.normal(1.0 if weekend else 0.0, 0.4)
    swing = np.interp(
        hours - lag, [3, 5, 8, 12, 16, 20, 23], [1, 1.5, 11, 14, 10, 12, 4], period=24
    )
    rates = swing * np.exp(np.interp(hours, np.arange(25), rng.normal(0, 0.1, 25)))
    quarters = rng.choice(len(hours), int(sessions), p=rates / rates.sum())
    return day * DAY + np.sort(quarters + rng.random(len(quarters))) * 900


def news_stories(days: int, rng: np.random.Generator, sessions: int = 2_000) -> Table:
    """Traffic that follows the news, with about so many sessions a day.

    Each category's share wanders over hours and over days. Now and then a story breaks: it brings a
    burst of readers, and its category takes over for some hours. Phones come early and late.
    """
    steps = days * 96
    kinds = len(CATEGORIES)
    interest = np.log([0.4, 0.12, 0.08, 0.25, 0.04]) + _wander(rng, steps, kinds, 4 * 30, 0.45)
    interest += _wander(rng, steps, kinds, 4 * 3, 0.4)
    volume = _wander(rng, steps, 1, 4 * 30, 0.15)[:, 0] + _wander(rng, steps, 1, 4 * 2, 0.12)[:, 0]
    for start in rng.integers(steps, size=days // 2):
        fading = np.exp(-np.arange(steps - start) / rng.uniform(4, 24))
        interest[start:, rng.integers(kinds)] += rng.exponential(0.9) * fading
        volume[start:] += rng.exponential(0.5) * fading**4
    hours = np.arange(steps) / 4 % 24
    usual = np.interp(hours, [3, 5, 8, 12, 16, 20, 23], [1, 1.5, 11, 14, 10, 12, 4], period=24)
    rates = usual * np.exp(volume) * np.where(np.arange(steps) // 96 % 7 >= 5, 0.7, 1.0)
    step = np.repeat(np.arange(steps), rng.poisson(rates * days * sessions / rates.sum()))
    starts = offsets(np.clip(rng.lognormal(2.7, 0.5, len(step)), 5, 60).astype(int))
    session = owners(starts)
    shares = np.cumsum(np.exp(interest), axis=1)[step[session]]
    category = (rng.random(len(session))[:, None] * shares[:, -1:] > shares).sum(axis=1)
    appeal = 0.3 * (interest - interest.mean(axis=0))[step[session], category]
    click = np.round(np.minimum(0.05 * np.exp(appeal + rng.normal(0, 0.6, len(session))), 1), 4)
    phone = (
        rng.random(len(step)) < np.interp(hours, [7, 12, 22], [0.55, 0.23, 0.62], period=24)[step]
    )
    return Table(
        starts,
        {"click": click},
        attributes={"category": Labels(np.arange(len(session)), category, list(CATEGORIES))},
        context={"device": Labels(np.arange(len(step)), phone.astype(int), ["desktop", "phone"])},
        times=A_MONDAY + np.sort(step + rng.random(len(step))) * 900,
    )


def _wander(rng: np.random.Generator, steps: int, count: int, memory: float, size: float) -> Floats:
    """Random walks that are drawn back to 0 within `memory` steps, with this standard deviation."""
    walks = rng.normal(0, size, (steps, count))
    kept = np.exp(-1 / memory)
    for step in range(1, steps):
        walks[step] = kept * walks[step - 1] + np.sqrt(1 - kept**2) * walks[step]
    return walks
