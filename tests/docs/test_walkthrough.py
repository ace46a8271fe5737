"""The walk-through as typed. Each figure that its text claims is held to what the commands print."""

import csv
import re
import time

import pytest

from pacerank.plan.periods import DAY
from tests.support.processes import ROOT, eventually

PAGE = (ROOT / "docs" / "walkthrough.md").read_text()
LOG, QUOTE, SERVE, BOOK, SEND, BILL = re.findall(r"^```sh\n(.*?)^```", PAGE, re.M | re.S)


def numbers(pattern, text):
    return [float(number) for number in re.search(pattern, " ".join(text.split())).groups()]


@pytest.mark.long
def test_the_walkthrough_goes_from_a_log_to_an_invoice_with_money_in_it(terminal):
    claimed = numbers(r"gets about (\d+) clicks a day and could get about (\d+)", PAGE)
    assert numbers(r"gets ([\d.]+), could get ([\d.]+)", terminal.type(LOG)) == pytest.approx(
        claimed, abs=1
    )

    quote = terminal.type(QUOTE)
    (fee,) = numbers(r"the fee is ([\d.]+) EUR", PAGE)
    assert "finance-push: reachable" in quote and f"The fee is {fee:.2f} EUR" in quote
    claimed = numbers(r"lose about ([\d.]+) clicks", PAGE)
    assert numbers(r"Expect it to cost ([\d.]+) click", quote) == pytest.approx(claimed, abs=0.5)

    eventually(lambda: time.time() % DAY < DAY - 240, 300)  # the story is of one day
    terminal.type(SERVE)
    booking = terminal.type(BOOK)
    assert "finance-push added" in booking and booking.count("Warning") == 1
    assert "could not be checked against the traffic" in booking
    (clicks,) = numbers(r"finance-push at least 70 (\d+) \S+ \S+ met", terminal.type(SEND))
    assert clicks > 2 * 70

    (total,) = numbers(r"the total is ([\d.]+) EUR", PAGE)
    bills = terminal.type(BILL)
    assert "Invoice 1 for Acme Bank" in bills and bills.count(f"Total: {total:.2f} EUR") == 2
    (line,) = csv.DictReader((terminal.folder / "acme.csv").read_text().splitlines())
    assert [float(line[key]) for key in ("delivered", "billable", "amount")] == [clicks, 70, total]
