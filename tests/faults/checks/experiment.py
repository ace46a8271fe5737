"""An experiment's results outlast the faults: each arm has its readers' pages and events, once."""

from tests.faults.bounds import check_count


def check_arms(host, delivered, client, losses):
    arms = host.get("experiment")["arms"]
    names = sorted(arm["name"] for arm in arms)
    if names != ["main", "sent", "shuffled"]:
        yield f"the arms are {names}"
    for arm in arms:
        yield from _check_arm(arm, client, losses)
    # Whatever a killed worker lost is missing from both, so these agree exactly.
    for name in ("shown", "events", "seen"):
        in_arms = sum(arm["commitments"][name]["delivered"] for arm in arms)
        if in_arms != delivered[name]:
            yield f"the arms gave {name} {in_arms}, but it got {delivered[name]}"
    sessions = sum(arm["sessions"] for arm in arms)
    if sessions != delivered["shown"]:
        yield f"the arms have {sessions} sessions, but the history has {delivered['shown']}"


def check_readers_stay_in_one_arm(client):
    places = {(sent.page.reader, sent.page.arm) for sent in client.pages if sent.page}
    readers = {reader for reader, _ in places}
    if len(places) > len(readers):
        yield f"{len(readers)} readers had {len(places)} places in arms"


def _check_arm(arm, client, losses):
    def events_of(signal):
        return round(arm["signals"][signal]["mean"] * arm["sessions"])

    for what, counted, requests in (
        ("sessions", arm["sessions"], client.pages),
        ("clicks", events_of("click"), client.clicks),
        ("views", events_of("impression"), client.views),
    ):
        # A request for a page that got no reply may have been in any arm.
        in_arm = [sent for sent in requests if sent.page is None or sent.page.arm == arm["name"]]
        yield from check_count(f"{what} of the arm {arm['name']}", counted, in_arm, losses)
