import posixpath
import subprocess
import sys
from urllib.parse import urljoin

import jsonschema_rs
import pytest
from playwright.sync_api import expect

from app.routes import examples
from tests.support.cases import NEWS_PLAN
from tests.support.processes import TOKEN


def test_the_examples_fit_their_schemas_and_work(site):
    sold = [deal | {"customer": "Acme"} for deal in examples.PLAN["commitments"]]
    experiment = {"name": "first", "arms": [{"name": "old", "share": 0.01, "order": "sent"}]}
    service = site.worker(examples.PLAN | {"commitments": sold, "experiment": experiment})
    document = service.http.get("/openapi.json").json()

    def check(content, value):
        jsonschema_rs.validate(content["schema"] | {"components": document["components"]}, value)

    service.rank(examples.SESSION)
    service.get("status")
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            sent = operation.get("requestBody", {}).get("content", {}).get("application/json")
            address = path.replace("{name}", "publisher-a").replace("{number}", "1")
            reply = service.admin.request(method, address, json=sent and sent["example"])
            assert reply.status_code == 200, (path, reply.text)
            if sent:
                check(sent, sent["example"])
            if described := operation["responses"]["200"]["content"].get("application/json"):
                check(described, described["example"])
                check(described, reply.json())
    assert service.http.get("/docs").is_success


@pytest.mark.long
def test_schemathesis_finds_no_server_error(site):
    service = site.serve(examples.PLAN)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"{service.url}/openapi.json",
        "--checks",
        checks,
    ]
    command += ["-H", f"Authorization: Bearer {TOKEN}", "--max-examples", "25", "--seed", "1"]
    command += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=site.folder, timeout=240)
    assert result.returncode == 0 and "passed" in result.stdout, result.stdout[-4000:]
    assert service.metrics()["pacerank_errors_total", "internal"] == 0


@pytest.mark.long
def test_the_docs_page_needs_no_internet(service, browser):
    page = browser.new_page()
    foreign = []
    page.route(
        lambda url: not url.startswith((service.url, "data:")),
        lambda route: foreign.append(route.request.url) or route.abort(),
    )
    page.goto(f"{service.url}/docs")
    expect(page.locator('[data-path="/rank"]')).to_be_visible()
    assert foreign == []


@pytest.mark.parametrize(
    "path", ["console/", "admin/status/?all=1", "docs//", "admin/plan/history/"]
)
def test_a_trailing_slash_redirects_to_a_relative_address(site, path):
    reply = site.worker(NEWS_PLAN).admin.get(path)
    assert reply.status_code == 307
    outside = "https://site.example/ranking/"
    expected = path.replace("/?", "?").rstrip("/")
    assert posixpath.normpath(
        urljoin(outside + path.replace("//", "/-/"), reply.headers["location"])
    ) == posixpath.normpath(outside + expected)


@pytest.mark.parametrize("name", ["a" * 300, "a" * 5000, "%00", "..%2Fmain"])
def test_no_name_of_a_script_is_a_server_error(site, name):
    assert site.worker(NEWS_PLAN).http.get(f"/console/{name}.js").status_code == 404
