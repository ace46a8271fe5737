"""Rank pages by objective plus priced commitments, and find the prices.

>>> from pacerank import Plan, Ranker
>>> ranker = Ranker(Plan.parse("objective: dwell"))
>>> items = [{"id": "a", "signals": {"dwell": 3}}, {"id": "b", "signals": {"dwell": 9}}]
>>> ranker.rank({"items": items}).ranking
['b', 'a']
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pacerank.client.clients import AsyncClient, Client
    from pacerank.errors import InputError
    from pacerank.offline.solve import solve
    from pacerank.plan.plan import Plan
    from pacerank.ranking.ranker import Ranker, Ranking
    from pacerank.solver.hindsight import Solution

__all__ = ["AsyncClient", "Client", "InputError", "Plan", "Ranker", "Ranking", "Solution", "solve"]

# The module of each exported name. It is loaded on first use, so that a program which only ranks
# does not wait for the solver to load.
_HOMES = {
    "AsyncClient": "client.clients",
    "Client": "client.clients",
    "InputError": "errors",
    "Plan": "plan.plan",
    "Ranker": "ranking.ranker",
    "Ranking": "ranking.ranker",
    "Solution": "solver.hindsight",
    "solve": "offline.solve",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pacerank' has no attribute {name!r}")
        return getattr(import_module(f"pacerank.{_HOMES[name]}"), name)
