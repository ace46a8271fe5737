"""The status and the history count each page and event once, and no hard cap was passed."""

from collections import Counter

from pacerank.parsing import parse_time
from tests.faults.bounds import check_count
from tests.faults.plan import HARD_IN_A_PERIOD, HARD_IN_ALL, PERIOD


def delivered_by(host):
    """By commitment, all that it got in the ended periods or in its flight."""
    delivered = Counter()
    for row in host.get("history")["history"]:
        delivered[row["name"]] += row["delivered"]
    for standing in host.get("status")["commitments"]:
        if standing["name"] not in delivered:
            delivered[standing["name"]] = standing["delivered"]
    return delivered


def check_totals(delivered, client, losses):
    for name, requests in (
        ("shown", client.pages),
        ("flight", client.pages),
        ("events", client.clicks),
        ("seen", client.views),
    ):
        yield from check_count(f"all of {name}", delivered[name], requests, losses)


def check_periods(host, client, losses):
    rows = {(row["name"], parse_time(row["start"])): row for row in host.get("history")["history"]}
    starts = {_period_at(sent.end) for sent in client.pages + client.clicks if sent.sure}
    for start in sorted(starts):
        for name, column, requests in (
            ("shown", "sessions", client.pages),
            ("shown", "delivered", client.pages),
            ("events", "delivered", client.clicks),
        ):
            label = f"{column} of {name} from {start}"
            if row := rows.get((name, start)):
                yield from check_count(label, row[column], requests, losses, start, start + PERIOD)
            else:
                yield f"{label}: no row"


def check_learning(host):
    if not host.get("status")["learning"]["dwell"]["events"]:
        yield "nothing was learned"


def check_hard_caps(client):
    by_period = Counter(
        _period_at(sent.start)
        for sent in pages_with("impressions", client)
        if _period_at(sent.start) == _period_at(sent.end)
    )
    most = max(by_period.values())
    if most > HARD_IN_A_PERIOD:
        yield f"a period's hard cap of {HARD_IN_A_PERIOD} pages gave {most}"
    in_all = len(pages_with("clicks", client))
    if in_all > HARD_IN_ALL:
        yield f"the flight's hard cap of {HARD_IN_ALL} pages gave {in_all}"


def pages_with(item, client):
    return [sent for sent in client.pages if sent.page and item in sent.page.ranking]


def _period_at(time):
    return time // PERIOD * PERIOD
