"""The stores that earlier releases wrote, as `tests/promises` keeps them."""

import json
from base64 import b64decode
from pathlib import Path

PROMISES = Path(__file__).parents[1] / "promises"


def load_store(client, namespace, name):
    """Write the dump in the file `name` into a namespace. Returns the time at which it was taken.

    A dump's commands have a key without its namespace, and arguments in base64. The members of an
    index are whole keys, so they are moved from the dump's namespace to this one. Nothing expires.
    """
    dump = json.loads((PROMISES / name).read_text())
    old, new = (f"{{{each}}}:".encode() for each in (dump.get("namespace", namespace), namespace))
    for command, key, *words in dump["commands"]:
        arguments = [
            new + word.removeprefix(old) if word.startswith(old) else word
            for word in map(b64decode, words)
        ]
        client.execute_command(command, new + key.encode(), *arguments)
    return dump["time"]
