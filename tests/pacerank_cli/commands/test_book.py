import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, write_plan
from tests.support.processes import TOKEN


def test_a_deal_is_added_or_replaced_in_place_and_the_rest_stays(site, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    service = site.worker(NEWS_PLAN | {"holdout": 0.1})

    def book(deal, *flags):
        cli("book", write_plan(tmp_path, deal), "--url", service.url, *flags)
        return [
            (commitment["name"], commitment["at_least"])
            for commitment in service.get("plan")["commitments"]
        ]

    assert book(FLOOR | {"name": "b"}, "--dry-run") == [("a", 55)]
    assert book(FLOOR | {"name": "b"}, "--yes") == [("a", 55), ("b", 55)]
    assert book(FLOOR | {"at_least": 7}, "--yes") == [("a", 7), ("b", 55)]
    assert service.get("plan")["holdout"] == 0.1
    with pytest.raises(SystemExit, match="name: is required"):
        book({"signal": "click", "at_least": 1}, "--yes")
