import json
import math
import re
import subprocess

import httpx
import pytest
from ruamel.yaml import YAML

from deploy.grafana.build_dashboard import TARGET, build
from tests.support.cases import FLOOR, SEEN_PLAN, news, write_lines
from tests.support.processes import PACERANK, ROOT, Process, eventually, free_port, needs
from tests.support.site import Site

PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = YAML().load(PROMETHEUS / "alerts.yml")["groups"][0]["rules"]
BLOCKED = {
    "name": "blocked",
    "signal": "impression",
    "where": {"publisher": "Z"},
    "at_most": 0,
    "hard": True,
}
FAIR = {"name": "fair", "signal": "click", "each": "publisher", "at_least": 1}
PLAN = SEEN_PLAN | {
    "learn": {"click": {}},
    "period": "1000d",
    "commitments": [FLOOR, BLOCKED, FAIR],
}


def test_each_alert_fires_when_it_should_and_has_a_runbook_entry():
    for words in (("check", "config", "prometheus.yml"), ("test", "rules", "alerts_test.yml")):
        subprocess.run([needs("promtool"), *words], cwd=PROMETHEUS, check=True)
    names = {rule["alert"] for rule in RULES}
    assert names == set(
        re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts_test.yml").read_text())
    )
    assert names == set(re.findall(r"^## (\w+)", (ROOT / "docs" / "runbook.md").read_text(), re.M))


def test_the_dashboard_is_built_from_its_source():
    assert TARGET.read_text() == build()


@pytest.mark.long
def test_every_panel_has_data_when_prometheus_scrapes_a_site(tmp_path):
    program = needs("prometheus")
    (port, job, prometheus_port) = [free_port() for _ in range(3)]
    config = (
        (PROMETHEUS / "prometheus.yml")
        .read_text()
        .replace("15s", "1s")
        .replace("alerts.yml", str(PROMETHEUS / "alerts.yml"))
    )
    (tmp_path / "config.yml").write_text(
        config.replace("serve:8000", f"127.0.0.1:{port}").replace("job:9100", f"127.0.0.1:{job}")
    )
    with Site(tmp_path) as site:
        service = site.serve(PLAN, "--metrics-port", job, port=port, workers=2)
        sessions = write_lines(tmp_path / "sessions.jsonl", news(3000))
        send = [*PACERANK, "send", sessions, "--react", "--rate", 30, "--url", service.url]
        site.callback(Process(send, tmp_path / "send.log", site.environment()).stop)
        flags = [
            "--config.file=config.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{prometheus_port}",
        ]
        site.callback(Process([program, *flags], tmp_path / "prometheus.log").stop)

        def series(query):
            parameters = {"query": query.replace("$__rate_interval", "30s")}
            result = (
                httpx.get(
                    f"http://127.0.0.1:{prometheus_port}/api/v1/query",
                    params=parameters,
                    trust_env=False,
                )
                .raise_for_status()
                .json()
            )
            found = ((row["metric"], float(row["value"][1])) for row in result["data"]["result"])
            return [labels for labels, value in found if math.isfinite(value)]

        targets = [
            t
            for panel in json.loads(TARGET.read_text())["panels"]
            for t in panel.get("targets", [])
        ]
        watched = {name for rule in RULES for name in re.findall(r"pacerank_\w+", rule["expr"])}
        for query in [*(target["expr"] for target in targets), *watched]:
            eventually(lambda query=query: series(query), 90)
        for target in targets:
            found = series(target["expr"])
            legend = re.findall(r"{{(\w+)}}", target["legendFormat"])
            assert all(name in labels for labels in found for name in legend), target
            if "bound" in legend:
                assert "blocked" in [labels["commitment"] for labels in found]
        shown = " ".join(target["expr"] for target in targets)
        assert "feedback_events" in shown and "learning_error" in shown and "solve_gap" not in shown
        text = service.http.get("/metrics").content
        subprocess.run([needs("promtool"), "check", "metrics"], input=text, check=True)
