"""`pacerank quote`: cost a commitment on a file of sessions."""

import argparse
import math
import os
import time

from pacerank.delivery.quote import Quote, with_proposal
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.offline.quoting import STEPS, quote_on_file
from pacerank.offline.replay import as_learned
from pacerank.plan.currency import with_currency
from pacerank.plan.fields import load_document, parse_document
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table
from pacerank_cli.inputs import plan_of, sessions_of
from pacerank_cli.output import number, print_json, print_table, printable, progress


def run(arguments: argparse.Namespace) -> None:
    given = plan_of(arguments)
    plan = _with_it_last(given, arguments.commitment, arguments.encoding)
    table, _ = sessions_of(arguments, given, read_for=plan)
    with progress("Quoting", STEPS) as advance:
        # `as_learned` gives the items the values that learning would have given them.
        result = quote_on_file(as_learned(table, plan), plan, advance)
    if _is_over(plan, table):
        result.end()  # sets its verdict to "over"
    if arguments.json:
        print_json(result)
        return
    print(_chance_in_words(result, plan))
    if result.verdict != "over":
        note = f"; {result.note}" if result.note else ""
        print(printable(f"{result.name}: {result.state} with hindsight{note}"))
    print(
        f"Asked for {number(result.asked)} {_term_of(plan)}. It gets {number(result.anyway)} anyway, "
        f"and could reach {number(result.most)}."
    )
    unit = printable(plan.cost_unit)
    low, high = map(number, result.expected_cost_range or (0.0, 0.0))
    if words := _money_in_words(result):
        print(printable(words))
    print(f"Expect it to cost {number(result.expected_cost or 0.0)} {unit} ({low} to {high}).")
    print(
        f"With hindsight it would cost {number(result.cost)} {unit} ({result.cost_share:.2%} of all), "
        f"and one more unit would cost {number(result.marginal_cost)}."
    )
    for remark in (*result.warnings, *result.remarks):
        print(printable(remark))
    print_table(
        ("promise", f"cost in {unit}, with hindsight", "one more unit"),
        ((point.bound, point.cost, point.marginal_cost) for point in result.curve),
    )


def _is_over(plan: Plan, table: Table) -> bool:
    """Whether the deal's flight has ended, and the file has no session from within it.

    With sessions from the deal's own days, the quote says what could have been sold, which is still
    useful.
    """
    flight = plan.commitments[-1].flight
    if flight is None or flight.end > time.time():
        return False
    return table.times is None or not any(map(flight.holds, table.times.tolist()))


def _chance_in_words(quote: Quote, plan: Plan) -> str:
    if quote.verdict == "over":
        return (
            "Its dates are over, so it cannot be kept. These figures are for days like the file's."
        )
    percent = math.floor(100 * (quote.chance or 0.0))
    chance = "over 99%" if percent >= 99 else f"{percent}%" if percent else "under 1%"
    words = f"The chance that it is kept is {chance}."
    if quote.safe is not None:
        side = "at least" if quote.asked == plan.commitments[-1].at_least else "at most"
        return f"{words} A promise of {side} {number(quote.safe)} would have nine chances in ten."
    if quote.verdict == "likely":
        return words
    return f"{words} No amount has nine chances in ten."


def _money_in_words(quote: Quote) -> str:
    sentences = []
    if quote.fee:
        sentences.append(f"The fee is {with_currency(quote.fee, quote.currency)}.")
    if money := quote.money:
        cost = with_currency(money.expected_cost, quote.currency)
        low, high = money.expected_cost_range
        sentences.append(f"In money it costs {cost} ({low} to {high}).")
        if money.margin:
            sentences.append(f"That leaves {with_currency(money.margin, quote.currency)}.")
    return " ".join(sentences)


def _term_of(plan: Plan) -> str:
    proposed = plan.commitments[-1]
    return (
        "over its flight"
        if proposed.whole_flight
        else f"in each {(proposed.calendar or plan.calendar).period}"
    )


def _with_it_last(plan: Plan, text: str, encoding: str | None) -> Plan:
    """The plan with the commitment that `--commitment` gives as its last, which is the one quoted."""
    names = [commitment.name for commitment in plan.stated]
    if text in names:
        return plan.stating(sorted(plan.stated, key=lambda commitment: commitment.name == text))
    if os.path.isfile(text):
        return with_proposal(plan, load_document(text, encoding))
    if ":" not in text:
        raise InputError(
            f"--commitment: {quoted(text)} is not a file or a name in the plan{did_you_mean(text, names)}"
        )
    return with_proposal(plan, parse_document(text, "--commitment"))
