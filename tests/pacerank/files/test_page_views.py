import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pacerank_cli.main import main
from tests.support.cases import FLOOR, NEWS_PLAN, news, write_lines, write_plan

STYLES = {
    "commas": json.dumps,
    "spaces": lambda values: f"[{' '.join(map(str, values))}]",
    "bars": lambda values: "|".join(map(str, values)),
}
FLAGS = ("--column", "session_id=impression_id", "--column", "id=articles_in_view")


@pytest.fixture
def log(tmp_path):
    """The same sessions as requests, as page views and as a table of articles, with a plan."""
    requests = news(40, items=6)
    articles = []
    for item in (item for each in requests for item in each["items"]):
        item["id"] = len(articles) + 1
        articles.append(
            {
                "article_id": item["id"],
                "newsiness": item["signals"]["newsiness"],
                **item["attributes"],
            }
        )
    views = [
        {
            "impression_id": number,
            "session_id": number // 3,
            "read_time": 12.5,
            "viewed_at": "2026-03-02 08:00:00",
            "articles_clicked": [each["items"][0]["id"]],
            "articles_in_view": [item["id"] for item in each["items"]],
            **{
                name: [item["signals"][name] for item in each["items"]]
                for name in ("dwell", "click")
            },
        }
        for number, each in enumerate(requests)
    ]
    fresh = {"name": "fresh", "signal": "newsiness", "measure": "average", "at_least": 1.6}
    write_plan(tmp_path, NEWS_PLAN | {"commitments": [FLOOR | {"at_least": 32}, fresh]})
    return requests, views, articles


def save(path, rows, style=json.dumps, encoding="utf-8", delimiter=",", title=""):
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
        return path
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(title)
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(name.upper() if title else name for name in rows[0])
        writer.writerows(
            [style(v) if isinstance(v, list) else v for v in row.values()] for row in rows
        )
    return path


def solved(cli, path, *flags):
    result = cli("solve", path, "--plan", path.parent / "plan.json", *flags)
    return [result["sessions"], result["objective"], *result["prices"].values()]


@pytest.mark.parametrize(
    ("ending", "how"),
    [
        *(("csv", {"style": style}) for style in STYLES.values()),
        ("csv", {"encoding": "utf-16", "delimiter": "\t"}),
        ("csv", {"delimiter": ";", "title": "Export of March\r\n\r\n", "encoding": "utf-8-sig"}),
        ("parquet", {}),
    ],
)
def test_every_form_of_a_log_gives_the_same_solution(cli, tmp_path, log, ending, how):
    requests, views, articles = log
    expected = solved(cli, write_lines(tmp_path / "whole.jsonl", requests))
    assert expected[2] > 0
    items = ("--items", save(tmp_path / f"articles.{ending}", articles, **how))
    assert solved(
        cli, save(tmp_path / f"views.{ending}", views, **how), *FLAGS, *items
    ) == pytest.approx(expected)
    rows = [
        {"session_id": view["impression_id"], "id": name, "dwell": dwell, "click": click}
        for view in views
        for name, dwell, click in zip(view["articles_in_view"], view["dwell"], view["click"])
    ]
    assert solved(cli, save(tmp_path / "rows.csv", rows), *items) == pytest.approx(expected)
    for item in (item for each in requests for item in each["items"]):
        del item["attributes"], item["signals"]["newsiness"]
    assert solved(cli, write_lines(tmp_path / "bare.jsonl", requests), *items) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("ending", "third"), [("csv", ":4"), ("parquet", ": row 3")])
def test_a_fault_is_named_with_its_file_and_row(cli, tmp_path, log, ending, third):
    _, views, articles = log

    def refused(message, view=None, others=articles):
        path = save(tmp_path / f"views.{ending}", [*views[:2], views[2] | (view or {}), *views[3:]])
        flags = (*FLAGS, "--items", save(tmp_path / f"articles.{ending}", others))
        with pytest.raises(SystemExit, match=message):
            solved(cli, path, *flags)
        return solved(cli, path, *flags, "--skip-bad-lines")[0]

    assert (
        refused(f"views.{ending}{third}: click has 1 values, and id has 6", {"click": [0.1]}) == 39
    )
    refused(
        f'views.{ending}{third}: the id "13" is not in .*articles',
        others=articles[:12] + articles[13:],
    )
    refused(
        f'articles.{ending}{third}: the id "1" is there twice', others=[*articles[:2], *articles]
    )


def test_ids_are_compared_as_text_and_one_with_a_bar_is_still_one_item(cli, tmp_path, log):
    (tmp_path / "items.csv").write_text("id,publisher,newsiness\n007,A,1\n7,B,1\nx|y,B,1\n")
    (tmp_path / "views.csv").write_text(
        'session_id,id,dwell,click\n1,"[""7"", 007]",1|2,0.5|0.25\n'
    )
    (tmp_path / "rows.csv").write_text("session_id,id,dwell,click\n1,x|y,1,0.5\n1,007,2,0.25\n")
    for name in ("views.csv", "rows.csv"):
        result = cli(
            "solve",
            tmp_path / name,
            "--plan",
            tmp_path / "plan.json",
            "--items",
            tmp_path / "items.csv",
        )
        assert result["commitments"][0]["without_prices"] == 0.25


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_init_says_which_flags_to_give_and_what_a_log_lacks(cli, tmp_path, log, ending):
    _, views, articles = log
    path = save(tmp_path / f"views.{ending}", views)
    items = save(tmp_path / "articles.csv", articles)
    with pytest.raises(SystemExit, match=f"{' '.join(FLAGS)} --column time=viewed_at, and --items"):
        cli("init", path)
    text = cli("init", path, *FLAGS, "--items", items, as_json=False)
    assert "Signals: click, dwell, newsiness." in text and "where: {publisher:" in text
    bare = [{k: v for k, v in view.items() if k not in ("dwell", "click")} for view in views]
    with pytest.raises(SystemExit, match='add "click" for each item'):
        cli("init", save(path, bare), *FLAGS)
    with pytest.raises(
        SystemExit, match='no table has a column "red_time"; did you mean "read_time"'
    ):
        cli("init", path, *FLAGS, "--column", "time=red_time")


def test_a_table_with_no_time_is_said_to_count_as_one_period(tmp_path, log, capsys):
    for more, said in (((), True), (("--column", "time=viewed_at"), False)):
        main(["init", str(save(tmp_path / "views.csv", log[1])), *FLAGS, *more])
        assert ("counts as one period" in capsys.readouterr().err) == said
