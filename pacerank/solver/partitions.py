"""Traffic in several files, each compiled where it is read.

On a Dask cluster a partition stays on its worker, and a pass moves only gains and sums. If a worker
dies, Dask reads its partitions again on another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.errors import InputError, quoted
from pacerank.files.sessions import read_files
from pacerank.files.source import Reading, Source
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Surface
from pacerank.sessions.matching import values_of
from pacerank.solver.arms import Ways
from pacerank.solver.cluster import Runner
from pacerank.solver.compile import compile_pages
from pacerank.solver.pages import BLOCKS, Curves, Pages, Timetable
from pacerank.solver.summary import Summary
from pacerank.solver.unsteered import table_within_rooms

T = TypeVar("T")


class About(NamedTuple):
    """What the calling process knows of a partition. `ends` are the ids of its first and last session."""

    name: str
    sessions: int
    summary: Summary
    ends: list[object]
    reading: Reading  # how the file was read, and what was skipped in it


class _Loaded(NamedTuple):
    pages: Pages
    about: About


class Part(NamedTuple):
    """One partition: its compiled pages, wherever they are, and what is known of it here."""

    loaded: Any  # a `_Loaded`, or a future of one
    about: About


def load_parts(
    runner: Runner,
    paths: Sequence[str],
    plan: Plan,
    reading: Reading,
    timed: bool,
    blocks: int,
    unreadable: dict[str, str] | None = None,
) -> list[Part]:
    """Read each file on a worker, into `blocks` blocks.

    Given `unreadable`, a bad file is noted there with its cause, and the rest are read.

    With `timed`, a flight counts only in the sessions whose time it holds.
    """
    loaded = [runner.submit(_load, path, _Box(plan), reading, timed, blocks) for path in paths]
    parts = []
    abouts = runner.gather([runner.submit(_about, future) for future in loaded])
    for path, future, about in zip(paths, loaded, abouts):
        if isinstance(about, About):
            if about.sessions:
                parts.append(Part(future, about))
        elif unreadable is None:
            raise InputError(about)
        else:
            unreadable[path] = about
    return parts


def written_out_on(runner: Runner, paths: Sequence[str], plan: Plan, reading: Reading) -> Plan:
    """The plan with the values of `each` that the files have. This reads them an extra time."""
    tasks = [runner.submit(_values, path, _Box(plan), reading) for path in paths if plan.families]
    found = runner.gather(tasks) if tasks else []
    values = {
        family.name: [value for in_file in found for value in in_file.get(family.name, ())]
        for family in plan.families
    }
    return plan.written_out(values)


def blocks_for(files: int) -> int:
    return max(1, BLOCKS // files)


def refuse_split_sessions(parts: Sequence[Part]) -> None:
    """Catch a table that was cut by its number of rows, through the middle of a session."""
    for one, other in zip(parts, parts[1:]):
        if one.about.ends[1] is not None and one.about.ends[1] == other.about.ends[0]:
            raise InputError(
                f"the session {quoted(one.about.ends[1])} is in both {one.about.name} and "
                f"{other.about.name}; on a cluster, each session must be in one file"
            )


@dataclass(frozen=True)
class Partitions:
    """`Traffic` that is spread over partitions. Each method asks all of them and joins the answers."""

    runner: Runner
    parts: Sequence[Part]

    def __len__(self) -> int:
        return sum(part.about.sessions for part in self.parts)

    def totals(self, gains: Floats) -> Floats:
        return np.concatenate(self._each("totals", gains))

    def curves(self, gains: Floats, meters: Ints, levels: Floats) -> Curves:
        amounts, squares = zip(*self._each("curves", gains, meters, levels))
        return Curves(np.concatenate(amounts), np.sum(squares, axis=0))

    def timetable(self, counters: Ints, cycle: float, shift: float, bins: int) -> Timetable:
        """The sessions by their time within a cycle, such as the hour of the day."""
        sessions, counted, sampled = zip(*self._each("timetable", counters, cycle, shift, bins))
        return Timetable(np.concatenate(sessions), np.sum(counted, axis=0), np.concatenate(sampled))

    def moments(self) -> Floats:
        return self._moments

    def block_times(self) -> Floats:
        return self._block_times

    def thinned(self, stride: int) -> "Partitions":
        return replace(
            self,
            parts=[
                Part(
                    self.runner.submit(_thin, part.loaded, stride),
                    part.about._replace(sessions=part.about.sessions // stride),
                )
                for part in self.parts
            ],
        )

    def seeing(self, surfaces: Sequence[Surface]) -> "Partitions":
        """The same traffic, with these surfaces' chances that each slot is seen."""
        submit = self.runner.submit
        seen = _Box(surfaces)
        parts = [part._replace(loaded=submit(_see, part.loaded, seen)) for part in self.parts]
        return replace(self, parts=parts)

    def ranked_in(self, ways: Ways) -> "Partitions":
        """The same traffic, ranked in these ways, which stand for the arms of an experiment."""
        submit = self.runner.submit
        boxed = _Box(ways)
        parts = [part._replace(loaded=submit(_rank_in, part.loaded, boxed)) for part in self.parts]
        return replace(self, parts=parts)

    def within_rooms(self, meters: Meters, reading: Reading, rooms: Floats) -> Floats:
        """Each meter's total from the pages that no price moves, within the hard caps.

        `rooms` has what is left of each commitment's hard cap. The files are read again, in turn,
        since each gets what the others left.
        """
        plan = _Box(meters.plan)
        totals = np.zeros(len(meters))
        for part in self.parts:
            left = rooms - totals[meters.amount]
            task = self.runner.submit(_file_within_rooms, part.about.name, plan, reading, left)
            totals += self.runner.gather([task])[0]
        return totals

    @cached_property
    def _moments(self) -> Floats:
        return np.asarray(np.sum(self._each("moments"), axis=0))

    @cached_property
    def _block_times(self) -> Floats:
        return np.concatenate(self._each("block_times"))

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        submit = self.runner.submit
        return self.runner.gather(
            [submit(_call, part.loaded, method, *arguments) for part in self.parts]
        )


@dataclass
class _Box(Generic[T]):
    """Keeps Dask from looking for tasks inside a value."""

    value: T


def _load(path: str, plan: _Box[Plan], reading: Reading, timed: bool, blocks: int) -> _Loaded | str:
    """Read and compile one file. If it is bad, return the message that says why."""
    meters = Meters(plan.value)
    reading = reading.afresh()
    try:
        table = read_files([Source(path)], meters.plan, reading)
    except (InputError, OSError) as error:
        return str(error)
    ends = table.session_ids.take([0, len(table) - 1]).tolist() if len(table) else []
    about = About(path, len(table), Summary.of(table), ends, reading)
    return _Loaded(compile_pages(table, meters, timed).in_blocks(blocks), about)


def _values(path: str, plan: _Box[Plan], reading: Reading) -> dict[str, list[str]]:
    try:
        return values_of(read_files([Source(path)], plan.value, reading.afresh()), plan.value)
    except (InputError, OSError):
        return {}  # `_load` will report the error


def _file_within_rooms(path: str, plan: _Box[Plan], reading: Reading, rooms: Floats) -> Floats:
    table = read_files([Source(path)], plan.value, reading.afresh())
    return table_within_rooms(table, Meters(plan.value), True, rooms)


def _about(loaded: _Loaded | str) -> About | str:
    return loaded if isinstance(loaded, str) else loaded.about


def _thin(loaded: _Loaded, stride: int) -> _Loaded:
    return loaded._replace(pages=loaded.pages.thinned(stride))


def _see(loaded: _Loaded, surfaces: _Box[Sequence[Surface]]) -> _Loaded:
    return loaded._replace(pages=loaded.pages.seeing(surfaces.value))


def _rank_in(loaded: _Loaded, ways: _Box[Ways]) -> _Loaded:
    return loaded._replace(pages=loaded.pages.ranked_in(ways.value))


def _call(loaded: _Loaded, method: str, *arguments: Any) -> Any:
    return getattr(loaded.pages, method)(*arguments)
