"""`/track.js` in a real Chromium, on a page of another origin. The page's clock is moved by hand."""

import json
import re

import httpx
import pytest

from tests.support.cases import PAIR, SEEN_PLAN, events_of
from tests.support.processes import ROOT, Process, eventually, free_port, needs

BOX = '<div data-receipt="{}" style="height:{}px"><a>story</a></div>'
VISIBILITY = """state => {
  Object.defineProperty(document, "visibilityState", { value: state, configurable: true });
  document.dispatchEvent(new Event("visibilitychange"));
}"""
# A promise that resolves once the page's earlier observers have been told of the layout.
SETTLED = (
    """new Promise((done) => new IntersectionObserver(done).observe(document.body)).then(() => 1)"""
)


class Reader:
    def __init__(self, browser, service, content, hidden=False):
        self.page = browser.new_page(viewport={"width": 800, "height": 600})
        self.batches = []
        self.page.clock.install(time=0)
        self.page.clock.pause_at(1000)
        self.page.on("request", self._note)
        self.page.goto(service.url.replace("127.0.0.1", "localhost") + "/healthz")
        self.page.set_content(f'<body style="margin:0">{content}</body>')
        if hidden:
            self.page.evaluate(VISIBILITY, "hidden")
        self.page.add_script_tag(url=f"{service.url}/track.js")

    def _note(self, request):
        if request.url.endswith("/events"):
            self.batches.append(json.loads(request.post_data)["events"])

    def wait(self, milliseconds):
        """The events that have been sent by then."""
        self.page.evaluate(SETTLED)
        self.page.clock.run_for(milliseconds)
        self.page.evaluate("fetch('/healthz').then((reply) => reply.ok)")
        return [(e["receipt"], e["signal"]) for batch in self.batches for e in batch]


def seen(*names):
    return [(name, "impression") for name in names]


def test_half_of_an_element_must_be_in_view_for_a_whole_second(site, browser):
    sizes = {"a": 200, "b": 280, "c": 300, "d": 300, "tall": 5000}
    unseen = (
        '<p data-receipt="empty"></p><p data-receipt="clear" style="opacity:0;position:fixed">x</p>'
    )
    boxes = "".join(BOX.format(*each) for each in sizes.items())
    reader = Reader(browser, site.worker(SEEN_PLAN), unseen + boxes)
    assert (
        reader.wait(900) == [] and reader.wait(700) == seen("a", "b") and len(reader.batches) == 1
    )
    for top in (500, 0, 500, 0):
        reader.page.evaluate("top => scrollTo(0, top)", top)
        assert reader.wait(900) == seen("a", "b")
    reader.page.evaluate("scrollTo(0, 2000)")
    assert reader.wait(5000) == seen("a", "b", "tall")


def test_the_script_notices_new_elements_and_new_receipts_and_reports_a_click_at_once(
    site, browser
):
    reader = Reader(browser, site.worker(SEEN_PLAN), "<main></main>")
    reader.page.evaluate(
        "html => document.body.innerHTML = html", f"<ul>{BOX.format('a', 99)}</ul>"
    )
    assert reader.wait(1600) == seen("a")
    reader.page.evaluate("document.querySelector('div').dataset.receipt = 'b'")
    assert reader.wait(1600) == seen("a", "b")
    for _ in range(2):
        reader.page.click("a", force=True)
    assert reader.wait(0) == [*seen("a", "b"), ("b", "click")]
    assert not reader.page.context.cookies()


def test_a_value_is_sent_again_only_if_it_is_larger(site, browser):
    reader = Reader(browser, site.worker(SEEN_PLAN), "<main></main>")
    reader.page.evaluate(
        "for (const dwell of [10, 10, 60, 30]) pacerank.report('a', 'dwell', dwell)"
    )
    reader.wait(0)
    assert sorted(event["value"] for batch in reader.batches for event in batch) == [10, 60]


def test_a_background_tab_counts_nothing_and_hiding_sends_what_is_held(site, browser):
    reader = Reader(browser, site.worker(SEEN_PLAN), BOX.format("a", 99), hidden=True)
    assert reader.wait(5000) == []
    reader.page.evaluate(VISIBILITY, "visible")
    assert reader.wait(1100) == []
    reader.page.evaluate(VISIBILITY, "hidden")
    assert reader.wait(0) == seen("a")


def test_a_batch_that_fails_is_sent_again(site, browser):
    service = site.worker(SEEN_PLAN)
    reader = Reader(browser, service, BOX.format(service.rank(PAIR)["receipts"][1], 99))
    reader.page.route("**/events", lambda route: route.abort(), times=1)
    eventually(lambda: reader.wait(1000) and service.standing("impression")["delivered"] == 1)
    assert len(reader.wait(60_000)) == 2


@pytest.mark.long
def test_the_manuals_nginx_exposes_the_two_routes_alone(site, tmp_path):
    service = site.worker(SEEN_PLAN)
    port = free_port()
    lines = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/integrating.md").read_text(), re.S)[1]
    folders = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (tmp_path / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {} http { access_log off; "
        + "".join(f"{name}_temp_path {name}; " for name in folders)
        + f"server {{ listen 127.0.0.1:{port}; {lines.replace('127.0.0.1:8000', service.url[7:])} }} }}"
    )
    command = [needs("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
    site.callback(Process(command, tmp_path / "nginx.log").stop)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}/pacerank/", trust_env=False) as outside:
        assert "data-receipt" in eventually(lambda: outside.get("track.js")).text
        reply = outside.post("events", json=events_of(service.rank(PAIR)["receipts"]))
        assert reply.json() == {"accepted": 2, "rejected": 0}
        for path in ("metrics", "rank", "console", "events/%2e%2e/metrics"):
            assert outside.get(path).status_code == 404
