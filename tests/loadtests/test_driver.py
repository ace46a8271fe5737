import json
import signal
import threading

import pytest

from loadtests.driver import drive
from tests.support.cases import NEWS_PLAN, PAIR


@pytest.mark.long
def test_a_stall_is_charged_to_every_request_that_it_delays(site):
    service = site.serve(NEWS_PLAN)
    (worker,) = service.children("app.server")
    for after, number in ((0.2, signal.SIGSTOP), (1.2, signal.SIGCONT)):
        threading.Timer(after, worker.send_signal, [number]).start()
    result = drive(service.port, "/rank", [json.dumps(PAIR).encode()], 1.5, connections=2, rate=200)
    assert len(result.latencies) == 300 == service.get("status")["sessions"]
    assert (result.latencies > 0.25).sum() > 50  # a closed loop would show two
