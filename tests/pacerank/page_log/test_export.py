"""`pacerank export`, on logs that are written here."""

import csv
import fcntl
import gzip
import random
import shutil
from collections import Counter
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pacerank.delivery.spreadsheet import table_csv
from pacerank.page_log import batches, join, reader
from pacerank.page_log import export as exporting
from pacerank.plan.periods import DAY
from tests.support.write_page_log import START, event, page, write_log


@pytest.fixture
def export(cli, tmp_path):
    """Returns the rows and the command's result."""

    def run(*words):
        result = cli("export", *words, "--out", tmp_path / "out.parquet")
        return pq.read_table(tmp_path / "out.parquet").to_pylist(), result

    return run


@pytest.fixture
def small_steps(monkeypatch):
    """So that a small log takes many batches and windows."""
    monkeypatch.setattr(reader, "_BLOCK", 300)
    monkeypatch.setattr(batches, "BATCH_BYTES", 300)
    monkeypatch.setattr(batches, "usable_cores", lambda: 1)
    monkeypatch.setattr(exporting, "WINDOW_BYTES", 2_000)
    monkeypatch.setattr(join, "_EVENTS_AT_A_TIME", 3)


def test_a_row_has_its_page_its_item_and_its_events(export, tmp_path):
    items = [
        {"id": "a", "signals": {"click": 0.1}, "attributes": {"topic": "sport"}},
        {"id": 7, "signals": {"click": 0.2}, "pin": 4},
        {"id": "c", "signals": {"click": 0.3}},
    ]
    logged = page(
        0,
        items,
        [1, 0],
        first_slot=4,
        surface="home",
        context={"device": "phone"},
        experiment="first",
        arm="shuffled",
        commitments=[["sale"], [], []],
        learned={"click": [0.15, None, 0.35]},
        left_out=[None, None, "capped"],
        propensity=[0.5, 1, None],
    )
    events = [event(logged, slot=5), event(logged, slot=5), event(logged, "dwell", 12.5, item="7")]
    rows, result = export(write_log(tmp_path / "a", [logged, *events]).parent)
    assert rows[0] == {
        "page_id": logged["page_id"],
        "time": datetime.fromtimestamp(START, UTC),
        "surface": "home",
        "experiment": "first",
        "arm": "shuffled",
        "holdout": False,
        "prices_version": 1,
        "slots": None,
        "first_slot": 4,
        "max_views": None,
        "context.device": "phone",
        "id": "a",
        "pin": None,
        "attributes.topic": "sport",
        "signals.click": 0.1,
        "learned.click": 0.15,
        "slot": 5,
        "left_out": None,
        "propensity": 0.5,
        "commitments": ["sale"],
        "events.click": 2,
        "events.dwell": 0,
    }
    fields = ("id", "pin", "slot", "left_out", "propensity", "events.dwell")
    assert [[row[field] for field in fields] for row in rows[1:]] == [
        ["7", 4, 4, None, 1, 12.5],
        ["c", None, None, "capped", None, 0],
    ]
    assert (result["pages"], result["rows"], result["warnings"]) == (1, 3, [])
    assert pq.read_schema(tmp_path / "out.parquet").field("page_id").type == pa.string()


def test_columns_give_the_same_rows_as_items(export, tmp_path):
    items = [{"id": n, "signals": {"click": n / 4}, "attributes": {"k": f"v{n}"}} for n in (1, 2)]
    as_columns = page(0, items)
    del as_columns["items"]
    as_columns["columns"] = {
        "id": [1, 2],
        "signals": {"click": [0.25, 0.5]},
        "attributes": {"k": ["v1", "v2"]},
    }
    rows, _ = export(write_log(tmp_path / "a", [page(0, items)]))
    assert export(write_log(tmp_path / "b", [as_columns]))[0] == rows


def test_events_find_their_rows_across_hosts_and_windows(export, tmp_path, small_steps):
    rng = random.Random(0)
    logs = [[], [], []]
    expected = Counter()
    slots = {}
    for number in range(60):
        ids = [f"i{n}" for n in rng.sample(range(9), rng.randint(0, 5))]
        order = rng.sample(range(len(ids)), min(len(ids), 3))
        logged = page(number, ids, order, time=START + number // 4)
        rng.choice(logs).append(logged)
        slots |= {(logged["page_id"], item): None for item in ids}
        for slot, place in enumerate(order, 1):
            slots[logged["page_id"], ids[place]] = slot
            for _ in range(rng.randint(0, 2)):
                signal = rng.choice(["click", "dwell"])
                value = rng.randint(1, 9)
                about = rng.choice([{"slot": slot}, {"item": ids[place]}])
                log = rng.choice(logs)
                log.insert(rng.randint(0, len(log)), event(logged, signal, value, **about))
                expected[logged["page_id"], ids[place], signal] += value
    rows, result = export(
        *(write_log(tmp_path / f"h{n}", log).parent for n, log in enumerate(logs))
    )
    assert pq.read_metadata(tmp_path / "out.parquet").num_row_groups > 5
    assert len(rows) == len(slots)
    assert {(row["page_id"], row["id"]): row["slot"] for row in rows} == slots
    for row in rows:
        for signal in ("click", "dwell"):
            assert row[f"events.{signal}"] == expected[row["page_id"], row["id"], signal]
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)
    assert result["warnings"] == []


def test_a_folder_given_twice_and_copies_of_a_file_count_once(export, tmp_path):
    logged = page(0, ["a"])
    early = write_log(tmp_path / "a", [logged], ended=False).read_bytes()
    path = write_log(tmp_path / "a", [logged, event(logged, slot=1)])
    shutil.copytree(path.parent, tmp_path / "b")
    shutil.copy(path, tmp_path / "b" / "pages-again.jsonl.gz")
    (tmp_path / "b" / "pages-zipped-anew.jsonl.gz").write_bytes(
        gzip.compress(gzip.decompress(path.read_bytes()))
    )
    (tmp_path / "c").mkdir()
    (tmp_path / "c" / path.name).write_bytes(early)
    rows, result = export(tmp_path / "c", path.parent, path.parent, tmp_path / "b", tmp_path)
    assert [row["events.click"] for row in rows] == [1]
    assert (result["files"], result["warnings"]) == (1, [])


def test_two_files_of_one_writer_with_the_same_events_both_count(export, tmp_path):
    logged = page(0, ["a"])
    write_log(tmp_path / "a", [logged])
    for number in (2, 3):
        write_log(tmp_path / "a", [event(logged, slot=1)], number)
    assert export(tmp_path / "a")[0][0]["events.click"] == 2


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--to", "2027-01-15"], ["0a", "0b", "1a", "1b"]),
        (["--from", "2027-01-16"], ["2a", "2b"]),
        (["--from", f"{START}.5", "--to", "2027-01-15T09:00Z"], ["1a", "1b"]),
        (["--item", "b", "--to", f"{START}.5"], ["0b"]),
        (["--commitment", "sale"], ["1a"]),
        (
            ["--item", "a", "--item", "z", "--page", page(2, [], time=START + DAY)["page_id"]],
            ["2a"],
        ),
    ],
)
def test_a_filtered_export_keeps_the_late_events_of_its_pages(export, tmp_path, flags, expected):
    times = [START + 0.25, START + 0.75, START + DAY]
    pages = [page(n, ["a", "b"], time=time, prices_version=n) for n, time in enumerate(times)]
    pages[1]["commitments"] = [["other", "sale"], ["other"]]
    late = [event(p, item=item, time=p["time"] + 2 * DAY) for p in pages for item in "ab"]
    rows, result = export(write_log(tmp_path / "a", pages), write_log(tmp_path / "b", late), *flags)
    assert [f"{row['prices_version']}{row['id']}" for row in rows] == expected
    assert {row["events.click"] for row in rows} == {1}
    assert result["warnings"] == []


def test_an_export_with_no_rows_has_its_header(export, cli, tmp_path):
    path = write_log(tmp_path / "a", [])
    rows, result = export(path)
    assert (rows, result["warnings"]) == ([], ["No logged page has a row that matches."])
    cli("export", path, "--out", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith('"page_id","time"')


def test_a_file_is_read_up_to_wherever_it_was_cut(tmp_path):
    path = write_log(tmp_path / "a", [page(n, ["a"]) for n in range(2)], ended=False)
    whole = path.read_bytes()
    counts = []
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        losses = reader.Losses()
        (found,) = reader.log_files([str(path.parent)])
        pages, _ = reader.records(b"".join(reader.blocks(found, losses)), losses)
        counts.append(len(pages))
        assert (losses.cut_files, losses.unreadable_records) == ([str(path)], 0)
    assert counts == sorted(counts)
    assert {*counts} == {0, 1, 2}


def test_what_is_missing_is_reported(export, tmp_path):
    logged = page(0, ["a"])
    gap = {
        "type": "gap",
        "start": START,
        "end": START + 9,
        "pages": 3,
        "events": 4,
        "cause": "full",
    }
    strays = [
        event(page(1, []), slot=1),
        event(logged, slot=2),
        event(logged, item="z"),
        event(logged),
    ]
    damaged = [page(2, ["a"], [5]), {"type": "event"}, {"type": "of a later release"}]
    cut = write_log(tmp_path / "a", [logged, gap, *strays, *damaged], ended=False, share=0.25)
    with write_log(tmp_path / "a", [], 2, ended=False).open() as live:
        fcntl.flock(live, fcntl.LOCK_EX)
        rows, result = export(tmp_path / "a")
    assert [row["events.click"] for row in rows] == [0]
    assert result["losses"]["cut_files"] == [str(cut)]
    text = " ".join(result["warnings"])
    for words in (
        "gap from 2027-01-15T08:00:00+00:00 to 2027-01-15T08:00:09+00:00: 3 pages and 4 events",
        "read up to the cut",
        "as they stand: 1.",
        "Damaged records that were left out: 2.",
        "only 25% of their pages",
        "missing from these files: 4.",
    ):
        assert words in text


def test_bad_input_is_refused_by_name(export, cli, tmp_path):
    later = write_log(tmp_path / "a", [], version=2)
    good = write_log(tmp_path / "b", [page(0, ["a"])])
    (tmp_path / "empty").mkdir()
    (tmp_path / "plain").write_text("id\n")
    (tmp_path / "zipped").write_bytes(gzip.compress(b"{}\n"))
    for words, message in (
        ([good, later.parent], f"{later.name}: is in format 2"),
        ([tmp_path / "none"], "none: no such folder"),
        ([tmp_path / "empty"], "empty: no page log here"),
        ([tmp_path / "plain"], "plain: not a page log"),
        ([tmp_path / "zipped"], "zipped: not a page log"),
        ([good, "--from", "soon"], "from: "),
        ([good, "--from", "2027-02-01", "--to", "2027-01-01"], "is before from"),
    ):
        with pytest.raises(SystemExit, match=message):
            export(*words)
    for out, message in (
        ("out.xlsx", "ends in .parquet or .csv"),
        ("no/out.csv", "cannot be written"),
    ):
        with pytest.raises(SystemExit, match=message):
            cli("export", good, "--out", tmp_path / out)
    assert not list(tmp_path.glob("*out*"))


@pytest.mark.parametrize("apart", [False, True], ids=["in one batch", "in a batch each"])
def test_values_of_mixed_types_share_a_column(export, tmp_path, request, apart):
    if apart:
        request.getfixturevalue("small_steps")
    sent = {
        "whole": ([1, None, 3], [1, None, 3]),
        "price": ([1, 2.5, None], [1.0, 2.5, None]),
        "flag": ([True, None, False], [True, None, False]),
        "mixed": ([2.0, "007", True], ["2", "007", "true"]),
        "large": ([2**70, 2**53 + 1, 1], [str(2**70), str(2**53 + 1), "1"]),
        "tags": (["a", ["b", 2], []], [["a"], ["b", "2"], []]),
        "nested": ([{"a": 1}, None, "b"], ['{"a":1}', None, "b"]),
        "never": ([None] * 3, [None] * 3),
    }
    signals = [{"dwell": 3, "junk": "x"}, {"dwell": [2, 1.5]}, {"dwell": None, "watch": [4, 2]}]
    pages = []
    for n in range(3):
        attributes = {name: values[n] for name, (values, _) in sent.items()}
        item = {"id": 2**64 + n, "attributes": attributes, "signals": signals[n]}
        pages.append(page(n, [item], context=attributes))
    rows, _ = export(write_log(tmp_path / "a", pages))
    for name, (_, expected) in sent.items():
        assert [row[f"attributes.{name}"] for row in rows] == expected
        assert [row[f"context.{name}"] for row in rows] == expected
    assert [row["id"] for row in rows] == [str(2**64 + n) for n in range(3)]
    assert [row["signals.dwell"] for row in rows] == [3, None, None]
    assert [row["lists.dwell"] for row in rows] == [None, [2, 1.5], None]
    assert [row["signals.watch"] for row in rows] == [None, None, [4, 2]]


def test_names_beyond_the_commonest_share_a_column_of_json(export, tmp_path):
    items = [{"id": n, "attributes": {f"k{n}": n, "topic": "sport"}} for n in range(300)]
    rows, result = export(write_log(tmp_path / "a", [page(0, items)]))
    assert sum(name.startswith("attributes.") for name in rows[0]) == 200
    assert (rows[0]["attributes.k0"], rows[0]["other_attributes"]) == (0, None)
    assert (rows[-1]["attributes.topic"], rows[-1]["other_attributes"]) == ("sport", '{"k299":299}')
    assert "The rest are in other_attributes" in result["warnings"][0]


@pytest.mark.long
def test_several_processes_give_the_same_export(export, tmp_path, small_steps, monkeypatch):
    """Each page brings new names, so batches that are parsed side by side compete for the last columns."""
    records = [{"type": "event"}]
    for number in range(40):
        names = {f"k{number}-{n}": n for n in range(7 * (number % 3))}
        logged = page(number, [{"id": "a", "attributes": names}, "b"])
        records += [logged, event(logged, value=number, slot=2), {"type": "event"}]
    path = write_log(tmp_path / "a", records)
    alone = export(path)
    assert alone[1]["overflows"] == ["other_attributes"]
    monkeypatch.setattr(batches, "usable_cores", lambda: 2)
    assert export(path) == alone


def test_text_stays_text_in_a_csv(cli, tmp_path):
    texts = ["=1+1", "+cmd", "-2", "@SUM(A1)", "007", 'say "a,b"', "'tis", "é"]
    items = [{"id": text, "attributes": {"name": text, "rise": -2}} for text in texts]
    logged = page(0, items, context={"from": "=A1"}, surface="=B1", arm="-x")
    cli("export", write_log(tmp_path / "a", [logged]), "--out", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").open(encoding="utf-8")))
    safe = next(csv.reader([table_csv([], [texts])]))
    assert [row["id"] for row in rows] == safe
    assert [row["attributes.name"] for row in rows] == safe
    fields = ("context.from", "surface", "arm", "attributes.rise", "time")
    expected = ["'=A1", "'=B1", "'-x", "-2", "2027-01-15T08:00:00.000000Z"]
    assert [rows[0][field] for field in fields] == expected
