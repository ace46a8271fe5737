import gzip
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pacerank import InputError, Plan
from pacerank.files.sessions import read_sessions
from pacerank.files.source import Reading

PLAN = Plan.parse(
    "objective: dwell\n"
    "commitments: [{name: a, signal: click, where: {publisher: Bø}, when: {country: NO}, at_least: 1}]"
)
CSV = """session_id,time,country,id,dwell,click,publisher
01,2026-03-25T08:00:00Z,NO,007,1234.5,0.25,Bø
01,2026-03-25T08:00:00Z,NO,7,2.125,0.5,A|B
1,2026-03-25T09:00:00Z,SE,007,3,0,
"""
EXPECTED = [
    {
        "session_id": "01",
        "time": 1774425600.0,
        "context": {"country": "NO"},
        "items": [
            {
                "id": "007",
                "signals": {"dwell": 1234.5, "click": 0.25},
                "attributes": {"publisher": "Bø"},
            },
            {
                "id": "7",
                "signals": {"dwell": 2.125, "click": 0.5},
                "attributes": {"publisher": ["A", "B"]},
            },
        ],
    },
    {
        "session_id": "1",
        "time": 1774429200.0,
        "context": {"country": "SE"},
        "items": [{"id": "007", "signals": {"dwell": 3.0, "click": 0.0}, "attributes": {}}],
    },
]
JSONL = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in EXPECTED)
HEADER, *ROWS = CSV.splitlines(keepends=True)


def read(tmp_path, content, name="sessions", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_sessions(str(tmp_path / name), PLAN, Reading(**options)).requests())


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "\n" + text.replace("\n", "\n \n"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, save):
    assert read(tmp_path, save(text)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "Sessions, March\n\n" + CSV + ",,,,,,\n",
        "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", ";").replace(".", ",").replace("1234,5", "1.234,5"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " , "),
        CSV.replace("1234.5", '"1,234.5"').replace("0.25", "25%").replace(",3,0,", ",3,,"),
        CSV.replace("A|B", '"[""A"", ""B""]"'),
        "Session ID,TIME,Country, Id ,Dwell,CLICK,Publisher\n" + "".join(ROWS),
        HEADER + ROWS[0] + ROWS[2] + HEADER + ROWS[1],
        CSV.replace("2026-03-25T08:00:00Z", "1774425600000").replace(
            "2026-03-25T09:00:00Z", "25/03/2026 09:00"
        ),
        json.dumps(EXPECTED, indent=2),
        "\n".join(json.dumps(each, indent=2) for each in EXPECTED),
    ],
)
def test_a_file_reads_the_same_however_its_text_is_laid_out(tmp_path, text):
    assert read(tmp_path, text) == EXPECTED


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
def test_a_file_that_is_not_utf_8_is_refused_until_its_encoding_is_given(tmp_path, text):
    with pytest.raises(InputError, match=r"sessions:[12]: byte 0xf8 .* --encoding cp1252"):
        read(tmp_path, text.encode("cp1252"))
    assert read(tmp_path, text.encode("cp1252"), encoding="cp1252") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "1,2026-03-25T09:00:00Z,SE,8,many,0,\n", ':5: dwell: "many" is not a number'),
        (CSV + "1,2026-03-25T09:00:00Z,SE,8,NaN,0,\n", ':5: dwell: "NaN" is not a finite number'),
        (CSV + "1,2026-03-25T09:00:00Z,SE,007,1,0,\n", ':5: the id "007" is repeated'),
        (CSV + "1,2026-03-25T09:00:00Z,NO,8,1,0,\n", ":5: country: differs within one session"),
        (CSV + "2,01/02/2026,SE,8,1,0,\n", ":5: time: .* day or its month first"),
        (CSV + "2,2026-03-25,SE,8,,1,\n", ":5: no item of this session has a signal"),
        (CSV + "2,2026-03-25,SE,8,[],1,\n", ":5: dwell: the list is shorter"),
        (CSV + ",2026-03-25,SE,8,1,1,\n", ":5: session_id is empty"),
        (CSV + "2,2026-03-25,SE,8,1,5,0,A\n", ":5: 8 cells under a header of 7"),
        (JSONL + '{"items": [{"id": 1, "signals": {"dwell": NaN}}]}\n', ":3: dwell: NaN"),
        (JSONL + '{"items": [\n', ":3: not JSON"),
        (JSONL + '{"items": []}\n', ":3: time: either every session has one"),
    ],
)
def test_a_bad_line_stops_the_reading_or_is_skipped_and_counted(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
    reading = Reading(skip_bad_lines=True)
    assert list(read_sessions(str(tmp_path / "sessions"), PLAN, reading).requests()) == EXPECTED
    assert reading.skipped == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("session_id;id;dwell\n1;1;1,234\n", "decimal or a thousands mark"),
        ("session_id,item,dwell\n1,1,1\n", ':1: no column "id"'),
        (HEADER, "no sessions"),
        (b"PK\x03\x04", "Excel workbook"),
        (b"PAR1 and no more", "not a whole Parquet file"),
        (gzip.compress(JSONL.encode())[:-20], "cut or damaged"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
def test_an_accent_matches_however_it_is_stored(tmp_path, text):
    assert read(tmp_path, text.replace("Bø", "Be\u0301")) == read(
        tmp_path, text.replace("Bø", "Bé")
    )


def test_parquet_with_typed_columns_reads_the_same_as_text(tmp_path):
    columns = {
        "session_id": pa.array(["01", "01", "1"]).dictionary_encode(),
        "time": pa.array([1774425600000, 1774425600000, 1774429200000], pa.timestamp("ms")),
        "country": ["NO", None, "SE"],
        "id": ["007", "7", "007"],
        "dwell": pa.array([1234.5, 2.125, 3], pa.float32()),
        "click": [0.25, 0.5, None],
        "publisher": [["Bø"], ["A", "B"], None],
    }
    pq.write_table(pa.table(columns), tmp_path / "typed", row_group_size=2)
    assert read(tmp_path, (tmp_path / "typed").read_bytes()) == EXPECTED


def test_sessions_are_read_from_a_folder_and_from_standard_input(tmp_path, monkeypatch):
    (tmp_path / "1.csv").write_text(HEADER + ROWS[0] + ROWS[1])
    (tmp_path / "2.csv").write_text(HEADER.upper() + ROWS[2])
    (tmp_path / "_SUCCESS").write_text("")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CSV.encode())))
    for path in (str(tmp_path), "-"):
        assert list(read_sessions(path, PLAN, Reading()).requests()) == EXPECTED


def cached(max_views):
    """One session in each format."""
    item = {"id": 1, "signals": {"dwell": 2, "click": 0}, "attributes": {"publisher": "A"}}
    session = {"max_views": max_views, "context": {"country": "NO"}, "items": [item]}
    header = "session_id,id,dwell,click,publisher,country,max_views"
    return [json.dumps(session), f"{header}\n1,1,2,0,A,NO,{max_views}\n"]


@pytest.mark.parametrize("text", cached(50), ids=["jsonl", "csv"])
def test_max_views_is_kept_for_the_request(tmp_path, text):
    assert [each["max_views"] for each in read(tmp_path, text)] == [50]


@pytest.mark.parametrize("text", [*cached(0), *cached(1.5), *cached(1_000_001)])
def test_a_bad_max_views_is_named(tmp_path, text):
    with pytest.raises(InputError, match="max_views"):
        read(tmp_path, text)
