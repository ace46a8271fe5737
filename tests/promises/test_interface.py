"""A program written against a release keeps working: today's interface holds the recorded one.

`interface_1.json` and `interface_2.json` are what commits dfe0968 and e886eba offered, which are builds of
0.1.0. Number 3 is from 9dfa0e1 (0.2.0), 4 from da7026d (0.3.0) and 5 from 2f73afa (0.4.0). They hold no
descriptions or examples, and are never rewritten.
"""

import argparse
import inspect
import json
from pathlib import Path

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

import pacerank
from app.service import Service
from app.settings import AppSettings
from pacerank.runtime.settings import variable
from pacerank_cli.main import build_parser
from pacerank_cli.settings import ServeSettings
from pricing_job.metrics import JobMetrics
from pricing_job.settings import JobSettings
from tests.support.cases import NEWS_PLAN
from tests.support.site import Clock
from tests.support.stored import load_store

REQUESTS = [
    "Session",
    "Item",
    "Feedback",
    "Event",
    "Push",
    "Rollback",
    "PlanSchema",
    "CommitmentSchema",
    "VarietySchema",
    "Columns",
    "PlanRollback",
    "ConditionSchema",
    "SurfaceSchema",
    "PricingSchema",
    "RangeSchema",
    "Events",
    "BrowserEvent",
    "KnownSpanSchema",
    "LearnSchema",
    "InvoiceRequest",
    "ExperimentSchema",
    "ArmSchema",
    "RateChangeSchema",
    "PlanUndo",
]
# Some metrics have a series only under `each`, or once a chance is known.
FOR_METRICS = [
    {"name": "everyone", "signal": "impression", "each": "publisher", "at_least": 1},
    {"name": "any", "signal": "impression", "at_least": 0},
]


@pytest.fixture(params=[f"interface_{number}.json" for number in (1, 2, 3, 4, 5)])
def released(request):
    return json.loads(Path(__file__).with_name(request.param).read_text())


def lost(old, new, where=""):
    """The places in `old` that `new` lacks. A type may have become one of several."""
    if isinstance(old, dict) and isinstance(new, dict):
        if "anyOf" in new and "anyOf" not in old:
            shared = {key: value for key, value in new.items() if key != "anyOf"}
            return lost([old], [shared | each for each in new["anyOf"]], where)
        return [gap for key in old for gap in lost(old[key], new.get(key), f"{where}/{key}")]
    if isinstance(old, list) and isinstance(new, list):
        return [f"{where}/{each}" for each in old if all(lost(each, other) for other in new)]
    return [] if old == new else [where]


def test_a_lost_field_or_choice_is_noticed():
    old = {"a": {"enum": [1, 2]}, "b": {"type": "string"}}
    assert lost(old, {"a": {"enum": [2, 3]}}) == ["/a/enum/1", "/b"]
    assert not lost(old, old | {"b": {"anyOf": [{"type": "null"}, {"type": "string"}]}, "c": 1})


def test_a_field_with_a_default_may_become_nullable():
    old = {"type": "number", "default": 1}
    choices = [{"type": "number"}, {"type": "null"}]
    assert not lost(old, {"anyOf": choices, "default": 1})
    assert lost(old, {"anyOf": choices, "default": 2})
    assert lost(old, {"anyOf": choices[1:], "default": 1})


def test_every_route_and_field_is_still_offered(released):
    document = Service().openapi()
    paths = {
        f"{m.upper()} {p}": o
        for p, methods in document["paths"].items()
        for m, o in methods.items()
    }
    assert lost(released["paths"], paths) == []
    # A request may come to need fewer fields. The next test holds it to needing no more.
    schemas = {
        name: {
            key: value for key, value in each.items() if key != "required" or name not in REQUESTS
        }
        for name, each in released["schemas"].items()
    }
    assert lost(schemas, document["components"]["schemas"]) == []


def test_a_request_needs_no_new_field(released):
    now = Service().openapi()["components"]["schemas"]
    then = released["schemas"]
    for name in then.keys() & REQUESTS:
        assert set(now[name].get("required", [])) <= set(then[name].get("required", [])), name


def test_every_flag_and_variable_is_still_offered(released):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {name: list(each._option_string_actions) for name, each in commands.choices.items()}
    settings = AppSettings.model_fields | JobSettings.model_fields | ServeSettings.model_fields
    assert lost(released["flags"], flags) == []
    assert lost(released["variables"], list(map(variable, settings))) == []


def test_every_metric_keeps_its_name_and_labels(site, shared_redis, released):
    if "pacerank_learning_error" in released["metrics"]:  # which needs a site that has learned
        namespace = site.variables["PACERANK_NAMESPACE"]
        clock = Clock(load_store(shared_redis.client, namespace, "store_3.json"))
        service = site.worker(None, clock)
    else:
        clock = Clock()
        commitments = NEWS_PLAN["commitments"] + FOR_METRICS
        service = site.worker(NEWS_PLAN | {"commitments": commitments}, clock)
    site.price_once(clock)
    text = service.http.get("/metrics").text + generate_latest(JobMetrics().registry).decode()
    families = text_string_to_metric_families(text)
    labels = {each.name: sorted(each.labels) for family in families for each in family.samples}
    assert {name: labels.get(name) for name in released["metrics"]} == released["metrics"]


def test_the_package_still_exports_every_name(released):
    names = released["exports"]
    assert lost(names, dir(pacerank)) == []
    assert [getattr(pacerank, name).__name__ for name in names] == names


@pytest.mark.parametrize("file", ["interface_3.json", "interface_4.json", "interface_5.json"])
def test_methods_keep_their_arguments(file):
    recorded = json.loads(Path(__file__).with_name(file).read_text())
    for name, arguments in recorded["methods"].items():
        kind, method = name.split(".")
        now = inspect.signature(getattr(getattr(pacerank, kind), method)).parameters
        assert [each for each in now if each in arguments] == arguments, name
