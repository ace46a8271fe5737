"""Write a made-up log of three days, as a news site keeps one: views.csv and articles.csv."""

import csv
import random
from datetime import UTC, datetime, timedelta

APPEAL = {"national": 1.0, "sport": 1.1, "local": 0.75, "culture": 0.85}  # of each section
ARTICLES = 400
DAYS = 3
VIEWS_A_DAY = 800
CANDIDATES = 12
START = datetime(2026, 3, 2, tzinfo=UTC)


def write_articles(sections: dict[int, str]) -> None:
    with open("articles.csv", "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(("article_id", "section"))
        table.writerows(sections.items())


def write_views(sections: dict[int, str], rng: random.Random) -> None:
    def click_chance(article: int) -> float:
        return round(0.06 * APPEAL[sections[article]] * rng.lognormvariate(0, 0.4), 4)

    # Traffic peaks at 15:00.
    hours = [
        24 * day + rng.triangular(0, 24, 15) for day in range(DAYS) for _ in range(VIEWS_A_DAY)
    ]
    with open("views.csv", "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(("view_id", "time", "articles", "click"))
        for view_id, hour in enumerate(sorted(hours), 1):
            time = f"{START + timedelta(hours=hour):%Y-%m-%d %H:%M:%S}"
            shown = rng.sample(list(sections), CANDIDATES)
            clicks = [click_chance(article) for article in shown]
            table.writerow((view_id, time, shown, clicks))


if __name__ == "__main__":
    rng = random.Random(0)
    sections = dict(enumerate(rng.choices(list(APPEAL), k=ARTICLES), start=1001))
    write_articles(sections)
    write_views(sections, rng)
