"""Write a made-up log of three days, as a news site keeps one: views.csv and articles.csv."""

import csv
import random
from datetime import UTC, datetime, timedelta

SECTIONS = {"national": 1.0, "sport": 1.1, "local": 0.75, "culture": 0.85}  # and their appeal

if __name__ == "__main__":
    rng = random.Random(0)
    start = datetime(2026, 3, 2, tzinfo=UTC)
    sections = dict(enumerate(rng.choices(list(SECTIONS), k=400), 1001))
    with open("articles.csv", "w", newline="") as file:
        csv.writer(file).writerows([("article_id", "section"), *sections.items()])
    hours = sorted(24 * day + rng.triangular(0, 24, 15) for day in range(3) for _ in range(800))
    with open("views.csv", "w", newline="") as file:
        log = csv.writer(file)
        log.writerow(("view_id", "time", "articles", "click"))
        for number, hour in enumerate(hours, 1):
            shown = rng.sample(list(sections), 12)
            clicks = [
                round(0.06 * SECTIONS[sections[n]] * rng.lognormvariate(0, 0.4), 4) for n in shown
            ]
            log.writerow(
                (number, f"{start + timedelta(hours=hour):%Y-%m-%d %H:%M:%S}", shown, clicks)
            )
