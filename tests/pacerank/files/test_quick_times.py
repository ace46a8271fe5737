from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from pacerank.files.quick_times import quick_times
from pacerank.parsing import parse_time

OSLO = ZoneInfo("Europe/Oslo")


@pytest.mark.parametrize(
    "cells",
    [
        [1774425600, 1774425600123, 1774425600123456, 1774425600123456789],
        ["1774425600.25", "1774425600123"],
        [1774425600.25, 1774425601.0],
        ["2026-03-25T08:00:00Z", "2026-03-25 08:00:00.123456+05:30", "2026-03-25 08:00:00 UTC"],
        ["2026-03-25T08:00:00", "2026-07-25 08:00:00.5"],
    ],
)
def test_a_column_of_times_is_parsed_as_each_of_its_cells_would_be(cells):
    assert quick_times(pa.array(cells), OSLO).tolist() == [parse_time(c, OSLO) for c in cells]


@pytest.mark.parametrize(
    "cell", ["2026-03-29 02:30:00", "2026-02-30 08:00:00", "20260325080000", "25/03/2026", ""]
)
def test_any_other_spelling_is_left_to_the_parser(cell):
    assert quick_times(pa.array([cell]), OSLO) is None
