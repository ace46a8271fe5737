import json
import re
import subprocess

import httpx
import pytest
from ruamel.yaml import YAML

from deploy.grafana.build_dashboard import TARGET, build
from tests.support.processes import PACERANK, ROOT, Process, eventually, free_port, needs
from tests.support.site import Site

PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = YAML().load(PROMETHEUS / "alerts.yml")["groups"][0]["rules"]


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
def test_every_panel_has_data_when_prometheus_scrapes_the_demo(tmp_path):
    program, (port, job, own) = needs("prometheus"), [free_port() for _ in range(3)]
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
        demo = site.service(
            [*PACERANK, "demo", "--keep", "--port", port, "--metrics-port", job, "--workers", 2],
            port,
        )
        flags = [
            "--config.file=config.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{own}",
        ]
        site.callback(Process([program, *flags], tmp_path / "prometheus.log").stop)

        def has_data(query):
            parameters = {"query": query.replace("$__rate_interval", "30s")}
            result = (
                httpx.get(
                    f"http://127.0.0.1:{own}/api/v1/query", params=parameters, trust_env=False
                )
                .raise_for_status()
                .json()
            )
            return any(each["value"][1] != "NaN" for each in result["data"]["result"])

        queries = [
            t["expr"]
            for panel in json.loads(TARGET.read_text())["panels"]
            for t in panel.get("targets", [])
        ]
        watched = {name for rule in RULES for name in re.findall(r"pacerank_\w+", rule["expr"])}
        # The demo learns nothing. tests/app/test_learning.py reads this one from a site that does.
        watched.remove("pacerank_learning_silent")
        assert len(queries) >= 15
        for query in [*queries, *watched]:
            eventually(lambda query=query: has_data(query), 90)
        text = demo.http.get("/metrics").content
        subprocess.run([needs("promtool"), "check", "metrics"], input=text, check=True)
