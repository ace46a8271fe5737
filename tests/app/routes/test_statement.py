import csv
import json
from decimal import Decimal

import pytest

from pacerank import InputError, Plan
from pacerank.parsing import parse_time
from pacerank.plan.periods import DAY
from tests.support.cases import FLOOR, NEWS_PLAN, PAIR, news, put_plan
from tests.support.processes import TOKEN
from tests.support.site import Clock

DEAL = FLOOR | {
    "signal": "impression",
    "id": "o-1",
    "at_least": 3,
    "customer": "Acme",
    "rate": "335",
}
DEAL |= {"per": 1000}
ODD = '=cmd|"/c"\r\nX: ../Ærø <b>'


@pytest.fixture
def clock():
    return Clock(parse_time("2036-03-30T12:00Z"))


def started(site, clock, *commitments):
    return site.worker(NEWS_PLAN | {"currency": "EUR", "commitments": commitments}, clock)


def a_day(service, clock, pages):
    for _ in range(pages):
        service.rank(PAIR)
    service.get("status")
    clock.now += DAY


def read(service, **query):
    return service.admin.get("/admin/statement", params=query)


def lines(service, *fields, **query):
    return [tuple(map(line.get, fields)) for line in read(service, **query).json()["lines"]]


def test_each_line_has_the_rate_of_its_period_and_the_total_is_rounded_once(site, clock):
    service = started(site, clock, DEAL, FLOOR | {"name": "unsold"})
    job = site.pricing(clock)
    for pages, rate in ((5, "335"), (1, "1005"), (2, "2.50")):
        put_plan(service, DEAL | {"rate": rate}, currency="EUR")
        a_day(service, clock, pages)
        job.tick(force=True)
    put_plan(service, currency="EUR")
    clock.now += DAY
    assert lines(
        service, "id", "delivered", "billable", "rate", "per", "amount", customer="Acme"
    ) == [
        ("o-1", 5, 3, "335.00", 1000, "1.00"),
        ("o-1", 1, 1, "1005.00", 1000, "1.01"),
        ("o-1", 2, 2, "2.50", 1000, "0.01"),
    ]
    assert [read(service).json()[key] for key in ("currency", "total")] == ["EUR", "2.02"]
    assert {row["customer"] for row in service.get("history?commitment=o-1")["history"]} == {"Acme"}


def test_a_flight_is_billed_in_the_month_in_which_it_ends_and_up_to_its_cap(site, clock):
    service = started(
        site, clock, DEAL | {"start": "2036-03-30", "end": "2036-04-02", "at_most": 5}
    )
    for _ in range(3):
        assert not lines(service, "amount")
        a_day(service, clock, 2)
    assert not lines(service, "amount", **{"from": "2036-03-01", "to": "2036-03-31"})
    assert lines(
        service, "delivered", "billable", **{"from": "2036-04-01", "to": "2036-04-01"}
    ) == [(6, 5)]
    assert not lines(service, "amount", **{"from": "2036-04-02"})


def test_each_value_has_a_line_and_predictions_have_no_noise(site, clock):
    fair = DEAL | {
        "signal": "click",
        "each": "publisher",
        "where": None,
        "rate": "0.125",
        "per": None,
    }
    service = started(site, clock, fair)
    a_day(service, clock, 7)
    assert lines(service, "name", "billable", "rate", "amount") == [
        ("a[A]", 0.434, "0.125", "0.05"),
        ("a[B]", 0.7, "0.125", "0.09"),
    ]


def test_a_customers_name_stays_text(site, clock, cli, monkeypatch):
    service = started(site, clock, DEAL | {"customer": ODD}, DEAL | {"name": "b", "id": "o-2"})
    a_day(service, clock, 3)
    reply = read(service, customer=ODD, format="csv")
    (row,) = csv.DictReader(reply.text.splitlines(keepends=True))
    assert (row["customer"], row["amount"], row["currency"]) == (f"'{ODD}", "1.01", "EUR")
    assert reply.headers["content-disposition"] == (
        'attachment; filename="statement-cmd-c-X-_r_-b-2036-03-30-to-2036-03-31.csv"; '
        "filename*=UTF-8''statement-cmd-c-X-%C3%86r%C3%B8-b-2036-03-30-to-2036-03-31.csv"
    )
    monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
    assert cli("statement", "--url", service.url, as_json=False).endswith("Total: 2.01 EUR\n")
    assert (
        cli("statement", "--url", service.url, "--customer", ODD, "--csv", as_json=False)
        == reply.text
    )


def test_a_misspelt_customer_and_mixed_currencies_are_refused(site, clock):
    service = started(site, clock, DEAL)
    assert read(service, customer="Acme").json()["total"] == "0.00"
    assert 'did you mean "Acme"' in read(service, customer="acme").json()["detail"]
    a_day(service, clock, 1)
    put_plan(service, DEAL, currency="USD")
    assert read(service).json()["currency"] == "EUR"
    a_day(service, clock, 1)
    assert "cannot be added up" in read(service).json()["detail"]
    assert read(service, **{"from": "2036-03-31"}).json()["currency"] == "USD"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rate: -1", "rate: cannot be below 0"),
        ("rate: 4,50", "write decimals with a point"),
        ("rate: 5%", "is a percentage"),
        ("rate: 1e400", "rate:"),
        ("rate: 1e-400", "at most 20 places"),
        ("per: 0", "per: must be above 0"),
        ("rate: 1\n    measure: average", "only a total can have a rate"),
        ("rate: 1\n    measure: share", "only a total can have a rate"),
    ],
)
def test_bad_money_is_an_error_with_its_line(line, cause):
    start = "objective: dwell\ncommitments:\n  - name: a\n    signal: click\n"
    start += "    where: {a: b}\n    at_least: 1"
    with pytest.raises(InputError, match=f"^plan:7: .*{cause}"):
        Plan.parse(f"{start}\n    {line}\n")


@pytest.mark.parametrize("rate", ["4.50", "1,200", "0", "0.1234567890123456789", "1e-7"])
def test_a_rate_is_stored_exactly(rate):
    plan = Plan.from_dict(NEWS_PLAN | {"commitments": [DEAL | {"rate": rate}]})
    assert Plan.parse(json.dumps(plan.to_dict())).commitments[0].rate == Decimal(
        rate.replace(",", "")
    )


@pytest.mark.long
def test_a_quote_has_the_fee_and_the_unit_and_sees_a_cap_that_comes_with_it(site, clock):
    service = started(site, clock)
    for request in news(100):
        service.rank(request)
    service.get("status")
    dates = {"start": "2036-05-01", "end": "2036-05-15"}
    deal = DEAL | dates | {"at_least": 20_000, "rate": 4.5}
    cap = FLOOR | dates | {"name": "cap", "signal": "impression", "at_least": None, "at_most": 1000}
    alone, capped = (
        service.admin.post("/admin/quote", json=body).raise_for_status().json()
        for body in (
            deal,
            {"commitment": deal, "alongside": [cap | {"hard": True, "period": "day"}]},
        )
    )
    assert [alone[key] for key in ("fee", "currency", "cost_unit")] == ["90.00", "EUR", "dwell"]
    assert (capped["state"], capped["most"], capped["fee"]) == (
        "unreachable",
        pytest.approx(14_000),
        "63.00",
    )


def test_a_bare_date_in_to_includes_its_day_however_it_is_spelled(site, clock):
    service = started(site, clock, DEAL)
    a_day(service, clock, 1)
    for day in ("2036-03-30", "30.03.2036", "2036/3/30", "20360330", "30 Mar 2036"):
        assert lines(service, "delivered", to=day) == [(1,)], day
    for time in ("2036-03-30 00:00", "2036-03-30T12", str(int(clock.now - DAY))):
        assert not lines(service, "delivered", to=time), time
