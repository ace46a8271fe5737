import subprocess
import sys

SIGNALLED_WHILE_IT_WAITS = """
import signal, threading
from pacerank.runtime.process import set_on_signals

stop = threading.Event()
set_on_signals(stop, signal.SIGTERM)
with stop._cond:  # as Event.wait holds it for a moment
    signal.raise_signal(signal.SIGTERM)
stop.wait()
"""


def test_a_signal_that_comes_while_the_event_is_locked_still_stops_the_process():
    subprocess.run([sys.executable, "-c", SIGNALLED_WHILE_IT_WAITS], check=True, timeout=60)
