"""Where the pricing job expects each commitment to end, as it tells the serving tier."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

State: TypeAlias = Literal[
    "on_track", "at_risk", "met", "unreachable", "no_supply", "inactive", "paused"
]
TROUBLED = ("at_risk", "unreachable", "no_supply")
_Time: TypeAlias = Annotated[float, Meta(ge=0, le=2e11)]  # epoch seconds that have a date


class Obstacle(Struct, omit_defaults=True):
    """What was found in the way of a bound: a floor's if `sign` is 1, and a cap's if it is -1.

    `kind` is one of these. It is a plain text, so that a later job can add to them.

    - `supply`: it would fall short even with the pages to itself, and end at `alone`.
    - `no_match`: it would get nothing at all.
    - `unsteered`: the same, but it would be kept if every page were steered.
    - `price`: it needs a price that it may not have.
    - `max_cost`: the plan's `max_cost` lowers its price.
    - `others`: it is in conflict with the commitments whose `accounts` are given, if they were found.
    - `left_out`: the block list or the gate in `accounts` keeps its items off every page.
    - `margin`: nothing is in its way, but it has little to spare.
    - `history`: traffic cannot be forecast yet.
    """

    kind: str
    sign: int = 1
    accounts: list[str] = []
    alone: float = 0.0


class Projection(Struct, omit_defaults=True):
    """Where a commitment will end, and the nearest it could get to a bound that it will miss."""

    projected: float
    state: State
    max_price: float | None = None
    most: float | None = None
    observed_ratio: float | None = None
    note: str | None = None
    chance: float | None = None
    error: float | None = None  # the standard deviation of `projected`, were the price to stay
    silent: bool = False  # its feedback has stopped
    obstacle: Obstacle | None = None


class LastPage(Struct):
    """The run that last found new pages. With none more by `next_due`, traffic has stopped."""

    time: _Time
    next_due: _Time | None


class JobReport(Struct):
    """The job's last run. `projections` are by account, and `given_up` is the period's, estimated.

    `due` is when the job meant to run next. `period_sessions` is its forecast of the whole period.
    """

    time: _Time
    due: _Time
    period_start: float
    projections: dict[str, Projection] = {}
    period_sessions: float = 0.0
    sessions: float = 0.0
    given_up: float = 0.0
    solve_seconds: float = 0.0
    gap: float = 0.0
    sample_size: int = 0
    warnings: list[str] = []
    last_kept: dict[str, bool] = {}  # by account, of the period before
    last_page: LastPage | None = None


class TracePoint(Struct, array_like=True):
    """A moment in a period: by account, what was delivered and the price."""

    time: float
    sessions: float
    commitments: dict[str, tuple[float, float]]
