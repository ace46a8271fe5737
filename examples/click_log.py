"""Write four made-up days of a news site's clicks, in the form of the MIND dataset.

`python examples/click_log.py FOLDER` writes behaviors.tsv and news.tsv there.
"""

import random
import sys
from datetime import datetime, timedelta
from pathlib import Path

APPEAL = {"news": 1.0, "sports": 1.1, "finance": 0.7, "lifestyle": 0.9, "travel": 0.6}
DAYS = 4
PAGES_A_DAY = 1_000
STORIES_A_DAY = 40
CANDIDATES = 12

if __name__ == "__main__":
    folder = Path(*sys.argv[1:2])
    rng = random.Random(0)
    start = datetime(2026, 3, 2)
    folder.mkdir(parents=True, exist_ok=True)
    categories = [list(APPEAL)[n % len(APPEAL)] for n in range((DAYS + 1) * STORIES_A_DAY)]
    appeal = [APPEAL[category] * rng.lognormvariate(0, 0.5) for category in categories]
    with open(folder / "news.tsv", "w") as file:
        for story, category in enumerate(categories):
            print(
                f"N{story}",
                category,
                f"{category}-{story % 3}",
                f"Story {story}",
                "",
                "",
                [],
                [],
                sep="\t",
                file=file,
            )
    days = sorted(
        day + rng.triangular(0, 1, 0.6) for day in range(DAYS) for _ in range(PAGES_A_DAY)
    )
    with open(folder / "behaviors.tsv", "w") as file:
        for page, day in enumerate(days, 1):
            oldest = int(day * STORIES_A_DAY)
            shown = rng.sample(range(oldest, oldest + STORIES_A_DAY), CANDIDATES)
            (clicked,) = rng.choices(shown, [appeal[story] for story in shown])
            items = " ".join(f"N{story}-{story == clicked:d}" for story in shown)
            time = f"{start + timedelta(day):%m/%d/%Y %I:%M:%S %p}"
            print(page, f"U{rng.randrange(500)}", time, "", items, sep="\t", file=file)
