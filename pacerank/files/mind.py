"""The two tables of the MIND news dataset, which come with tabs between their cells and no header."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from pacerank.files.source import Reading

# A line of behaviours has a number, a reader, a time, the reader's history, and the items shown.
# Each item shown has a label for its click, except in the test set.
_BEHAVIOUR = r"\d+\t[^\t]*\t[^\t]*\d:\d\d[^\t]*\t[^\t]*\t(?:{0})(?: (?:{0}))* *\r?\n?"
_LABELLED = re.compile(_BEHAVIOUR.format(r"[^\t ]+-[01]"))
_UNLABELLED = re.compile(_BEHAVIOUR.format(r"N\d+"))
_HEADER = ["session_id", "reader", "time", "", "id"]
# A line of news has an id and seven more cells.
_NEWS = re.compile(r"[A-Za-z]*\d+(\t[^\t]*){7}")
# A time as MIND writes it, such as 11/15/2019 8:55:22 AM.
_MONTH_FIRST = re.compile(r"\t(\d\d?)/(\d\d?)/(\d{4}) (\d\d?)(:\d\d(?::\d\d)?) ([AP])M\t")


class Known(NamedTuple):
    """A table's header, or None if it is not MIND's, and its lines. A column with no name is not read."""

    header: list[str] | None
    lines: Iterator[str]


def as_news(lines: Iterator[str]) -> Known:
    """Recognise MIND's table of news by its first line."""
    first = next(lines, "")
    header = ["id", "category", "subcategory", *[""] * 5] if _NEWS.fullmatch(first) else None
    return Known(header, chain([first], lines))


def as_behaviours(lines: Iterator[str], reading: Reading) -> Known:
    """Recognise MIND's table of behaviours by its first row.

    It may have any header or none, and commas in place of tabs.
    """
    head = list(islice(lines, 2))
    mark = "\t" if "\t" in "".join(head) else ","
    rows = [line.replace(mark, "\t") for line in head]
    if len(rows) == 2 and _is_header(rows[0], reading) and re.search(r"[\t ]N\d+\S*\s*$", rows[1]):
        names = [name.strip() for name in rows.pop(0).split("\t")]
    else:
        names = []
    if not rows or not (_LABELLED.fullmatch(rows[0]) or _UNLABELLED.fullmatch(rows[0])):
        return Known(None, chain(head, lines))
    if _UNLABELLED.fullmatch(rows[0]):
        reading.notes.append(
            "This log has no labels, like MIND's test set: it says what was shown, but not what was "
            "clicked. MIND's training and validation sets have labels."
        )
    reading.headers.update(names)
    rest = (line.replace(mark, "\t") for line in lines)
    # A blank line replaces the header, so that lines keep their numbers.
    blank = ["\n"] if names else []
    return Known(_HEADER, (_MONTH_FIRST.sub(_iso, line, 1) for line in chain(blank, rows, rest)))


def _is_header(line: str, reading: Reading) -> bool:
    """Whether a line is a header for MIND's behaviours.

    It must have five names, with the history in the fourth, and `--column` must not give any of
    them another use.
    """
    names = [name.strip().lower() for name in line.split("\t")]
    if len(names) != len(_HEADER) or "hist" not in names[3]:
        return False
    return all((ours, theirs.lower()) in zip(_HEADER, names) for ours, theirs in reading.columns)


def _iso(time: re.Match[str]) -> str:
    month, day, year, hour, rest, half = time.groups()
    return f"\t{year}-{month:0>2}-{day:0>2}T{int(hour) % 12 + 12 * (half == 'P'):02}{rest}\t"
