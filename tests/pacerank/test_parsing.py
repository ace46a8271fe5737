import pytest

from pacerank.parsing import parse_time


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-25T14:30:00Z",
        "2026-03-25 15:30:00+01:00",
        "2026-03-25 14:30:00 UTC",
        "2026/3/25 14:30",
        "25.03.2026 14:30",
        "3/25/2026 2:30:00 PM",
        "Wed, 25 Mar 2026 14:30:00 GMT",
        "March 25, 2026 14:30",
        "20260325T143000Z",
        "20260325143000",
        1774449000,
        "1774449000000",
        1.774449e18,
    ],
)
def test_a_time_is_parsed_in_many_spellings(written):
    assert parse_time(written) == 1774449000
