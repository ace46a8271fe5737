"""Whatever is sent to the routes that are open to the internet, nobody is paged."""

import json
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.routes import events
from tests.support.cases import PAIR, events_of
from tests.support.processes import ROOT, needs
from tests.support.site import Clock

CLICKS = {"name": "clicks", "signal": "click", "count": "observed", "at_most": 10**6}
PLAN = {"objective": "dwell", "receipts": True, "period": "1000d", "commitments": [CLICKS]}
MALFORMED = (
    b"",
    b"\xff",
    b"[]",
    b'{"events": {}}',
    b'{"events": [' + b"[" * 10**5,
    b'{"events": [' + b"0," * 1000 + b"0]}",
    b'{"events": [{"receipt": "\\ud800", "signal": 7}]}',
    b" " * 2**20,
)


@pytest.fixture
def service(site):
    clock = Clock()
    service = site.worker(PLAN, clock, max_body=2**19)
    service.rank(PAIR)
    service.get("status")  # which flushes the page
    site.price_once(clock)
    return service


def scrape(service):
    """The value of each series, and whether it is a gauge."""
    found = {}
    for family in text_string_to_metric_families(service.http.get("/metrics").text):
        for sample in family.samples:
            labels = ",".join(f'{name}="{value}"' for name, value in sample.labels.items())
            found[f"{sample.name}{{{labels}}}"] = (sample.value, family.type == "gauge")
    return found


def expect_alerts(folder, service, before, severity, names):
    """Run the real rules on half an hour in which each minute is like the time since `before`."""
    series = []
    for name, (value, is_gauge) in scrape(service).items():
        step = 0 if is_gauge else value - before[name][0]
        series.append({"series": name, "values": f"{value:f}+{step:f}x30"})
    firing = f'group by (alertname) (ALERTS{{severity="{severity}", alertstate="firing"}})'
    samples = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in names]
    check = {"expr": firing, "eval_time": "25m", "exp_samples": samples}
    document = {
        "rule_files": [str(ROOT / "deploy" / "prometheus" / "alerts.yml")],
        "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}],
    }
    path = folder / "alerts_test.yml"
    path.write_text(json.dumps(document))
    subprocess.run([needs("promtool"), "test", "rules", path], check=True)


def send_nonsense(service, path):
    for body in MALFORMED:
        assert service.http.post(path, content=body).status_code < 500
    for encoding in ("gzip", "br"):
        headers = {"content-encoding": encoding}
        assert service.http.post(path, content=b"{}", headers=headers).status_code < 500
    for method in ("GET", "PUT", "DELETE", "OPTIONS"):
        assert service.http.request(method, f"{path}?x=%ff").status_code < 500


def test_nonsense_on_the_public_routes_raises_no_alert(tmp_path, service):
    before = scrape(service)
    for path in ("/events", "/events/", "/events/x", "/track.js"):
        send_nonsense(service, path)
    expect_alerts(tmp_path, service, before, "page", [])
    expect_alerts(tmp_path, service, before, "ticket", [])
    assert service.metrics()["pacerank_public_errors_total", "too_large"] == 1


def test_nonsense_from_the_sites_own_servers_raises_a_paging_alert(tmp_path, service):
    before = scrape(service)
    send_nonsense(service, "/feedback")
    expect_alerts(tmp_path, service, before, "page", ["PacerankErrors"])


@pytest.mark.parametrize(
    ("method", "path", "function"),
    [("POST", "/events", "take_events"), ("GET", "/track.js", "files")],
)
def test_a_bug_on_a_public_route_raises_a_ticket_and_no_paging_alert(
    tmp_path, service, monkeypatch, method, path, function
):
    monkeypatch.setattr(events, function, None)
    before = scrape(service)
    reply = service.http.request(method, path, json=events_of([]), headers={"connection": "close"})
    assert reply.status_code == 500
    expect_alerts(tmp_path, service, before, "page", [])
    expect_alerts(tmp_path, service, before, "ticket", ["PacerankPublicErrors"])
