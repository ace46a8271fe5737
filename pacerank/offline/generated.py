"""Made-up news traffic, for the demo, the tests and the benchmarks."""

import numpy as np

from pacerank.sessions.table import Labels, Table

A_MONDAY = 1_767_571_200.0  # 2026-01-05T00:00Z
PUBLISHERS = ("A", "B", "C", "D", "E")


def portal(sessions: int, rng: np.random.Generator, items: int = 20) -> Table:
    """Steady traffic of a news portal: dwell, click and newsiness, from five publishers.

    It is like that in the paper of Shah, Soni and Chevalier. The items of A and B appeal less.
    """
    size = sessions * items
    publisher = rng.choice(len(PUBLISHERS), size, p=[0.15, 0.15, 0.3, 0.2, 0.2])
    appeal = rng.normal(0, 0.45, size) - 0.2 * (publisher < 2)
    numbers = {
        "dwell": np.round(20 * np.exp(appeal + rng.normal(0, 0.25, size)), 2),
        "click": np.round(np.minimum(0.06 * np.exp(appeal + rng.normal(0, 0.3, size)), 1), 4),
        "newsiness": np.round(rng.beta(2, 2, size), 3),
    }
    labels = Labels(np.arange(size), publisher, list(PUBLISHERS))
    return Table(np.arange(sessions + 1) * items, numbers, attributes={"publisher": labels})
