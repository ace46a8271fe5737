"""Logs that hold clicks and no predictions."""

import shlex

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from loadtests.news import Site, news_log
from pacerank import InputError, Plan
from pacerank.files.sessions import read_sessions
from pacerank.files.source import Reading
from pacerank.parsing import parse_time
from pacerank_cli.main import main
from tests.support.learning import LEARNING_PLAN

PLAN = Plan.from_dict(LEARNING_PLAN | {"learn": {"click": {"by": "category"}}})
NEWS = (
    'N12\tsport\tgolf\t"Best ever," he said\t"Not closed\thttp://a.test/12\t[{"Label": "x"}]\t[]\n'
    'N7\thealth\tcovid\t"Half a quote\t\thttp://a.test/7\t[]\t[]\n'
    'N8\thealth\tdiet\tA title\tIt ends "here"\thttp://a.test/8\t[]\t[]\n'
)


def read(tmp_path, text, plan=PLAN, items=None, **options):
    (tmp_path / "log").write_text(text)
    if items:
        (tmp_path / "items").write_text(items)
    return read_sessions(
        str(tmp_path / "log"), plan, Reading(items=items and str(tmp_path / "items"), **options)
    )


@pytest.mark.parametrize("plan", [PLAN, None])
@pytest.mark.parametrize(
    "rows",
    [
        '1,"[11, 12, 13]",[12]\n2,"[11, 13]",[]\n3,"[12, 13]","[13, 12, 99]"',
        "1,11|12|13,12\n2,11|13,\n3,12|13,13|12",
        "1,11 12 13,12\n2,11  13,\n3,12 13,13 12",
        '1,"11,12,13",12.0\n2,"11, 13",\n3,"12,13","13,12"',
        "1,11;12;13,0;1;0\n2,11;13,\n3,12;13,1;1",
    ],
)
def test_a_column_of_clicked_ids_gives_outcomes(tmp_path, plan, rows):
    table = read(tmp_path, f"session_id,id,taps\n{rows}\n", plan, columns=[("clicked", "taps")])
    assert table.ids.tolist() == ["11", "12", "13", "11", "13", "12", "13"]
    assert table.outcomes["click"].tolist() == [0, 1, 0, 0, 0, 1, 1] and not table.signals


def test_parquet_lists_of_shown_and_clicked_ids(tmp_path):
    columns = {"session_id": [1, 2], "id": [[11, 12], [12, 13]], "clicked": [[12], None]}
    pq.write_table(pa.table(columns), tmp_path / "log.parquet")
    table = read_sessions(str(tmp_path / "log.parquet"), PLAN, Reading())
    assert table.outcomes["click"].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("plan", [PLAN, None])
def test_the_mind_data_set_is_read_as_it_is_published(tmp_path, plan):
    behaviours = "1\tU1\t11/12/2019 12:05:58 AM\tN1 N2\tN12-0 N7-1\n"
    behaviours += "2\tU2\t11/9/2019 1:00:00 PM\t\tN8-1 N12-0\n"
    table = read(tmp_path, behaviours, plan, NEWS)
    assert table.ids.tolist() == ["N12", "N7", "N8", "N12"]
    assert table.outcomes["click"].tolist() == [0, 1, 1, 0]
    assert table.attributes["category"].by_row(4) == ["sport", "health", "health", "sport"]
    assert table.times.tolist() == [
        parse_time("2019-11-12T00:05:58"),
        parse_time("2019-11-09T13:00"),
    ]


def test_a_quote_in_a_tab_separated_cell_is_text_unless_it_quotes_the_cell(tmp_path):
    items = 'id\ttitle\tcategory\n1\t"Open\ta\n2\t"Hi," he said\t"b"c\n'
    items += '3\t"x\ty"\t"d"\n4\tx\t"e\nf"\n5\tx\t"g\n'
    table = read(tmp_path, "session_id,id,clicked\n1,1 2 3 4 5,2\n", PLAN, items)
    assert table.attributes["category"].by_row(5) == ["a", '"b"c', "d", "e\nf", '"g']


@pytest.mark.parametrize("plan", [Plan.parse("objective: click"), None])
@pytest.mark.parametrize("ids", ["11 12", "[11 12]", "a b"])
def test_lists_of_predictions_may_be_separated_by_spaces(tmp_path, plan, ids):
    table = read(tmp_path, f"session_id,id,click\n1,{ids},0.5 0.25\n2,{ids},0.1 0.2\n", plan)
    assert table.numbers["click"].tolist() == [0.5, 0.25, 0.1, 0.2]


def test_an_id_with_a_space_in_a_row_for_each_item_stays_whole(tmp_path):
    text = "session_id,id,click\n1,N1 2026 3a,0.5\n1,N2 2026 3a,0.1\n2,story 1,0.2\n"
    assert read(tmp_path, text).ids.tolist() == ["N1 2026 3a", "N2 2026 3a", "story 1"]
    assert len(read(tmp_path, text.rpartition("2,story")[0]).ids) == 2


@pytest.mark.parametrize(
    "log", ["session_id,id,clicked\n1,N7 N9,N9\n", '{"items": [{"id": "N7"}, {"id": "N9"}]}']
)
def test_a_flag_keeps_the_items_that_the_table_lacks(tmp_path, log):
    with pytest.raises(InputError, match=r'"N9" is not in .*--keep-unknown-items'):
        read(tmp_path, log, PLAN, NEWS)
    table = read(tmp_path, log, PLAN, NEWS, keep_unknown_items=True)
    assert table.attributes["category"].by_row(2) == ["health", None]


def test_init_warns_that_a_log_of_one_item_a_page_cannot_be_reordered(tmp_path, capsys):
    (tmp_path / "one.csv").write_text("session_id,id,click\n1,a,0.1\n2,b,0.2\n")
    main(["init", str(tmp_path / "one.csv")])
    assert "nothing in it can be reordered" in " ".join(capsys.readouterr().err.split())


@pytest.mark.long
def test_init_names_the_flags_and_writes_a_plan_that_replays_solves_and_quotes(site):
    log = news_log(Site(2, 1_500, 30, 24.0, 1.0, 0.0, 12), np.random.default_rng(0))
    rows = ["view_id,when,inview,articles_clicked"]
    sections = {}
    for each in log.requests():
        shown = [str(item["id"]) for item in each["items"]]
        (clicked,) = (item["id"] for item in each["items"] if item["outcomes"]["click"])
        rows.append(
            f"{each['session_id']},{np.datetime64(int(each['time']), 's')},{' '.join(shown)},{clicked}"
        )
        sections |= {item["id"]: item["attributes"]["section"] for item in each["items"]}
    (site.folder / "views.csv").write_text("\n".join(rows))
    articles = (f"{name},{section},Story {name}\n" for name, section in sections.items())
    (site.folder / "articles.csv").write_text("article_id,section,title\n" + "".join(articles))
    advice = site.run("init", "views.csv").stderr
    flags = [
        *shlex.split(advice.partition("give ")[2].partition(", and")[0]),
        "--items",
        "articles.csv",
    ]
    assert "clicked=articles_clicked" in flags
    note = site.run("init", "views.csv", *flags, "--out", "mine.yaml").stderr
    assert Plan.load(site.folder / "mine.yaml").to_dict()["learn"] == {"click": {"by": ["section"]}}
    words = shlex.split(note.partition("Next: pacerank replay")[2])
    proposal = ["--commitment", "{signal: click, where: {section: s1}, at_least: 30}"]
    for command, more, expected in (
        ("replay", [], "without learning"),
        ("solve", [], "with no commitments"),
        ("quote", proposal, "anyway"),
    ):
        result = site.run(command, *words, *more)
        assert expected in " ".join(result.stdout.split()), result.stderr


@pytest.mark.parametrize("plan", [PLAN, None])
def test_clicks_on_items_not_shown_are_noted_and_refuse_the_log_if_they_are_the_majority(
    tmp_path, plan
):
    text = "session_id,id,clicked\n1,11 12,12\n2,12 13,1.3E+01\n"
    with pytest.raises(InputError, match=r'2 of 3 clicks .*not shown.*"1.3E\+01" at .*log:3'):
        read(tmp_path, text + "3,11 13,1.1E+01\n", plan)
    (tmp_path / "log").write_text(text + "3,11 13,11\n")
    read_sessions(str(tmp_path / "log"), plan, reading := Reading())
    (note,) = reading.notes
    assert "1 of 3 clicks" in note and "log:3" in note


@pytest.mark.parametrize("nothing", ["NA", "nan", "None", "0", "-1", "-", "[]"])
def test_a_placeholder_for_no_click_is_not_taken_for_an_items_id(tmp_path, nothing):
    text = f"session_id,id,clicked\n1,11 12,12\n2,12 13,{nothing}\n3,11 13,{nothing}\n"
    assert read(tmp_path, text).outcomes["click"].tolist() == [0, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "session_id,id,clicked\n1,N7 N8 N7,N7\n2,N8 N7,\n",
        "session_id,id,clicked\n1,N7 N8 N7,0 0 1\n2,N8 N7,0 0\n",
        "session_id,id\n1,N7-0 N8-0 N7-1\n2,N8-0 N7-0\n",
    ],
)
def test_an_id_that_is_twice_in_a_list_counts_once_and_keeps_its_click(tmp_path, text):
    table = read(tmp_path, text)
    assert table.ids.tolist() == ["N7", "N8", "N8", "N7"]
    assert table.outcomes["click"].tolist() == [1, 0, 0, 0]


BEHAVIOURS = "1\tU1\t11/12/2019 12:05:58 AM\tN1 N2\tN12-0 N7-1\n"
BEHAVIOURS += "2\tU2\t11/9/2019 1:00:00 PM\t\tN8-1 N12-0\n"
MIND_HEADER = "impression_id\tuser_id\ttime\thistory\timpressions\n"


@pytest.mark.parametrize("plan", [PLAN, None])
@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (MIND_HEADER + BEHAVIOURS, []),
        ("Impression ID\tUser ID\tTime\tHistory\tImpressions\n" + BEHAVIOURS, []),
        ("imp\tuid\tts\tclick_history\tcandidates\n" + BEHAVIOURS, []),
        ((MIND_HEADER + BEHAVIOURS).replace("\t", ","), []),
        (BEHAVIOURS.replace("\t", ","), []),
        (MIND_HEADER + BEHAVIOURS, [("session_id", "impression_id"), ("id", "impressions")]),
    ],
)
def test_the_mind_format_reads_the_same_with_a_header_or_commas(tmp_path, plan, text, columns):
    expected = list(read(tmp_path, BEHAVIOURS, plan, NEWS).requests())
    assert list(read(tmp_path, text, plan, NEWS, columns=columns).requests()) == expected


@pytest.mark.parametrize("header", ["", MIND_HEADER])
def test_the_mind_format_is_read_with_no_labels_and_init_says_what_it_lacks(cli, tmp_path, header):
    table = read(tmp_path, header + BEHAVIOURS.replace("-0", "").replace("-1", ""), PLAN, NEWS)
    assert table.ids.tolist() == ["N12", "N7", "N8", "N12"] and not table.outcomes
    with pytest.raises(SystemExit, match="no labels"):
        cli("init", tmp_path / "log", "--items", tmp_path / "items")
