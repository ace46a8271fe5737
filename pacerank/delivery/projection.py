"""Where the pricing job expects each commitment to end, as it reports that to the workers."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

State: TypeAlias = Literal[
    "on_track", "at_risk", "met", "unreachable", "no_supply", "inactive", "paused"
]
TROUBLED = ("at_risk", "unreachable", "no_supply")
# Epoch seconds, within the range that can be shown as a date.
_Time: TypeAlias = Annotated[float, Meta(ge=0, le=2e11)]


class Obstacle(Struct, omit_defaults=True):
    """What keeps a commitment from its floor, if `sign` is 1, or from its cap, if that is -1.

    `kind` is one of the following. Its type is `str`, so that a later release's job can add more.

    - `supply`: it would fall short even with the pages to itself, and end at `alone`.
    - `no_match`: it would get nothing at all.
    - `unsteered`: it would fall short, but would be kept if prices moved every page, with no
      holdout and no unpriced arm of an experiment.
    - `price`: it needs a price that it is not allowed to have.
    - `max_cost`: the plan's `max_cost` lowers its price.
    - `others`: it conflicts with other commitments. `accounts` has theirs, if they were found.
    - `left_out`: the commitment in `accounts`, which is gated or is a hard cap of 0, keeps its
      items off every page.
    - `margin`: nothing is in its way, but it has little to spare.
    - `history`: traffic cannot be forecast yet.
    """

    kind: str
    sign: int = 1
    accounts: list[str] = []
    alone: float = 0.0


class Projection(Struct, omit_defaults=True):
    """Where a commitment is expected to end. If it will miss a bound, `most` is the best it can do."""

    projected: float
    state: State
    max_price: float | None = None
    most: float | None = None
    observed_ratio: float | None = None  # the events seen for each one predicted
    note: str | None = None
    chance: float | None = None
    # The standard deviation of `projected`, if the price does not change.
    error: float | None = None
    silent: bool = False  # its feedback has stopped
    obstacle: Obstacle | None = None


class LastPage(Struct):
    """When a run of the job last found new pages. If none come by `next_due`, traffic has stopped."""

    time: _Time
    next_due: _Time | None


class JobReport(Struct):
    """What the job found in its last run.

    `projections` are by account. `given_up` estimates the objective that prices have cost this
    period. `due` is when the job meant to run next. `period_sessions` is its forecast of the whole
    period's sessions.
    """

    time: _Time
    due: _Time
    period_start: float
    projections: dict[str, Projection] = {}
    period_sessions: float = 0.0
    sessions: float = 0.0
    given_up: float = 0.0
    solve_seconds: float = 0.0
    gap: float = 0.0  # the solver's bound on how far its answer is from the best
    sample_size: int = 0
    warnings: list[str] = []
    last_kept: dict[str, bool] = {}  # by account, whether the period before was kept
    last_page: LastPage | None = None


class TracePoint(Struct, array_like=True):
    """A moment in a period: by account, what was delivered and the price."""

    time: float
    sessions: float
    commitments: dict[str, tuple[float, float]]
