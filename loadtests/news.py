"""Made-up news logs with outcomes and no predictions, whose stories live for hours and fade."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import offsets
from pacerank.offline.generated import A_MONDAY
from pacerank.plan.periods import DAY, HOUR
from pacerank.sessions.table import Labels, Table

_SECTIONS = 10


class Site(NamedTuple):
    """`life` is a typical story's half-life in hours, and `spread` that of the logarithms of their appeal.

    Candidates are drawn by prominence: a story's appeal at the time to the power `insight`, with noise.
    """

    days: int
    pages: int
    stories_a_day: int
    life: float
    spread: float
    insight: float
    candidates: int


SITES = {
    "a quick site": Site(7, 30_000, 200, 3.0, 0.8, 0.3, 12),
    "a small one": Site(7, 8_000, 100, 6.0, 0.8, 0.5, 20),
    "a slow one": Site(6, 50_000, 400, 24.0, 0.7, 0.0, 30),
}


def news_log(site: Site, rng: np.random.Generator, predicted: bool = False) -> Table:
    """Each page's reader clicks one candidate, which has an outcome of 1. If `predicted`, each item has its
    true chance of that as a prediction."""
    stories = site.stories_a_day * (site.days + 2)
    born = np.sort(rng.uniform(-2 * DAY, site.days * DAY, stories))
    section = rng.choice(_SECTIONS, stories, p=rng.dirichlet(np.full(_SECTIONS, 2.0)))
    appeal = rng.normal(0, 0.35, _SECTIONS)[section] + rng.normal(0, site.spread, stories)
    life = site.life * HOUR * rng.lognormal(0, 0.6, stories)
    favour = rng.normal(0, 0.7, stories)
    hours = np.interp(
        np.arange(site.days * 24) % 24, [3, 5, 8, 12, 16, 20, 23], [1, 2, 11, 14, 10, 12, 4]
    )
    times = (
        np.sort(rng.choice(len(hours), site.pages, p=hours / hours.sum()) + rng.random(site.pages))
        * HOUR
    )
    sizes = np.clip(rng.lognormal(np.log(site.candidates), 0.4, site.pages), 5, 80).astype(int)
    items = []
    clicks = []
    chances = []
    for time, size in zip(times.tolist(), sizes.tolist()):
        live = np.arange(*np.searchsorted(born, [time - 2 * DAY, time]))
        lives = (time - born[live]) / life[live]
        worth = appeal[live] - np.log1p(lives) * 1.2
        prominence = (
            site.insight * worth + favour[live] - (time - born[live]) / (2 * site.life * HOUR)
        )
        chosen = rng.permutation(np.argsort(-prominence - rng.gumbel(size=len(live)))[:size])
        items.append(live[chosen])
        clicks.append(np.arange(size) == np.argmax(worth[chosen] + rng.gumbel(size=size)))
        chances.append(np.exp(worth[chosen]) / np.exp(worth[chosen]).sum())
    ids = np.concatenate(items)
    sections = Labels(np.arange(len(ids)), section[ids], [f"s{n}" for n in range(_SECTIONS)])
    return Table(
        offsets(sizes),
        {"click": np.concatenate(chances)} if predicted else {},
        attributes={"section": sections},
        times=A_MONDAY + times,
        ids=ids,
        session_ids=np.arange(site.pages),
        outcomes={"click": np.concatenate(clicks).astype(float)},
    )
