"""Find the files behind a path, tell their format, and read their lines."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Literal, cast

from pacerank.errors import InputError, quoted
from pacerank.parsing import encoding_of, undecodable

_ENDINGS = (".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".parquet", ".pq")
# Formats that cannot be read, by their first four bytes.
_FOREIGN = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zX": "compressed with xz",
    b"BZh9": "compressed with bzip2",
}


@dataclass
class Reading:
    """The options for reading files, and what was met while reading them."""

    encoding: str | None = None
    skip_bad_lines: bool = False
    advice: str = " (--skip-bad-lines skips such lines)"  # added to the error for a bad line
    skipped: int = 0  # how many bad lines were skipped
    examples: list[str] = field(default_factory=list)  # the messages of the first few of those
    items: str | None = None  # the path of a table of items
    keep_unknown_items: bool = False  # whether to keep items that this table lacks
    columns: Sequence[tuple[str, str]] = ()  # pairs of our name for a column and the file's
    headers: set[str] = field(default_factory=set)  # the headers of the tables read so far
    page_views: bool = False  # whether a table had a row for each page view
    # Remarks for the user on how the files were read.
    notes: list[str] = field(default_factory=list)

    def afresh(self) -> "Reading":
        """The same way of reading, with nothing read yet."""
        return replace(self, skipped=0, examples=[], headers=set(), notes=[])

    def bad(self, place: str, cause: object, lines: int = 1) -> None:
        """Raise for a bad line, or if such lines are skipped, count it."""
        if not self.skip_bad_lines:
            raise InputError(f"{place}: {cause}{self.advice}") from None
        self.skipped += lines
        if len(self.examples) < 3:
            self.examples.append(f"{place}: {cause}")


@dataclass(frozen=True)
class Source:
    """A file, or with `data`, what standard input held."""

    name: str
    data: bytes | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with open(self.name, "rb") if self.data is None else io.BytesIO(self.data) as stream:
                # Every gzip file begins with these two bytes.
                zipped = stream.read(2) == b"\x1f\x8b"
                stream.seek(0)
                yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if zipped else stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.name}: the gzip data is cut or damaged: {error}") from None
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror or error}") from None

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)

    @property
    def format(self) -> Literal["json", "delimited", "parquet"]:
        if self.head.startswith(b"PAR1"):
            return "parquet"
        if what := _FOREIGN.get(self.head[:4]):
            raise InputError(f"{self.name}: this is {what}; give JSON Lines, CSV or Parquet")
        text = self.head.decode(encoding_of(self.head), errors="replace")
        starts = [line.strip("\ufeff \t")[:1] for line in text.splitlines()[:5]]
        has_json_name = self.name.lower().removesuffix(".gz").endswith(_ENDINGS[:3])
        return (
            "json" if has_json_name or "{" in starts or "".join(starts)[:1] == "[" else "delimited"
        )

    def lines(self, reading: Reading) -> Iterator[str]:
        """Each line, ending in a newline. One that cannot be decoded is bad, and comes out blank."""
        detected = encoding_of(self.head)
        encoding = reading.encoding if reading.encoding and detected == "utf-8" else detected
        with self.open() as stream:
            try:
                text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
                for number, line in enumerate(text, 1):
                    if not line.isascii():
                        line = line.lstrip("\ufeff")
                        # `surrogateescape` turns each undecodable byte b into U+DC00 + b.
                        if stray := [char for char in line if "\udc80" <= char <= "\udcff"]:
                            cause = undecodable(ord(stray[0]) - 0xDC00, encoding)
                            reading.bad(f"{self.name}:{number}", cause)
                            line = "\n"
                    # Some programs end a file with Ctrl-Z, or pad it with zero bytes.
                    yield line.rstrip("\x1a\x00")
            except LookupError:
                raise InputError(f"--encoding: {quoted(encoding)} is not an encoding") from None
            except UnicodeError as error:
                raise InputError(f"{self.name}: not {encoding.upper()} text: {error}") from None


def sources(path: str) -> list[Source]:
    """The file at `path`, the data files under it, or standard input for `-`."""
    if path == "-":
        return [Source("stdin", sys.stdin.buffer.read())]
    root = Path(path)
    if root.is_fifo() or root.is_char_device():
        return [Source(path, root.read_bytes())]
    if not root.is_dir():
        return [Source(path)]
    found = [
        Source(str(file))
        for file in sorted(root.rglob("*"))
        if file.name.lower().removesuffix(".gz").endswith(_ENDINGS)
        # These mark hidden files, Spark's bookkeeping, and Excel's lock files.
        and not any(part.startswith((".", "_", "~$")) for part in file.relative_to(root).parts)
        and file.is_file()
    ]
    if not found:
        raise InputError(f"{path}: no .jsonl, .csv or .parquet files in this folder")
    return found
