import json

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, put_plan
from tests.support.processes import eventually


@pytest.mark.parametrize(
    ("path", "body", "message"),
    [
        ("prices", '{"prices": {"aa": 1}}', 'no commitment "aa"; did you mean "a"?'),
        ("prices", '{"prices": {"a": NaN}}', "a: NaN"),
        ("prices", '{"prices": {"a": "1"}}', "prices.a"),
        ("prices", '{"prices": {}, "hold_second": 1}', "hold_second"),
        ("plan", "objective: dwell\nperod: day", "plan:2: perod"),
        pytest.param(
            "plan",
            json.dumps(NEWS_PLAN | {"commitments": [FLOOR | {"name": n} for n in range(10_001)]}),
            "limit of 10000",
            marks=pytest.mark.long,
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_change_publishes_nothing(service, path, body, message):
    before = service.get("prices")
    reply = service.admin.put(f"/admin/{path}", content=body)
    assert reply.status_code == 422 and message in reply.json()["detail"]
    assert service.get("prices") == before


def test_pushed_prices_are_held_listed_in_the_history_and_can_be_rolled_back(service):
    put_plan(service, FLOOR, FLOOR | {"name": "b"})
    first = service.push({"a": 20, "b": 1})
    second = service.push({"a": 0}, if_version=first["version"])
    assert (
        second["prices"] == {"a": 0, "b": 1} and second["held"] and second == service.get("prices")
    )
    assert (
        service.admin.put(
            "/admin/prices", json={"prices": {}, "if_version": first["version"]}
        ).status_code
        == 409
    )
    assert service.get("prices/history")["history"][:2] == [second, first]
    back = service.admin.post("/admin/prices/rollback", json={"version": first["version"]}).json()
    assert (back["prices"], back["version"], back["held"]) == (
        first["prices"],
        second["version"] + 1,
        True,
    )
    assert (
        service.rank(PAIR)["ranking"] == [2, 1] and service.metrics()["pacerank_hold_seconds"] > 0
    )
    assert service.admin.post("/admin/prices/rollback", json={"version": 10**9}).status_code == 404
    assert not service.admin.delete("/admin/prices/hold").json()["held"]
    assert service.push({"a": 1}, hold_seconds=0.5)["held"]
    eventually(lambda: not service.get("prices")["held"])


def test_a_wild_price_is_taken_with_a_warning(service):
    reply = service.push({"a": -4e9})
    sign, size = reply["warnings"]
    assert reply["prices"]["a"] == -4e9 and "wrong sign" in sign and "far beyond" in size


def test_named_holds_add_up_and_are_released_one_by_one(service):
    put_plan(service, *(FLOOR | {"name": name} for name in "abc"))
    service.push({"a": 1}, hold="named")
    assert service.push({"b": 2}, hold="named")["held_names"] == ["a", "b"]
    assert service.admin.delete("/admin/prices/hold?name=a").json()["held_names"] == ["b"]
    assert not service.admin.delete("/admin/prices/hold?name=b").json()["held"]
