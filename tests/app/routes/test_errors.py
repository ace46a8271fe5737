import json
from pathlib import Path
from typing import get_args

import msgspec
import pytest

from app.errors import Code
from app.routes.openapi import Problem
from pacerank_cli.main import main
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, write_plan
from tests.support.processes import TOKEN

BAD_PLAN = NEWS_PLAN | {
    "commitments": [FLOOR | {"at_most": 1, "pace": "fast"}, FLOOR | {"name": "b", "zzz": 1}]
}
MISTAKES = [
    ("commitments[0].pace", "invalid"),
    ("commitments[0].at_least", "contradiction"),
    ("commitments[1].zzz", "unknown_key"),
]
TWICE = {"items": PAIR["items"][:1] * 2}
CLASH = NEWS_PLAN | {"commitments": [FLOOR, FLOOR | {"name": "b", "id": "a"}]}
UNDATED = {"signal": "click", "time": "then"}
STALE = {"prices": {}, "if_version": 0}


@pytest.mark.parametrize(
    ("request_line", "body", "status", "path", "code"),
    [
        ("PUT /admin/plan?if_version=0", NEWS_PLAN, 409, "if_version", "stale_version"),
        ("PUT /admin/prices", STALE, 409, "if_version", "stale_version"),
        ("POST /admin/plan/rollback", {"version": 0}, 404, "version", "unknown_version"),
        ("POST /admin/prices/rollback", {"version": 0}, 404, "version", "unknown_version"),
        ("POST /admin/commitments/z/pause", None, 404, "name", "unknown_commitment"),
        ("DELETE /admin/prices/hold?name=z", None, 404, "name", "unknown_commitment"),
        ("GET /admin/status?commitment=z", None, 404, "commitment", "unknown_commitment"),
        ("GET /admin/history?commitment=z", None, 404, "commitment", "unknown_commitment"),
        ("GET /admin/statement?customer=z", None, 404, "customer", "unknown_customer"),
        ("GET /admin/learning/items?signal=z", None, 404, "signal", "unknown_signal"),
        ("GET /admin/sample/page", None, 409, None, "no_sessions"),
        ("GET /nowhere", None, 404, None, "not_found"),
        ("GET /admin/audit?limit=0", None, 422, "limit", "invalid"),
        ("GET /admin/history?from=then", None, 422, "from", "invalid"),
        ("PUT /admin/plan?dryrun=1", NEWS_PLAN, 422, "dryrun", "unknown_key"),
        ("PUT /admin/plan", CLASH, 422, "commitments[1].id", "duplicate"),
        ("PUT /admin/prices", {"prices": {"z": 1}}, 422, "prices.z", "unknown_name"),
        ("PUT /admin/prices", {}, 422, "prices", "required"),
        ("POST /admin/quote", FLOOR | {"at_most": 1}, 422, "at_least", "contradiction"),
        ("POST /feedback", {"events": [UNDATED]}, 422, "events[0].time", "invalid"),
        ("POST /rank?dryrun=1", PAIR, 422, "dryrun", "unknown_key"),
        ("POST /rank", TWICE, 422, "items[1].id", "duplicate"),
        ("POST /rank", {"items": [{"id": []}]}, 422, "items[0].id", "invalid"),
    ],
)
def test_an_error_has_a_path_and_a_code(service, request_line, body, status, path, code):
    reply = service.admin.request(*request_line.split(), json=body)
    problem = msgspec.json.decode(reply.content, type=Problem)
    assert (reply.status_code, problem.path, problem.code) == (status, path, code)
    assert bool(problem.errors) == (status == 422)


@pytest.mark.parametrize("padding", [0, 10_000], ids=["on a thread", "in a process"])
def test_one_reply_lists_all_of_a_plans_mistakes(service, padding):
    reply = service.admin.put("/admin/plan", content=json.dumps(BAD_PLAN) + " " * padding).json()
    assert [(each["path"], each["code"]) for each in reply["errors"]] == MISTAKES
    assert reply["detail"] == reply["errors"][0]["detail"]
    assert reply["errors"][1]["cause"] == "is above at_most"


@pytest.mark.parametrize("is_local", [True, False], ids=["found locally", "found by the service"])
def test_a_command_prints_a_line_for_each_mistake(service, tmp_path, monkeypatch, is_local):
    clashes = [FLOOR | {"name": "b", "id": "a"}, FLOOR | {"name": "c", "id": "b"}]
    plan = BAD_PLAN if is_local else NEWS_PLAN | {"commitments": [FLOOR, *clashes]}
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    with pytest.raises(SystemExit) as raised:
        main(["apply", str(write_plan(tmp_path, plan)), "--url", service.url])
    lines = raised.value.code.splitlines()
    expected = [path for path, _ in MISTAKES] if is_local else ['"a" is the id', '"b" is the id']
    for line, words in zip(lines, expected, strict=True):
        assert line.startswith("pacerank: ")
        assert words in line


def test_the_manual_lists_every_code():
    manual = (Path(__file__).parents[3] / "docs" / "api.md").read_text()
    codes = [code for literal in get_args(Code) for code in get_args(literal)]
    assert "stale_version" in codes
    assert [code for code in codes if f"`{code}`" not in manual] == []
