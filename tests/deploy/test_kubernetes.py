import pytest
from kubernetes_validate import ValidationError, validate
from kubernetes_validate.utils import latest_version
from ruamel.yaml import YAML

from pacerank_cli.main import build_parser
from pacerank_cli.settings import ServeSettings
from pricing_job.settings import JobSettings
from tests.support.processes import ROOT

MANIFESTS = [
    document
    for path in sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))
    for document in YAML(typ="safe").load_all(path)
]


def test_the_manifests_fit_the_schema_and_the_command_line():
    assert [each["kind"] for each in MANIFESTS] == ["Deployment", "Service"] * 2
    for each in MANIFESTS:
        validate(each, latest_version(), strict=True)
    for each in MANIFESTS[::2]:
        build_parser().parse_args(each["spec"]["template"]["spec"]["containers"][0]["args"])
    with pytest.raises(ValidationError):
        validate(MANIFESTS[1] | {"spec": {"prots": []}}, latest_version(), strict=True)


def test_the_variables_that_kubernetes_sets_for_a_service_are_ignored(monkeypatch):
    for name in ("PACERANK_PORT", "PACERANK_METRICS_PORT"):
        monkeypatch.setenv(name, "tcp://10.0.0.1:8000")
    assert (ServeSettings.read().port, JobSettings.read().metrics_port) == (8000, None)
