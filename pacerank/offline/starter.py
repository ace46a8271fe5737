"""A commented plan that runs, written from a user's own sessions."""

import json
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacerank.files.names import is_bookkeeping
from pacerank.offline.replay import as_learned
from pacerank.offline.starter_learning import likeliest, objective_of, suggested_learning
from pacerank.plan.commitment import BUILT_IN_SIGNALS, EXPOSURE, Commitment
from pacerank.plan.learn import Learn
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface
from pacerank.sessions.table import Table
from pacerank.solver.compile import compile_pages
from pacerank.solver.summary import with_volume

_MOST_GROUPS = 8
_MOST_ATTRIBUTES = 12
_SMALLEST_GROUP = 0.02  # the least share of all items that a listed group has


class _Group(NamedTuple):
    """The items with one value of an attribute."""

    attribute: str
    value: str
    share: float  # its share of all candidates
    gets: float  # what it gets in one period, ranked by the objective alone
    could_get: float  # what it would get if its items always came first


def starter_plan(table: Table, objective: str | None = None) -> str:
    """The YAML text of a plan for these sessions."""
    objective = objective_of(table, objective)
    is_predicted = objective in table.signals
    learn = {} if is_predicted else {objective: suggested_learning(table, objective)}
    signals = sorted({*table.signals, objective} - set(BUILT_IN_SIGNALS))
    promised_signal = (
        likeliest([signal for signal in signals if "propensity" not in signal], ("click", "ctr"))
        or EXPOSURE
    )
    # A signal may be a list with a value for each slot. The page is cut to the shortest list.
    lengths = [
        int(lists.lengths[lists.starts >= 0].min())
        for lists in table.lists.values()
        if (lists.starts >= 0).any()
    ]
    page = Surface(Surface().weights(max(1, min(lengths))) if lengths else None)
    surfaces = table.surfaces.vocabulary if table.surfaces else []
    plan = Plan({objective: 1.0}, page=page, surfaces=dict.fromkeys(surfaces, page), learn=learn)
    table = as_learned(table, plan)
    sessions_a_day = with_volume(plan, replace(table, weights=None)).expected_sessions
    days = len(table) / (sessions_a_day or len(table))
    groups = _groups(table, plan, promised_signal, days)

    lines = [
        f"# A starter plan, from {len(table):,} sessions of {table.items / len(table):.3g} items on average.",
        f"# Signals: {_listed(signals)}. Built in: exposure, impression.",
        f"# Attributes: {_listed(sorted(table.attributes))}.",
        *([f"# Context, for `when`: {_listed(sorted(table.context))}."] if table.context else []),
        "",
        f"objective: {_scalar(objective)}  # what to maximise: a signal, or a mapping of weights",
        *(_learning(objective, learn[objective]) if learn else ()),
        "",
        "# The weight of each slot. `pacerank positions` estimates them from a click log.",
    ]
    if page.positions:
        lines.append(f"positions: {[round(weight, 6) for weight in page.positions]}")
    else:
        lines += [
            "# Left out, slot p weighs 1/log2(p+1) and every item is ranked.",
            "# positions: [1.0, 0.62, 0.45]",
        ]
    if surfaces:
        lines += ["surfaces:  # each may have its own positions and variety"]
        lines += [f"  {_scalar(name)}: {{}}" for name in surfaces]
    lines += [
        "",
        "period: day",
        "timezone: UTC",
        f"expected_sessions: {max(1, round(len(table) / days))}  # in a period: a first guess",
        "",
    ]
    return "\n".join([*lines, *_commitments(groups, promised_signal), ""])


def _learning(signal: str, learn: Learn) -> list[str]:
    keys = (
        ("by", learn.by, "a new item starts from those that are like it in these"),
        ("varying", learn.varying, "these differ from page to page for one item"),
        ("when", learn.when, "each value is an audience, with its own tastes"),
    )
    lines = [f"    {key}: [{_listed(list(names))}]  # {why}" for key, names, why in keys if names]
    return [
        "",
        "# The log has no predictions of it, so they are learned from what readers do.",
        "learn:",
        f"  {_scalar(signal)}:" + ("" if lines else " {}"),
        *lines,
        "receipts: true  # by which a live site reports its readers' events",
    ]


def _groups(table: Table, plan: Plan, signal: str, days: float) -> list[_Group]:
    """The large groups of items, with what each gets of a signal in a day, and the most that it could."""
    large_groups = []
    attributes = sorted(name for name in table.attributes if not is_bookkeeping(name))
    for attribute in attributes[:_MOST_ATTRIBUTES]:
        labels = table.attributes[attribute]
        if attribute in table.signals and len(labels.vocabulary) > 3 * _MOST_GROUPS:
            continue  # it is a count, such as of words, and does not name a kind of item
        shares = np.bincount(labels.codes, minlength=1) / table.items
        for code in np.argsort(-shares, kind="stable")[:_MOST_GROUPS]:
            if (
                _SMALLEST_GROUP <= shares[code] < 1
                and attribute != signal
                and attribute not in plan.objective
            ):
                large_groups.append((attribute, labels.vocabulary[code], float(shares[code])))
    trial_floors = (
        Commitment(str(number), signal, ((of_attribute, (value,)),), at_least=0)
        for number, (of_attribute, value, _) in enumerate(large_groups)
    )
    meters = Meters(replace(plan, commitments=tuple(trial_floors)))
    pages = compile_pages(replace(table, weights=None), meters)

    def delivered(prices: list[float]) -> list[float]:
        totals = pages.totals(np.array(meters.weights(prices))).sum(axis=0)
        return [float(totals[meter]) / days for meter in meters.amount]

    # A group gets the most that it could when it alone has a price, and a huge one (1e12).
    without_prices = delivered([0.0] * len(large_groups))
    return [
        _Group(
            *group,
            without_prices[number],
            delivered([1e12 * (number == other) for other in range(len(large_groups))])[number],
        )
        for number, group in enumerate(large_groups)
    ]


def _commitments(groups: list[_Group], signal: str) -> list[str]:
    """The plan's last lines: a table of the groups, and an example promise to the one that can gain
    most.
    """
    lines = [
        f"# What each large group gets of {_scalar(signal)} in a day, ranked by the objective alone:"
    ]
    for group in groups:
        name = f"{_scalar(group.attribute)}: {_scalar(group.value)}"
        lines.append(
            f"#   {name:<32} {group.share:4.0%} of candidates, gets {_round(group.gets):,}"
            f", could get {_round(group.could_get):,}"
        )
    movable = [group for group in groups if group.could_get > 1.2 * group.gets > 0]
    if not movable:
        return [*(lines if groups else []), "# Add your promises here.", "commitments: []"]
    group = max(movable, key=lambda group: group.could_get / group.gets)
    return [
        *lines,
        "",
        "commitments:",
        "  # An example, a tenth above today. Put your own promises in its place.",
        f"  - name: {_scalar(f'more-{group.value}')}",
        f"    signal: {_scalar(signal)}",
        f"    where: {{{_scalar(group.attribute)}: {_scalar(group.value)}}}",
        f"    at_least: {_round(1.1 * group.gets)}  # or at_most, or both",
    ]


def _round(number: float) -> float:
    rounded = float(f"{number:.4g}")
    return int(rounded) if rounded.is_integer() else rounded


def _listed(names: list[str]) -> str:
    return ", ".join(map(_scalar, names[:30])) or "none"


def _scalar(text: str) -> str:
    """Text as YAML, quoted unless it is a plain word."""
    plain = re.fullmatch(r"[A-Za-z][\w-]*", text) and text.lower() not in ("null", "true", "false")
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())
