import msgspec
import numpy as np
import pytest

from pacerank import InputError, Plan, Ranker, solve
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.forms import packed, with_arrays, with_columns
from pacerank.sessions.request import Limits, encode
from tests.support.cases import NEWS_PLAN, PAIR, news, ranking_cases, write_lines

CAP = {
    "name": "few",
    "signal": "impression",
    "where": {"publisher": "B"},
    "at_most": 1,
    "hard": True,
}


def arrays(request):
    return with_arrays(with_columns(request))


def forms(request):
    columns = with_columns(request)
    return [(encode(request), False), (encode(columns), False)] + [
        (packed(each), True) for each in (request, columns, arrays(request))
    ]


@pytest.mark.parametrize(
    ("most", "lists", "more"),
    [(6, 0.2, []), pytest.param(250, 0, [], marks=pytest.mark.long), (90, 0, [CAP])],
)
def test_every_form_gives_the_same_ranking_ledger_and_explanation(most, lists, more):
    for plan, prices, request in ranking_cases(6, 100, lists=lists, most=most):
        plan = Plan.from_dict(plan | {"commitments": plan["commitments"] + more})
        results = []
        for body, binary in forms(request):
            compiled = CompiledPlan(plan, Limits())
            pipeline = Pipeline(compiled, prices)
            totals = [0.0] * len(compiled.meters)
            why = pipeline.rank(body, 0.0, explain=True, packed=binary).explain
            page = pipeline.rank(body, 0.0, totals, packed=binary)
            results.append((page.ranking, page.method, why, pytest.approx(totals)))
        assert all(
            each[:3] == results[0][:3] and each[3].expected == results[0][3] for each in results
        )


@pytest.mark.parametrize(
    "bad",
    [
        {"id": 1},
        {"id": 1.5},
        {"signals": {"dwell": "9", "click": 0}},
        {"signals": {"dwell": 1e200, "click": 0}},
        {"signals": {"dwell": float("nan"), "click": 0}},
        {"signals": {"dwell": 1, "click": 2}},
        {"attributes": {"publisher": {}}},
        {"pin": 0},
    ],
)
def test_every_form_refuses_in_the_same_words(bad):
    plan = Plan.from_dict(NEWS_PLAN | {"signals": {"click": {"at_most": 1}}})
    request = {"items": [PAIR["items"][0], PAIR["items"][1] | bad]}
    messages = set()
    first = 2 if "nan" in str(bad) else 0  # JSON has no NaN
    for body, binary in forms(request)[first : 4 if "9" in str(bad.get("signals")) else 5]:
        with pytest.raises(InputError, match=r"items\[1\]") as error:
            Pipeline(CompiledPlan(plan, Limits()), {}).rank(body, 0.0, packed=binary)
        messages.add(str(error.value))
    assert len(messages) == 1


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (
            {"columns": {"id": [1, 2], "signals": {"dwell": [1]}}},
            "signals.dwell: 1 values for 2 ids",
        ),
        ({"columns": {"id": [1, 2], "signals": {"dwell": b"12345"}}}, "5 bytes are not 2 floats"),
        ({"columns": {"id": [1], "signals": {"dwel": [1]}}}, 'did you mean "dwel"'),
        ({"columns": {"signals": {}}}, "columns.id"),
        (PAIR | with_columns(PAIR), "not both"),
    ],
)
def test_columns_that_do_not_fit_are_refused(request_, message):
    with pytest.raises(InputError, match=message):
        Ranker(Plan.from_dict(NEWS_PLAN)).rank(request_)


def test_the_library_takes_arrays_and_a_field_named_columns_beside_items_is_still_ignored():
    plan = Plan.from_dict(NEWS_PLAN)
    requests = news(20, items=60)
    ranker = Ranker(plan, {"a": 50})
    for each in requests:
        assert ranker.rank(arrays(each)) == ranker.rank(each) == ranker.rank(each | {"columns": 3})
    assert solve(map(arrays, requests), plan).objective == solve(requests, plan).objective


def test_the_service_answers_messagepack_in_kind_and_samples_every_form(site):
    service = site.worker(NEWS_PLAN)
    request = news(1)[0]
    columns = with_columns(request)["columns"]
    short = {name: np.array(each, "<f4").tobytes() for name, each in columns["signals"].items()}
    bodies = [*forms(request), (packed({"columns": columns | {"signals": short}}), True)]
    for path in ("/rank", "/rank?explain=true"):
        for body, binary in bodies:
            kind = "application/msgpack" if binary else "application/json"
            reply = service.http.post(path, content=body, headers={"content-type": kind})
            assert reply.headers["content-type"] == kind
            read = (msgspec.msgpack if binary else msgspec.json).decode(reply.content)
            assert read["ranking"] == Ranker(Plan.from_dict(NEWS_PLAN)).rank(request).ranking
    cut = service.http.post("/rank", content=body[:50], headers={"content-type": kind})
    assert cut.status_code == 422 and "MessagePack" in cut.json()["detail"]
    assert service.get("status")["sessions"] == 12
    sample = site.store.sample.read(Plan.from_dict(NEWS_PLAN)).table
    assert sample.numbers["dwell"] == pytest.approx(columns["signals"]["dwell"] * 12)


def test_send_posts_each_form(site, cli, tmp_path):
    service = site.worker(NEWS_PLAN)
    objectives = [0.0]
    path = write_lines(tmp_path / "sessions.jsonl", [*news(2), *map(with_columns, news(2))])
    for flags in (
        [],
        ["--form", "items"],
        ["--form", "columns"],
        ["--msgpack"],
        ["--msgpack", "--form", "columns"],
    ):
        assert cli("send", path, "--url", service.url, *flags)["sent"] == 4
        objectives.append(service.get("status")["objective"])
    assert np.diff(objectives) == pytest.approx(objectives[1])


@pytest.mark.parametrize("attributes", [3, 0, 110, "x", True, [1]])
def test_attributes_that_are_no_mapping_are_refused_in_messagepack_too(attributes):
    ranker = Ranker(Plan.parse("objective: dwell"))
    items = [{"id": 1, "signals": {"dwell": None}, "attributes": {"a": 1}}]
    items.append({"id": 2, "signals": {"dwell": 1}, "attributes": attributes})
    with pytest.raises(InputError, match=r"items\[1\].attributes"):
        ranker.rank({"items": items})
