"""Decide which columns of a table are signals, attributes, context or outcomes, and which are reserved."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from pacerank.errors import InputError, nearest
from pacerank.files.cells import Cells, Signal
from pacerank.files.frame import Chooser, Frame, find_header
from pacerank.files.names import plain
from pacerank.plan.commitment import CLICK
from pacerank.plan.plan import Plan

SESSION = ("session_id", "session", "request_id")
ITEM = ("id", "item_id")
TIME = ("time", "timestamp")
WEIGHT = "session_weight"  # how many sessions this one stands for
CLICKED = "clicked"  # this column is the outcome of `click`, unless the plan uses its name
# The columns with a fixed meaning, each with the names that it goes by.
RESERVED = (
    SESSION,
    ITEM,
    TIME,
    ("surface",),
    ("slots",),
    ("first_slot",),
    ("max_views",),
    ("reader",),
    ("pin",),
    (WEIGHT,),
)
# A header such as `signals.dwell` states its role. Each prefix is also a field of `Roles`.
_PREFIXES = ("signals", "lists", "attributes", "context", "outcomes")


@dataclass
class Roles:
    """The header of each signal, attribute, context key and outcome.

    `lists` has the columns of per-slot lists, which a signal may have beside its column of numbers.
    """

    signals: dict[str, str] = field(default_factory=dict)
    lists: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, str] = field(default_factory=dict)
    context: dict[str, str] = field(default_factory=dict)
    outcomes: dict[str, str] = field(default_factory=dict)

    def leave_out(self, *headers: str) -> None:
        for role in vars(self).values():
            for name in [name for name, header in role.items() if header in headers]:
                del role[name]


def _planned(headers: list[str], plan: Plan) -> Roles:
    """The columns that the plan names, by role.

    For a name that has no column, the nearest header is read too, so that a message can offer it.
    """
    parts = {header: header.partition(".") for header in headers}
    outcomes = {
        name: header
        for header, (prefix, _, name) in parts.items()
        if plain(prefix) == "outcomes" and name
    }
    if CLICKED not in (*plan.signals, *plan.attributes) and (
        clicked := find_header(headers, [CLICKED])
    ):
        outcomes.setdefault(CLICK, clicked)
    headers = [header for header in headers if header not in outcomes.values()]
    roles = Roles(
        outcomes={
            find_header(plan.signals, [name]) or name: header for name, header in outcomes.items()
        }
    )
    wanted = (plan.signals, plan.signals, plan.attributes, plan.context_keys - {"surface"})
    for prefix, names in zip(_PREFIXES, wanted):
        for name in names:
            spellings = [f"{prefix}.{name}"] + [name] * (prefix != "lists")
            if header := find_header(headers, spellings):
                getattr(roles, prefix)[name] = header
            elif prefix != "lists" and (near := nearest(name, set(headers) - {*SESSION, *ITEM})):
                getattr(roles, prefix)[near] = near
    return roles


def _inferred(frame: Frame) -> Roles:
    """Guess each column's role, with no plan.

    Columns of numbers are signals, and the rest attributes. Whole numbers may be either.
    """
    roles = Roles()
    reserved = {frame.find(*names) for names in RESERVED}
    for header in frame.table.column_names:
        if header in reserved or not plain(header):
            continue
        prefix, _, name = header.partition(".")
        prefix = "outcomes" if plain(prefix) == "outcomes" else prefix
        if name and prefix in _PREFIXES:
            getattr(roles, prefix)[name] = header
            continue
        if plain(header) == CLICKED:
            roles.outcomes.setdefault(CLICK, header)
            continue
        is_identifier = re.fullmatch(r"[a-z]\w*", header)
        name = header if is_identifier else re.sub(r"\W+", "_", header.strip().lower()).strip("_")
        # Read the first rows as a signal. The column is numeric if more cells pass than fail.
        trial = Cells(replace(frame, table=frame.table.slice(0, 2_000)))
        try:
            signal = trial.signal(header)
        except InputError:
            signal = Signal(np.zeros(0), np.zeros(0, dtype=bool))
        numeric = signal.present.sum() > sum(len(fault.rows) for fault in trial.faults)
        whole = not signal.lists and (signal.numbers == np.round(signal.numbers)).all()
        if numeric and not (whole and trial.faults):
            roles.signals[name] = header
        if (whole or not numeric) and not pa.types.is_struct(trial.column(header).type):
            roles.attributes[name] = header
    return roles


def chooser(plan: Plan | None) -> Chooser:
    """A function that picks the headers to read: the reserved ones and those that the plan names.

    With no plan it picks all.
    """

    def choose(headers: list[str]) -> list[str]:
        if plan is None:
            return headers
        reserved = [header for names in RESERVED if (header := find_header(headers, names))]
        return reserved + [
            planned for role in vars(_planned(headers, plan)).values() for planned in role.values()
        ]

    return choose


def roles_of(frame: Frame, plan: Plan | None) -> Roles:
    return _planned(frame.table.column_names, plan) if plan else _inferred(frame)
