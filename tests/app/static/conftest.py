"""A reader of pages with `track.js`, in Chromium and in Firefox."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.firefox import Firefox
from tests.support.processes import ROOT, eventually

SCRIPT = ROOT / "app/static/track.js"
TAG = '<script src="/pacerank/track.js"></script>'
# The page's clock moves only in `pass`, and what it posts is noted at once, so load changes nothing.
HEAD = """<!doctype html><html style="scrollbar-width:none"><body style="margin:0"><script>
const posts = [], timers = new Map(), realFetch = fetch, realTimeout = setTimeout.bind(window);
let now = 0, lastTimer = 0;
performance.now = () => now;
window.setTimeout = (run, wait) => (timers.set(++lastTimer, { run, at: now + wait }), lastTimer);
window.clearTimeout = (id) => timers.delete(id);
const note = (by, address, body) =>
  posts.push({ by, address: new URL(address, location).pathname, ...JSON.parse(body) });
window.fetch = (address, options) => (note("fetch", address, options.body), realFetch(address, options));
const realBeacon = navigator.sendBeacon.bind(navigator);
navigator.sendBeacon = (address, body) => (note("beacon", address, body), realBeacon(address, body));
const $ = (selector) => document.querySelector(selector);
const observed = () => new Promise((done) => {
  const observer = new IntersectionObserver(() => (observer.disconnect(), realTimeout(done)));
  observer.observe(document.body);
});
async function pass(milliseconds) {
  for (let round = 0; round < 3; round++) await observed();  // an observer may start another
  const end = now + milliseconds;
  for (;;) {
    const [id, timer] = [...timers].sort((a, b) => a[1].at - b[1].at)[0] ?? [];
    if (!timer || timer.at > end) break;
    timers.delete(id);
    now = timer.at;
    timer.run();
  }
  now = end;
}
addEventListener("click", (event) => event.preventDefault());
addEventListener("auxclick", (event) => event.preventDefault());
addEventListener("contextmenu", (event) => event.preventDefault());
</script>"""


class Pages(BaseHTTPRequestHandler):
    def do_GET(self):
        is_script = self.path.endswith(".js")
        self.send_response(200)
        self.send_header("content-type", "text/javascript" if is_script else "text/html")
        self.end_headers()
        self.wfile.write(SCRIPT.read_bytes() if is_script else self.server.page.encode())

    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Reader:
    """The window is 800 by 600."""

    def __init__(self, server):
        self._server = server

    def open(self, content, script=TAG):
        self._server.page = HEAD + content + script
        self._go(f"http://127.0.0.1:{self._server.server_port}/news/today")

    def wait(self, milliseconds, signal="impression"):
        """The receipts for which that signal has been sent by then."""
        self.run(f"await pass({milliseconds})")
        return sorted(event["receipt"] for event in self.events() if event["signal"] == signal)

    def events(self):
        return self.run("return posts.flatMap((post) => post.events)")


class ChromiumReader(Reader):
    def __init__(self, server, page):
        super().__init__(server)
        self._page = page

    def _go(self, address):
        self._page.goto(address)

    def run(self, statements):
        return self._page.evaluate(f"async () => {{ {statements} }}")

    def mouse(self, start, end=None, button=0):
        name = ("left", "middle", "right")[button]
        self._page.mouse.move(*start)
        self._page.mouse.down(button=name)
        self._page.mouse.move(*(end or start))
        self._page.mouse.up(button=name)

    def enter(self):
        self._page.keyboard.press("Enter")


class FirefoxReader(Reader):
    def __init__(self, server, firefox):
        super().__init__(server)
        self._call = firefox.call

    def _go(self, address):
        self._call("Navigate", url=address)

    def run(self, statements):
        # Only the page's own `eval` knows the page's constants.
        script = "return window.eval(arguments[0])"
        code = f"(async () => {{ {statements} }})()"
        return self._call("ExecuteScript", script=script, args=[code])["value"]

    def mouse(self, start, end=None, button=0):
        end = end or start
        steps = [
            {"type": "pointerMove", "x": start[0], "y": start[1]},
            {"type": "pointerDown", "button": button},
            {"type": "pointerMove", "x": end[0], "y": end[1]},
            {"type": "pointerUp", "button": button},
        ]
        self._act("pointer", steps)

    def enter(self):
        self._act("key", [{"type": kind, "value": "\ue006"} for kind in ("keyDown", "keyUp")])

    def _act(self, device, steps):
        self._call("PerformActions", actions=[{"type": device, "id": device, "actions": steps}])
        self._call("ReleaseActions")


@pytest.fixture(scope="module")
def pages():
    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def chromium_reader(pages, chromium):
    return ChromiumReader(pages, chromium.new_page(viewport={"width": 800, "height": 600}))


@pytest.fixture(scope="module")
def firefox_reader(pages, tmp_path_factory):
    with Firefox(tmp_path_factory.mktemp("firefox")) as firefox:
        reader = FirefoxReader(pages, firefox)
        reader.open("", script="")

        def has_its_size():
            width, height = reader.run("return [innerWidth, innerHeight]")
            window = firefox.call("GetWindowRect")
            firefox.call(
                "SetWindowRect",
                width=window["width"] + 800 - width,
                height=window["height"] + 600 - height,
            )
            return (width, height) == (800, 600)

        eventually(has_its_size)
        yield reader


@pytest.fixture(params=["chromium", pytest.param("firefox", marks=pytest.mark.long)])
def reader(request):
    return request.getfixturevalue(f"{request.param}_reader")
