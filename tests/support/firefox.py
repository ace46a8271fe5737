"""A stock Firefox, which Playwright cannot drive, through its own Marionette protocol."""

import json
import signal
import socket

from tests.support.processes import Process, clean_environment, eventually, free_port, skip_without


class Firefox:
    def __init__(self, folder):
        program = skip_without("firefox-esr")
        port = free_port()
        # With no names to look up, it reaches nothing but loopback.
        preferences = {"marionette.port": port, "network.dns.disabled": True}
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in preferences.items())
        (folder / "user.js").write_text("\n".join(lines))
        command = [program, "--headless", "--marionette", "--no-remote", "--profile", folder]
        self._process = Process(command, folder / "log", clean_environment(HOME=folder))
        self._port = port

    def __enter__(self):
        try:
            self._socket = eventually(self._connect, 120)
            self._replies = self._socket.makefile("rb")
            self._read()  # its greeting
            self.call("NewSession")
            self.call("SetTimeouts", script=120_000)
        except BaseException:
            self._process.stop(signal.SIGKILL)
            raise
        return self

    def __exit__(self, *error):
        self._replies.close()
        self._socket.close()
        self._process.stop()

    def call(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._socket.sendall(b"%d:%s" % (len(message), message))
        _, _, error, result = self._read()
        assert not error, error
        return result

    def _connect(self):
        try:
            return socket.create_connection(("127.0.0.1", self._port), timeout=180)
        except ConnectionRefusedError:
            return None

    def _read(self):
        length = b""
        while (byte := self._replies.read(1)) != b":":
            assert byte, "Firefox closed the connection"
            length += byte
        return json.loads(self._replies.read(int(length)))
