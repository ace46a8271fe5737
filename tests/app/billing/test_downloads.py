import csv
import io
import re
import unicodedata
from codecs import BOM_UTF8
from urllib.parse import unquote

import pytest

from tests.support.seller import DAILY, FLIGHT, Seller

NAMES = {
    "हिन्दी समाचार": "हिन्दी-समाचार",
    "น้ำดื่ม สิงห์": "น้ำดื่ม-สิงห์",
    "தமிழ் நாடு": "தமிழ்-நாடு",
    "شَرِكَة النُّور": "شَرِكَة-النُّور",
    "Cafe\u0301 Ærø": "Café-Ærø",
    "کتاب\u200cخانه": "کتاب\u200cخانه",
    "ශ්\u200dරී ලංකා": "ශ්\u200dරී-ලංකා",
    '../a"b\r\n\u202evsc.exe': "a-b-vsc-exe",
    "\u2764\ufe0f\u200d \u0301Acme": "Acme",
}


def download(seller, path, **query):
    return seller.host.admin.get(f"/admin/{path}", params={"format": "csv", **query})


def name_of(reply):
    header = reply.raise_for_status().headers["content-disposition"]
    plain, encoded = re.fullmatch(
        r"""attachment; filename="([\w.-]+)"(?:; filename\*=UTF-8''([\w.%-]+))?""", header, re.A
    ).groups()
    return unquote(encoded) if encoded else plain


def rows_of(reply):
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"), newline="")))


def test_an_invoices_csv_has_a_byte_order_mark_and_escapes_text_but_not_negative_amounts(site):
    deal = FLIGHT | {"customer": "Ærø", "name": "-5", "id": "=1+1"}
    seller = Seller(site, deal)
    seller.deliver(60)
    seller.invoice("Ærø")
    seller.edit(deal | {"at_least": 55})
    seller.invoice("Ærø")
    reply = download(seller, "invoices/2")
    assert reply.content.startswith(BOM_UTF8)
    (row,) = rows_of(reply)
    assert [row[key] for key in ("invoice", "adjusts", "customer")] == ["2", "1", "Ærø"]
    assert [row[key] for key in ("billable", "amount")] == ["-5.0", "-5.00"]
    assert [row[key] for key in ("name", "id")] == ["'-5", "'=1+1"]


@pytest.mark.parametrize("path", ["statement", "history"])
def test_statement_and_history_csvs_have_a_byte_order_mark_only_for_excel(site, path):
    seller = Seller(site, DAILY | {"customer": "Ærø"})
    seller.deliver(60)
    seller.wait(1)
    plain = download(seller, path).content
    assert not plain.startswith(BOM_UTF8)
    assert download(seller, path, excel=True).content == BOM_UTF8 + plain
    refusal = download(seller, path, excel=True, format="json")
    assert refusal.status_code == 422 and "format=csv" in refusal.json()["detail"]


def test_a_file_name_has_its_dates_in_the_plans_time_zone(site):
    seller = Seller(site, DAILY, timezone="Pacific/Auckland")  # where it is 11 March
    assert name_of(download(seller, "statement")) == "statement-to-2036-03-11.csv"
    seller.deliver(60)
    seller.wait(3)
    seller.invoice(to="2036-03-12")
    march = {"from": "1 Mar 2036", "to": "31.03.2036"}
    for path, query, name in (
        ("invoices/1", {}, "invoice-1-Acme-2036-03-11-to-2036-03-12"),
        ("statement", {}, "statement-2036-03-11-to-2036-03-14"),
        ("statement", march | {"customer": "Acme"}, "statement-Acme-2036-03-01-to-2036-03-31"),
        ("statement", march | {"currency": "EUR"}, "statement-EUR-2036-03-01-to-2036-03-31"),
        ("history", march | {"commitment": "sale"}, "history-sale-2036-03-01-to-2036-03-31"),
        ("history", {}, "history"),
    ):
        assert name_of(download(seller, path, **query)) == f"{name}.csv"


def selling_to(site, customers):
    deals = (DAILY | {"name": f"d{n}", "id": n, "customer": c} for n, c in enumerate(customers))
    return Seller(site, *deals)


def test_a_file_name_keeps_a_customers_name_in_any_alphabet(site):
    seller = selling_to(site, NAMES)
    for customer, words in NAMES.items():
        words = unicodedata.normalize("NFC", words)
        reply = download(seller, "statement", customer=customer)
        assert name_of(reply) == f"statement-{words}-to-2036-03-10.csv"
        number = seller.invoice(customer)["number"]
        reply = download(seller, f"invoices/{number}")
        assert name_of(reply) == f"invoice-{number}-{words}-to-2036-03-10.csv"


def test_a_long_file_name_is_cut_between_syllables_and_fits_a_file_system(site):
    syllables = ["क्षि", "น้ำ", "เก้", "ශ්\u200dරී", "𠮷"]
    names = {"x" * shift + each * 60: each for each in syllables for shift in range(0, 12, 3)}
    seller = selling_to(site, names)
    for customer, syllable in names.items():
        name = name_of(download(seller, "statement", customer=customer))
        assert re.fullmatch(f"statement-x*({syllable}){{5,}}-to-2036-03-10.csv", name)
        assert len(name.encode()) < 240


def test_extreme_dates_get_the_same_status_for_csv_as_for_json(site):
    seller = Seller(site, DAILY, timezone="Pacific/Auckland")
    for path in ("statement", "history"):
        for date in ("0001-01-01", "1900-01-01", "1970-01-01", "9998-12-31", "9999-12-31", "1e18"):
            for query in ({"from": date}, {"to": date}):
                as_json = download(seller, path, format="json", **query)
                assert download(seller, path, **query).status_code == as_json.status_code < 500
