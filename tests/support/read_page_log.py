"""Read a page log as another program would: with gzip and json alone."""

import gzip
import json


def records_in(folder, kind=None):
    """The last write may be under way, and is then passed over."""
    records = []
    for path in sorted(folder.glob("pages-*.jsonl.gz")):
        try:
            with gzip.open(path, "rt", encoding="utf-8") as lines:
                for line in lines:
                    records.append(json.loads(line))
        except EOFError:
            pass
    return [record for record in records if kind in (None, record["type"])]
