import logging

import pytest

from pacerank.errors import StoreError
from pacerank.runtime.faults import Faults


def test_each_cause_is_logged_once_and_so_is_the_recovery(caplog):
    caplog.set_level(logging.INFO, "pacerank")
    faults = Faults()
    for error in (KeyError("a"), StoreError("it is away"), KeyError("a")):
        with faults.guard("sample"):
            raise error
    with faults.guard("ledger"):
        pass
    assert faults.current == {"sample": "KeyError: 'a'"}
    for _ in range(2):
        with faults.guard("sample"):
            pass
    assert faults.current == {}
    faults.note("sample", KeyError("a"))
    assert [(record.message, bool(record.exc_info)) for record in caplog.records] == [
        ("sample is broken: KeyError: 'a'", True),
        ("sample is broken: it is away", False),
        ("sample works again", False),
        ("sample is broken: KeyError: 'a'", True),
    ]


def test_a_cause_that_keeps_changing_does_not_flood_the_log(caplog):
    faults = Faults()
    for number in range(100):
        faults.note("caps", ValueError(number))
    assert len(caplog.records) == 20
    assert faults.current == {"caps": "ValueError: 99"}


def test_a_cause_is_one_short_line_that_can_be_stored(caplog):
    caplog.set_level(
        "CRITICAL", "pacerank"
    )  # pytest-xdist cannot pass on a log with a lone surrogate
    faults = Faults()
    faults.note("events", ValueError("a\n\ud800 " + "b" * 1000))
    assert faults.current["events"] == "ValueError: a ? ".ljust(300, "b")


def test_a_request_to_stop_is_not_swallowed():
    with pytest.raises(KeyboardInterrupt), Faults().guard("caps"):
        raise KeyboardInterrupt
