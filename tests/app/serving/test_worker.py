import threading

from tests.support.cases import FLOOR
from tests.support.load import Load


def test_no_reply_mixes_two_versions(site):
    """Each version lifts one of three items, and lifts it through two prices at once."""
    floors = [FLOOR | {"name": f"{key}{n}", "where": {key: n}} for key in "pq" for n in range(3)]
    items = [
        {"id": n, "signals": {"dwell": 0, "click": 1}, "attributes": {"p": n, "q": n}}
        for n in range(3)
    ]
    items.append({"id": "plain", "signals": {"dwell": 1.5}})
    service = site.serve({"objective": "dwell", "commitments": floors}, workers=2)
    winners = {1: "plain"}

    def push(winner):
        for _ in range(25):
            pushed = service.push(
                {each["name"]: float(each["name"][1] == str(winner)) for each in floors}
            )
            winners[pushed["version"]] = winner
            load.more(3)

    with Load(service, [{"items": items}], clients=3, pause=0) as load:
        pushers = [threading.Thread(target=push, args=(n,)) for n in range(3)]
        for step in ("start", "join"):
            for each in pushers:
                getattr(each, step)()
    replies = [reply for of_client in load.replies for reply in of_client]
    assert (
        sorted(winners) == list(range(1, 77)) and len({r["prices_version"] for r in replies}) > 10
    )
    assert all(reply["ranking"][0] == winners[reply["prices_version"]] for reply in replies)
    assert load.versions_never_fell() and not load.failures
