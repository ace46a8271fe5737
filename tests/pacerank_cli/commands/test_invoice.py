import csv
import io
import re
import shlex

import httpx
import pytest
from rich.cells import cell_len

from tests.support.processes import ROOT, TOKEN
from tests.support.seller import DAILY, FLIGHT, Seller

ACME = ("invoice", "--customer", "Acme")


@pytest.fixture
def selling(site, monkeypatch):
    def start(*deals, **keys):
        seller = Seller(site, *deals, **keys)
        monkeypatch.setenv("PACERANK_URL", seller.host.url)
        monkeypatch.setenv("PACERANK_ADMIN_TOKEN", TOKEN)
        monkeypatch.setattr("sys.stdin", io.StringIO(""))
        seller.deliver(60)
        return seller

    return start


def issued(seller):
    return seller.host.get("invoices")["invoices"]


def test_the_command_issues_an_invoice_only_when_confirmed(selling, cli, monkeypatch):
    seller = selling(FLIGHT)
    assert cli(*ACME, "--dry-run", "--yes")["number"] is None
    assert cli(*ACME, "--dry-run", as_json=False).startswith("Draft invoice for Acme\nNot issued")
    with pytest.raises(SystemExit, match="nothing was issued; answer y, or give --yes"):
        cli(*ACME)
    assert not issued(seller)

    seller.wait(1)
    seller.deliver(5)
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    first = cli(*ACME, "--to", "2036-03-10")
    second = cli(*ACME, "--yes")
    assert [first["total"], second["total"]] == ["60.00", "5.00"]
    assert cli("invoice", "--list")["invoices"] == issued(seller) == [second, first]
    assert cli("invoice", "--show", 1) == first


def test_a_retry_after_a_time_out_issues_nothing_twice(selling, cli, monkeypatch, capsys):
    seller = selling(FLIGHT, FLIGHT | {"name": "b", "id": "o-2", "customer": "Zenith"})
    request = httpx.Client.request

    def lose_the_reply(*arguments, **options):
        request(*arguments, **options)
        raise httpx.ReadTimeout("timed out")

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="timed out"):
        patch.setattr(httpx.Client, "request", lose_the_reply)
        cli(*ACME, "--yes")
    advice = re.search(r"Try again with (.*)", capsys.readouterr().err)[1].split()
    seller.deliver(5)
    assert [cli(*ACME, "--yes", *advice)] == issued(seller)
    with pytest.raises(SystemExit, match='was used for invoice 1, to "Acme"'):
        cli("invoice", "--customer", "Zenith", "--yes", *advice)
    for _ in range(2):
        assert cli(*ACME, "--yes", "--idempotency-key", "März 2036")["number"] == 2


def test_the_commands_csv_equals_the_routes_and_the_list_has_a_row_for_each_invoice(selling, cli):
    seller = selling(FLIGHT | {"customer": "=Ærø"})
    draft = cli("invoice", "--customer", "=Ærø", "--dry-run", "--csv", as_json=False)
    text = cli("invoice", "--customer", "=Ærø", "--yes", "--csv", as_json=False)
    assert text.encode() == seller.host.admin.get("/admin/invoices/1?format=csv").content
    assert draft == text.replace("\n1,", "\n,")
    seller.edit(FLIGHT | {"customer": "=Ærø", "at_least": 55})
    seller.invoice("=Ærø")
    rows = csv.DictReader(cli("invoice", "--list", "--csv", as_json=False).splitlines())
    assert [(row["\ufeffnumber"], row["customer"], row["total"]) for row in rows] == [
        ("2", "'=Ærø", "-5.00"),
        ("1", "'=Ærø", "60.00"),
    ]
    seller.wait(3)
    for command in ("statement", "history"):
        plain = cli(command, "--csv", as_json=False)
        assert plain[0].isascii() and cli(command, "--excel", as_json=False) == f"\ufeff{plain}"


def test_bills_show_orders_fees_and_notes_in_80_columns(selling, cli):
    customer = "کتاب\u200cخانه \x1b[2J " + "株式会社" * 12
    rated = FLIGHT | {"customer": customer, "rate": "4.50", "per": 1000, "at_least": 200_000_000}
    fixed = DAILY | {"name": "spring " * 15 + "sale", "id": "o-2", "customer": customer}
    fixed |= {"rate": None, "fee": 12_500}
    seller = selling(rated, fixed)
    seller.edit(rated)
    seller.wait(3)
    statement = cli("statement", as_json=False)
    invoice = cli("invoice", "--customer", customer, "--yes", as_json=False)
    listing = cli("invoice", "--list", as_json=False)
    for text in (statement, invoice, listing):
        assert max(map(cell_len, text.splitlines())) <= 80
        assert "کتاب\u200cخانه" in text and "\x1b" not in text and "7500.27 EUR" in text
    for text in (statement, invoice):
        words = " ".join(text.split())
        assert "impression, 2036-03-10 to 2036-03-11 200,000,000 60 60 4.50 per 1,000 0.27" in words
        assert "100 60 60 fee 12500.00 per 100 7500.00" in words
        assert "Removed at 2036-03-10T12:03" in words


def test_a_currency_is_picked_where_there_are_several(selling, cli):
    seller = selling(DAILY, currency=None)
    seller.wait(1)
    seller.edit(DAILY, currency="JPY")
    seller.deliver(7)
    seller.wait(1)
    for command in (("statement",), (*ACME, "--yes")):
        with pytest.raises(SystemExit, match=r"currency: .* cannot be added up"):
            cli(*command)
        assert cli(*command, "--currency", "JPY")["total"] == "7"
        assert cli(*command, "--currency", "")["total"] == "60.00"


def test_bad_input_names_its_cause_and_issues_nothing(selling, cli, capsys):
    seller = selling(FLIGHT)
    for words, cause in (
        ((), "give --customer NAME"),
        (("--customer", "Acmee", "--yes"), 'did you mean "Acme"'),
        (("--customer", "Acme", "--yes", "--to", "2036-04-01"), "is in the future"),
        (("--customer", "Acme", "--yes", "--to", ""), "to"),
        (("--customer", "Acme", "--yes", "--idempotency-key", ""), "is empty"),
        (("--customer", "Acme", "--yes", "--csv"), "not both"),
        (("--list", "--to", "2036-03-10"), "--to does not go with --list"),
        (("--show", 1, "--customer", "Acme"), "--customer does not go with --show"),
        (("--show", 0), 'no invoice "0"'),
    ):
        with pytest.raises(SystemExit, match=cause):
            cli("invoice", *words)
        assert "may have been issued" not in capsys.readouterr().err
    assert not issued(seller)


def test_the_manuals_example_issues_an_invoice_for_march(selling, cli, monkeypatch):
    seller = selling(DAILY, start="2027-03-31T12:00Z")
    seller.wait(1)
    seller.deliver(5)
    manual = (ROOT / "docs" / "billing.md").read_text()
    issue, show = re.search(r"```shell\n(pacerank invoice.*?)```", manual, re.S)[1].splitlines()
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert cli(*shlex.split(issue, comments=True)[1:])["total"] == "60.00"
    command, _ = show.split(">")
    assert ",60.00,EUR," in cli(*command.split()[1:], as_json=False)
