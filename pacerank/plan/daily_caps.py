"""`daily_cap`: a key of a deal that stands for a second commitment, a hard cap for each day.

A plan holds that cap just before its deal, so serving, pacing and the solver keep it as they keep
any hard cap. The cap is derived from the deal, and is never written out with the plan. Its delivery
is the deal's, added up over the day.
"""

from collections.abc import Iterable
from zoneinfo import ZoneInfo

from pacerank.errors import quoted
from pacerank.plan.commitment import ACCOUNT_LENGTH, Commitment, digest
from pacerank.plan.periods import calendar_of


def cap_name(deal_name: str) -> str:
    return f"{deal_name} (daily cap)"


def cap_account(deal_account: str) -> str:
    """The account of a deal's daily cap.

    It is derived from the deal's account, so it follows that through every edit. The `[value]` at
    the end of the account of a value of `each` is kept.
    """
    return digest([deal_account[:ACCOUNT_LENGTH], "daily cap"]) + deal_account[ACCOUNT_LENGTH:]


def daily_cap_of(deal: Commitment, zone: ZoneInfo) -> Commitment:
    return Commitment(
        name=cap_name(deal.name),
        signal=deal.signal,
        where=deal.where,
        when=deal.when,
        at_most=deal.daily_cap,
        count=deal.count,
        flight=deal.flight,
        hard=True,
        paused=deal.paused,
        hours=deal.hours,
        calendar=calendar_of("day", zone),
        each=deal.each,
        of=deal.of,
        cap_of=deal.name,
        inherited_account=cap_account(deal.account),
    )


def with_daily_caps(stated: Iterable[Commitment], zone: ZoneInfo) -> tuple[Commitment, ...]:
    commitments = []
    for commitment in stated:
        if commitment.daily_cap is not None:
            commitments.append(daily_cap_of(commitment, zone))
        commitments.append(commitment)
    return tuple(commitments)


def name_is_taken(deal_name: str) -> str:
    """What is wrong with a `daily_cap` if another commitment has the name that its cap needs."""
    other = quoted(cap_name(deal_name))
    return f"needs the name {other}, which another commitment has; remove or rename that one"
