"""What a page's line says, held against the request, the meters and many shuffles."""

import json
import random
from collections import Counter

import msgspec
import numpy as np
import pytest

from pacerank.page_log import recorder as recorder_module
from pacerank.page_log.recorder import PageRecorder
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.forms import packed, with_columns
from pacerank.sessions.request import Limits

NOW = 1_800_000_000.0
ITEMS = [
    {"id": name, "signals": {"click": click}, "attributes": {"publisher": publisher}}
    for name, click, publisher in zip("abcde", (0.125, 0.5, 0.25, 0.75, 1.0), "AABCD")
]
OTHER = json.dumps({"items": ITEMS[3:], "first_slot": 2}).encode()
SHUFFLED = {"name": "first", "arms": [{"name": "shuffled", "share": 1, "order": "random"}]}


def logger_of(**keys):
    plan = Plan.from_dict({"objective": "click", "positions": [1, 0.5, 0.25]} | keys)
    compiled = CompiledPlan(plan, Limits(), random.Random(1))
    recorder = PageRecorder(compiled.meters)

    def log(request, is_packed=False, now=NOW):
        body = request if isinstance(request, bytes) else json.dumps(request).encode()
        pipeline = Pipeline(compiled, {})  # so that each page finds the caps whole
        served = pipeline.rank(body, now, [], packed=is_packed)
        draft = recorder.draft(served, 7)
        pipeline.rank(OTHER, now)  # which uses the same arrays
        line = recorder.line_of(draft).decode()
        assert line.splitlines(keepends=True) == [line]
        assert "secret" not in line
        return json.loads(line)

    return log


def test_each_form_is_logged_as_json_without_its_reader():
    log = logger_of()
    request = {"items": ITEMS, "reader": "secret", "session_id": "secret", "context": {"é": 1}}
    columns = with_columns(request)
    clicks = np.array(columns["columns"]["signals"]["click"])
    binary = columns | {"columns": columns["columns"] | {"signals": {"click": clicks}}}
    singles = {"signals": {"click": clicks.astype("<f4").tobytes()}}
    text = json.dumps(request, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    as_items = [log(text.encode(encoding)) for encoding in ("utf-8", "utf-8-sig", "utf-16")]
    as_items += [log(packed(request), True), log(request | {"columns": 3})]
    as_columns = [log(columns), log(columns | {"items": None}), log(packed(binary), True)]
    as_columns.append(log(packed(columns | {"columns": columns["columns"] | singles}), True))
    page = {"type": "page", "page_id": "", "time": NOW, "prices_version": 7, "first_slot": 1}
    page |= {"order": [4, 3, 1], "context": {"é": 1}}
    assert as_items == [page | {"items": ITEMS}] * 5
    assert as_columns == [page | {"columns": columns["columns"]}] * 4


def test_a_field_that_nothing_reads_cannot_spoil_a_line():
    log = logger_of()
    item = b'{"items": [{"id": 1, "signals": {"click": 1}, "note": "\xff"}]}'
    assert log(item)["items"][0]["id"] == 1
    request = {"items": [ITEMS[0] | {"note": msgspec.msgpack.Ext(1, b"")}]}
    assert log(msgspec.msgpack.encode(request), True)["items"] == ITEMS[:1]


def test_the_logged_order_indexes_only_the_items_that_were_not_skipped():
    page = logger_of(bad_items="skip")({"items": [{"id": None}, *ITEMS], "reader": "secret"})
    assert [page["items"][place]["id"] for place in page["order"]] == ["e", "d", "b"]


def test_an_item_counts_toward_the_commitments_that_match_it_and_run():
    floor = {"signal": "impression", "at_least": 1}
    of_a = floor | {"where": {"publisher": "A"}}
    log = logger_of(
        commitments=[
            of_a | {"name": "plain", "daily_cap": 1000},
            of_a | {"name": "seen", "count": "observed"},
            of_a | {"name": "norway", "when": {"country": "NO"}},
            of_a | {"name": "flight", "start": NOW + 100, "end": NOW + 200},
            floor | {"name": "all", "each": "publisher", "when": {"country": "SE"}},
        ]
    )
    assert log({"items": ITEMS[1:3]})["commitments"] == [["plain", "seen"], []]
    page = log({"items": ITEMS[1:3], "context": {"country": "NO"}}, now=NOW + 150)
    assert page["commitments"] == [["flight", "norway", "plain", "seen"], []]
    page = log({"items": ITEMS[1:4], "context": {"country": "SE"}})
    assert page["commitments"] == [["all[A]", "plain", "seen"], ["all[B]"], ["all[C]"]]


def cap(at_most):
    keys = {"signal": "impression", "where": {"publisher": "A"}, "at_most": at_most, "hard": True}
    return {"commitments": [{"name": "cap"} | keys]}


@pytest.mark.parametrize(
    ("keys", "pin", "fields"),
    [
        ({}, None, {}),
        ({}, 2, {}),
        ({}, 9, {}),
        ({}, 9, {"first_slot": 1}),
        ({}, 1, {"first_slot": 2, "slots": 2}),
        (cap(0), 1, {}),
        (cap(2), None, {}),
        ({"variety": {"attribute": "publisher", "at_most": 1}}, None, {}),
        ({"variety": {"attribute": "publisher", "at_most": 2, "hard": True}}, None, {}),
    ],
)
def test_a_propensity_is_how_often_shuffling_puts_the_item_in_that_slot(keys, pin, fields):
    log = logger_of(experiment=SHUFFLED, **keys)
    request = {"items": [*ITEMS[:4], ITEMS[4] | {"pin": pin}]} | fields
    fates = Counter()
    for _ in range(1_000):
        page = log(request)
        slots = {item: slot for slot, item in enumerate(page["order"])}
        fates.update((item, slots.get(item), p) for item, p in enumerate(page["propensity"]))
    assert len({fate[:2] for fate in fates}) == len(fates)
    for (_, _, propensity), times in fates.items():
        assert times / 1_000 == pytest.approx(propensity, abs=0.06)
    for item in range(5):
        assert sum(p for other, _, p in fates if other == item) == pytest.approx(1)


@pytest.mark.parametrize(
    "keys",
    [
        cap(1),
        {"variety": {"attribute": "publisher", "at_most": 1, "hard": True}},
        {"variety": {"attribute": "publisher", "apart": 2, "hard": True}},
    ],
)
def test_no_propensity_is_logged_if_some_order_would_break_a_hard_rule(keys):
    log = logger_of(experiment=SHUFFLED, **keys)
    for _ in range(30):
        assert log({"items": ITEMS})["propensity"] == [None] * 5


def test_the_log_says_why_an_item_was_left_out():
    page = logger_of(**cap(0))({"items": ITEMS})
    assert [reason and '"cap"' in reason for reason in page["left_out"]] == [True] * 2 + [None] * 3
    assert "propensity" not in page


def test_the_recorders_cache_of_commitments_is_bounded_in_bytes(monkeypatch):
    monkeypatch.setattr(recorder_module, "_MOST_BYTES", 100_000, raising=False)
    recorder = PageRecorder(Meters(Plan.from_dict({"objective": "dwell"})))
    for number in range(100):
        assert recorder._commitments([], b"%010000d" % number) is None
        assert sum(map(len, recorder._by_kind)) <= 110_000
