"""Write four made-up days of a news site's clicks, in the form of the MIND dataset.

`python examples/click_log.py FOLDER` writes behaviors.tsv and news.tsv there.
"""

import random
import sys
from datetime import datetime, timedelta
from itertools import cycle, islice
from pathlib import Path

APPEAL = {"news": 1.0, "sports": 1.1, "finance": 0.7, "lifestyle": 0.9, "travel": 0.6}
DAYS = 4
PAGES_A_DAY = 1_000
STORIES_A_DAY = 40
CANDIDATES = 12
READERS = 500
START = datetime(2026, 3, 2)


def write_stories(path: Path, categories: list[str]) -> None:
    with open(path, "w") as file:
        for story, category in enumerate(categories):
            row = {
                "id": f"N{story}",
                "category": category,
                "subcategory": f"{category}-{story % 3}",
                "title": f"Story {story}",
                "abstract": "",
                "url": "",
                "title_entities": "[]",
                "abstract_entities": "[]",
            }
            print("\t".join(row.values()), file=file)


def write_pages(path: Path, appeal: list[float], rng: random.Random) -> None:
    """Each page shows some of the last day's stories, and its reader clicks on one."""
    # Times are in days since the start. Traffic peaks in the early afternoon.
    times = [day + rng.triangular(0, 1, 0.6) for day in range(DAYS) for _ in range(PAGES_A_DAY)]
    with open(path, "w") as file:
        for page, time in enumerate(sorted(times), 1):
            oldest = int(time * STORIES_A_DAY)
            shown = rng.sample(range(oldest, oldest + STORIES_A_DAY), CANDIDATES)
            clicked = rng.choices(shown, [appeal[story] for story in shown])[0]
            row = {
                "id": str(page),
                "reader": f"U{rng.randrange(READERS)}",
                "time": f"{START + timedelta(days=time):%m/%d/%Y %I:%M:%S %p}",
                "history": "",
                "impressions": " ".join(f"N{story}-{int(story == clicked)}" for story in shown),
            }
            print("\t".join(row.values()), file=file)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    rng = random.Random(0)
    stories = (DAYS + 1) * STORIES_A_DAY  # the first page already has a day's stories to show
    categories = list(islice(cycle(APPEAL), stories))
    appeal = [APPEAL[category] * rng.lognormvariate(0, 0.5) for category in categories]
    write_stories(folder / "news.tsv", categories)
    write_pages(folder / "behaviors.tsv", appeal, rng)
