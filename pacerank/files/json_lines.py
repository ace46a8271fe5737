"""Read records from JSON Lines, or from a JSON array or objects that span several lines."""

import json
import re
from collections.abc import Iterator

from pacerank.errors import InputError
from pacerank.files.source import Reading, Source

_BETWEEN = re.compile(r"[\s,\]]*")  # what may follow a record in an array


def records(source: Source, reading: Reading) -> Iterator[tuple[str, bytes]]:
    """The place, as `file:line`, and the text of each record."""
    lines = source.lines(reading)
    first = True
    for number, line in enumerate(lines, 1):
        if not (text := line.strip()):
            continue
        if first and (text.startswith("[") or text == "{"):
            yield from _spread_out(source.name, number, "".join([line, *lines]))
        else:
            yield f"{source.name}:{number}", text.removesuffix(",").encode()
        first = False


def _spread_out(name: str, line: int, text: str) -> Iterator[tuple[str, bytes]]:
    """Like `records`, for an array or for objects that span lines. `text` begins at this `line`."""
    decoder = json.JSONDecoder()
    first_line = line
    counted = 0
    position = text.index("[") + 1 if text.lstrip().startswith("[") else 0
    while (gap := _BETWEEN.match(text, position)) and (start := gap.end()) < len(text):
        line = line + text.count("\n", counted, start)
        counted = start
        try:
            _, position = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            place = f"{name}:{first_line + error.lineno - 1}"
            raise InputError(f"{place}: not JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{name}:{line}: nested too deeply, or too long a number") from None
        yield f"{name}:{line}", text[start:position].encode()
