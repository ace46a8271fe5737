"""A small news front page that pacerank ranks, and whose readers /track.js counts.

    pacerank serve --plan examples/front_page/plan.yaml
    python examples/front_page/server.py

The stories are made up. `pacerank demo --keep` runs all of this by itself.
"""

import argparse
import json
import os
import re
import secrets
from contextlib import suppress
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template
from typing import Any

import pacerank

HERE = Path(__file__).parent
STORIES = json.loads((HERE / "stories.json").read_text())
PAGE = Template((HERE / "page.html").read_text())
CANDIDATES = [  # in the editor's order, the latest first
    {
        "id": number,
        "signals": {"click": story["click"], "dwell": story["dwell"]},
        "attributes": {"source": story["source"]},
    }
    for number, story in reversed(list(enumerate(STORIES)))
]
TITLES = {f"/story/{number}": story["title"] for number, story in enumerate(STORIES)}
RANKED_NOTE = (
    "A story counts once it has been in view for a second. Scroll, click, and watch the console."
)
FALLBACK_NOTE = "These are the latest stories, in the editor's order. Nothing is counted just now."
# The browser reports a click straight to pacerank, so this server cannot say whether one arrived.
STORY_NOTE = "The stories are made up, so each has only a title."


def front_page(client: pacerank.Client, reader: str) -> tuple[str, str]:
    """A note for the reader, and the stories as HTML."""
    page = client.rank(CANDIDATES, surface="front", slots=10, reader=reader)
    articles = [
        article(slot, int(number), receipt)
        for slot, (number, receipt) in enumerate(zip(page.ranking, page.receipts), 1)
    ]
    # `page.error` is not for readers. The client has logged it for whoever runs the site.
    note = FALLBACK_NOTE if page.error else RANKED_NOTE
    return note, "\n".join(articles)


def article(slot: int, number: int, receipt: str) -> str:
    """One story on the front page. /track.js finds it by its receipt."""
    story = STORIES[number]
    return (
        f'<article data-receipt="{escape(receipt)}">'
        f"<p>{slot}. {escape(story['source'])}</p>"
        f'<h2><a href="/story/{number}">{escape(story["title"])}</a></h2></article>'
    )


class FrontPage(ThreadingHTTPServer):
    """`service` is the address of pacerank, for this server and for the reader's browser alike."""

    def __init__(self, service: str, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        token = os.environ.get("PACERANK_CLIENT_TOKEN")
        self.service = service
        self.client = pacerank.Client(service, timeout=2, token=token)
        self.url = f"http://127.0.0.1:{self.server_port}"

    def server_close(self) -> None:
        super().server_close()
        self.client.close()


class _Handler(BaseHTTPRequestHandler):
    server: FrontPage

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        # The cookie keeps a reader in one arm of an experiment. pacerank does not store it.
        cookie = re.search(r"\breader=(\w+)", self.headers.get("cookie", ""), re.ASCII)
        reader = cookie[1] if cookie else secrets.token_hex(8)
        if path == "/":
            note, content = front_page(self.server.client, reader)
        elif path in TITLES:
            note = STORY_NOTE
            content = (
                f'<h2>{escape(TITLES[path])}</h2><p><a href="/">Back to the front page</a></p>'
            )
        else:
            self.send_error(404)
            return
        text = PAGE.substitute(
            service=escape(self.server.service), note=escape(note), content=content
        )
        self.send_response(200)
        self.send_header("content-type", "text/html; charset=utf-8")
        self.send_header("set-cookie", f"reader={reader}; Path=/; HttpOnly; SameSite=Lax")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, format: str, *arguments: Any) -> None:
        """Log nothing, since a line for each request would bury the messages that matter."""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Serve the example front page.")
    parser.add_argument(
        "--service", default="http://127.0.0.1:8000", help="the address of pacerank"
    )
    parser.add_argument("--port", type=int, default=8080)
    flags = parser.parse_args()
    with FrontPage(flags.service.rstrip("/"), flags.port) as site, suppress(KeyboardInterrupt):
        print(f"The front page is at {site.url}", flush=True)
        site.serve_forever()
