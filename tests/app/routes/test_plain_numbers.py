"""The service's sentences have no exponents."""

import re

import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, news, put_plan

EXPONENT = re.compile(r"\de[+-]\d")


def test_a_hold_is_warned_of_and_audited_in_plain_numbers(site):
    service = site.worker(NEWS_PLAN | {"commitments": [FLOOR | {"max_price": 1180}]})
    (warning,) = service.push({"a": 3_866_000})["warnings"]
    assert "3,866,000, is far beyond its ceiling of 1,180" in warning
    service.push({"a": 0.00002})
    small, large = (entry["what"] for entry in service.get("audit")["audit"])
    assert "to 0.00002," in small and "to 3,866,000," in large


@pytest.mark.parametrize(
    "change",
    [{"at_least": 2e16}, {"max_price": 2e-7}, {"where": {"price": {"at_least": 2e-7}}}],
)
def test_an_edit_is_told_in_plain_numbers(site, change):
    service = site.worker(NEWS_PLAN)
    for request in news(30):
        service.rank(request)
    service.get("status")
    reply = put_plan(service, FLOOR | change, expected_sessions=1e7)
    sentences = [edit["text"] for edit in reply["edits"]] + reply["warnings"]
    assert not EXPONENT.search(" ".join(sentences))


def test_the_cost_unit_has_plain_weights(site):
    service = site.worker(NEWS_PLAN | {"objective": {"dwell": 0.00001, "click": 2_000_000}})
    assert service.get("status")["cost_unit"] == "0.00001 × dwell + 2000000 × click"


def test_a_number_that_is_too_large_is_refused_in_plain_words(site):
    plan = NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 1e60}]}
    refusal = site.worker(NEWS_PLAN).admin.put("/admin/plan", json=plan).json()
    assert refusal["detail"].endswith("must have at most 50 digits before its point")
