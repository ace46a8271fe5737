"""`pacerank serve`: run the service."""

import argparse
import os
import signal
import threading

from app.settings import AppSettings
from pacerank.errors import InputError
from pacerank.runtime.process import set_on_signals
from pacerank_cli.output import note
from pacerank_cli.settings import TOKEN_FILE, ServeSettings
from pricing_job.settings import JobSettings


def run(arguments: argparse.Namespace) -> None:
    flags = vars(arguments)
    serve = ServeSettings.read(flags)
    app = AppSettings.read(flags)
    job = JobSettings.read(flags)
    require_posix()
    from pacerank_cli.supervisor import Supervisor

    stop = stop_on_signals()
    with Supervisor(serve, app, job) as supervisor:
        note(f"pacerank is serving on {supervisor.url}; the console is at {supervisor.url}/console")
        if supervisor.folder and not app.admin_token:
            note(f"The admin token is in {supervisor.folder.path / TOKEN_FILE}")
        elif not (app.admins or app.viewer_token):
            note("The admin routes are off, since PACERANK_ADMIN_TOKEN is not set")
        if serve.wait_for_plan and not app.plan:
            note("If the store has no plan yet, give it one with `pacerank apply PLAN`")
        while not stop.wait(0.1):
            supervisor.tend()


def require_posix() -> None:
    if os.name != "posix":
        raise InputError("serving needs Linux or macOS; use WSL or the container, with --redis-url")


def stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        # Under nohup, SIGHUP stays ignored.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            set_on_signals(stop, number)
    return stop
