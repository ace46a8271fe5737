"""Made-up readers of the example front page, who scroll and click as its plan and its stories say.

python examples/front_page/readers.py --pages 2000
"""

import argparse
import json
import random
import re
from pathlib import Path

import httpx

import pacerank

HERE = Path(__file__).parent
STORIES = json.loads((HERE / "stories.json").read_text())
FRONT = pacerank.Plan.load(HERE / "plan.yaml").surfaces["front"]
READERS = 2_000
_RECEIPT_AND_STORY = re.compile(r'data-receipt="([^"]*)".*?href="/story/(\d+)"')


def events_of(html: str, rng: random.Random) -> list[dict[str, str]]:
    """What /track.js would report of one visit."""
    events = []
    stories = _RECEIPT_AND_STORY.findall(html)
    # One draw says how far the reader scrolls: each slot is reached with its chance of being seen.
    impatience = rng.random()
    for (receipt, story), weight, seen in zip(stories, FRONT.weights(10), FRONT.chances(10)):
        if not receipt or impatience >= seen:
            break
        events.append({"receipt": receipt, "signal": "impression"})
        # A slot's weight allows for readers who never see it, and this reader has.
        click_chance = STORIES[int(story)]["click"] * weight / seen
        if rng.random() < click_chance:
            events.append({"receipt": receipt, "signal": "click"})
    return events


def read(site: str, service: str, pages: int, rng: random.Random) -> None:
    with httpx.Client(trust_env=False, timeout=10) as browser:
        for reader in rng.choices(range(READERS), k=pages):
            cookie = {"cookie": f"reader=r{reader}"}
            html = browser.get(site, headers=cookie).raise_for_status().text
            if events := events_of(html, rng):
                browser.post(f"{service}/events", json={"events": events}).raise_for_status()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Read the example front page.")
    parser.add_argument("--site", default="http://127.0.0.1:8080")
    parser.add_argument("--service", default="http://127.0.0.1:8000", help="pacerank's address")
    parser.add_argument("--pages", type=int, default=500)
    parser.add_argument("--seed", type=int)
    flags = parser.parse_args()
    try:
        read(flags.site, flags.service.rstrip("/"), flags.pages, random.Random(flags.seed))
    except httpx.HTTPError as error:
        raise SystemExit(f"{error.request.url}: {error}") from None
    print(f"Read {flags.pages:,} pages.")
