"""Logs with a row for each event, or for each item shown, as web analytics export them."""

import csv
import json
import random
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pacerank import InputError, Plan
from pacerank.files.sessions import read_bodies, read_sessions
from pacerank.files.source import Reading

PLAN = Plan.parse("{objective: click, learn: {click: {when: device}}, receipts: true}")
START = 1_774_425_600


def site(count=60):
    """Pages, each with its time, reader, device, items and clicked item. A reader's are 10 minutes apart."""
    rng = random.Random(0)
    pages = []
    for number in range(count):
        reader = number % 6
        items = [str(item) for item in rng.sample(range(10, 22), rng.randint(3, 5))]
        clicked = rng.choice([None, *items])
        pages.append((START + 100 * number, f"u{reader}", "ab"[reader % 2], items, clicked))
    return pages


def events(pages, step=0.0, delay=240):
    """A click comes minutes after its view, and the views of a page `step` seconds after each other."""
    rows = []
    for number, (time, reader, device, items, clicked) in enumerate(pages):
        page = {"page": f"p{number}", "visit": f"v{reader}", "reader": reader, "device": device}
        for slot, item in enumerate(items):
            view = {"time": time + slot * step, "event": "view", "item": item, "slot": slot + 1}
            rows.append(page | view)
            if item == clicked:
                rows.append(page | view | {"time": time + delay, "event": "click"})
    return rows


def save(path, rows):
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    else:
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], delimiter="\t" if path.suffix == ".tsv" else ",")
            writer.writeheader()
            writer.writerows(rows)
    return str(path)


def pages_in(table, outcome="click"):
    """In the form of `site`."""
    pages = []
    for each in table.requests():
        items = [item["id"] for item in each["items"]]
        clicked = [item["id"] for item in each["items"] if item["outcomes"][outcome]]
        assert len(clicked) < 2
        device = each["context"]["device"]
        pages.append((each["time"], each.get("reader"), device, items, (*clicked, None)[0]))
    return pages


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


# The headers of time, reader, event and item; more columns; the names of a view and a click; the clock.
EXPORTS = {
    "plain": ("time reader event item", {}, "view click", iso),
    "retail": ("timestamp visitorid event itemid", {}, "view click", lambda s: int(s * 1000)),
    "google": (
        "event_timestamp user_pseudo_id event_name item_id",
        {"visit": "ga_session_id", "slot": "item_list_index"},
        "view_item_list select_item",
        lambda s: int(s * 1e6),
    ),
    "snowplow": (
        "derived_tstamp domain_userid se_action content_id",
        {"page": "page_view_id"},
        "product_impression Product-Clicked",
        lambda s: iso(s)[:-6].replace("T", " "),
    ),
    "ours": ("TIME User_ID EventType ID", {"visit": "session_id"}, "PageView CLICK", float),
    "matomo": ("server_time idvisitor action content_piece", {}, "impression interaction", iso),
}


def exported(rows, name):
    headers, more, kinds, clock = EXPORTS[name]
    names = dict(zip(("time", "reader", "event", "item"), headers.split()))
    names |= more | {"device": "device"}
    kinds = dict(zip(("view", "click"), kinds.split()))
    rows = (
        row | {"time": clock(row["time"]), "event": kinds.get(row["event"], row["event"])}
        for row in rows
    )
    return [{theirs: row[ours] for ours, theirs in names.items()} for row in rows]


@pytest.mark.parametrize("plan", [PLAN, None])
@pytest.mark.parametrize("ending", ["csv", "tsv", "jsonl", "parquet"])
@pytest.mark.parametrize("name", EXPORTS)
def test_events_in_any_order_give_the_pages_that_made_them(tmp_path, name, ending, plan):
    rows = events(site(), step=1)
    rows += [rows[0] | {"event": "session_start", "item": None}, rows[1] | {"event": "scroll"}]
    random.Random(1).shuffle(rows)
    path = save(tmp_path / f"log.{ending}", exported(rows, name))
    assert pages_in(read_sessions(path, plan, Reading())) == site()


def read(tmp_path, rows, plan=PLAN, reading=None):
    if isinstance(rows, str):
        (tmp_path / "log.csv").write_text(rows)
    else:
        save(tmp_path / "log.csv", rows)
    return read_sessions(str(tmp_path / "log.csv"), plan, reading or Reading())


def shown(table, outcome="click"):
    """Each page as text, with a star after what was clicked."""
    return [
        " ".join(item["id"] + "*" * int(item["outcomes"][outcome]) for item in each["items"])
        for each in table.requests()
    ]


def test_a_click_goes_to_the_readers_last_view_of_the_item(tmp_path):
    views = [(0, "u", "a"), (0, "u", "b"), (60, "u", "b"), (60, "u", "c"), (90, "v", "a")]
    views += [(90, "v", "b"), (900, "u", "a"), (900, "u", "b")]
    clicks = [(300, "u", "a"), (300, "u", "b"), (301, "u", "b"), (89, "v", "a"), (95, "v", "c")]
    text = "time,user,item,event\n"
    for kind, rows in (("click", clicks), ("view", views)):
        text += "".join(f"{START + time},{who},{item},{kind}\n" for time, who, item in rows)
    table = read(tmp_path, text, reading=(reading := Reading()))
    assert shown(table) == ["a* b", "b* c", "a* b", "a b"]
    assert '1 of 5 clicks are on an id that was not shown, such as "c"' in reading.notes[0]


def test_a_page_id_outranks_time_and_a_click_may_lack_it(tmp_path):
    text = "time,user,page_view_id,item,event\n1,u,p,a,view\n2,u,q,a,view\n2,u,q,b,view\n"
    text += "500,u,p,c,view\n600,u,p,a,click\n700,u,,b,click\n"
    assert shown(read(tmp_path, text)) == ["a* c", "a b*"]


def test_an_id_for_each_impression_is_no_page_id(tmp_path):
    text = "time,user,impression_id,item,event\n1,u,i,a,view\n1,u,j,b,view\n9,u,j,b,click\n"
    assert shown(read(tmp_path, text)) == ["a b*"]


def test_a_position_orders_a_page_and_starts_the_next_when_it_repeats(tmp_path):
    text = "time,user,position,item,event\n1,u,2,b,view\n1,u,1,a,view\n1,u,1,a,view\n"
    text += "2,u,3,e,view\n2,u,1,c,view\n2,u,2,a,view\n9,u,2,a,click\n"
    assert shown(read(tmp_path, text)) == ["a b", "c a* e"]


def test_a_view_may_list_its_items(tmp_path):
    text = "time,user,item_id,event\n1,u,a|b|c,view\n9,u,b,click\n"
    assert shown(read(tmp_path, text)) == ["a b* c"]


def test_the_date_and_the_time_may_be_two_columns(tmp_path):
    text = "date,time,user,item,event\n2026-03-25,08:00:00,u,a,view\n2026-03-25,08:01,u,a,click\n"
    assert read(tmp_path, text).times.tolist() == [START]


def test_purchases_are_outcomes_of_their_own(cli, tmp_path):
    rows = events(site())
    rows = [row | {"event": row["event"].replace("click", "addtocart")} for row in rows]
    rows.append(rows[0] | {"event": "transaction", "time": START + 900})
    table = read(tmp_path, exported(rows, "retail"), None)
    assert pages_in(table, "addtocart") == site() and table.outcomes["transaction"].sum() == 1
    assert list(cli("init", tmp_path / "log.csv")["learn"]) == ["addtocart"]


@pytest.mark.parametrize("more", ["", "8,u,b,select_item\n"])
def test_opening_an_item_from_a_list_is_a_click_and_no_page(tmp_path, more):
    text = "time,user,item,event\n1,u,a,view_item_list\n1,u,b,view_item_list\n9,u,b,view_item\n"
    assert shown(read(tmp_path, text + more + "50,w,c,view_item\n60,x,c,view_item\n")) == ["a b*"]


@pytest.mark.parametrize("ending", ["jsonl", "parquet"])
def test_a_nested_export_of_google_analytics_is_read(tmp_path, ending):
    rows = []
    for time, reader, device, items, clicked in site():
        kinds = {"page_view": [], "view_item_list": items, "select_item": [clicked] * bool(clicked)}
        for kind, ids in kinds.items():
            rows.append(
                {
                    "event_date": "20260325",
                    "event_timestamp": time * 10**6,
                    "event_name": kind,
                    "event_params": [{"key": "engaged", "value": {"int_value": 1}}],
                    "user_id": None,
                    "user_pseudo_id": reader,
                    "device": {"category": device},
                    "items": [{"item_id": name, "item_brand": name[-1]} for name in ids],
                }
            )
    table = read_sessions(save(tmp_path / f"log.{ending}", rows), None, Reading())
    table.context["device"] = table.context["device_category"]
    assert pages_in(table) == site() and "item_brand" in table.attributes


def test_columns_of_other_names_are_given_by_flags(tmp_path):
    columns = [("time", "t"), ("reader", "who"), ("id", "what"), ("event", "did")]
    text = "t,who,what,did\n1,u,a,view\n1,u,b,view\n5,u,a,click\n"
    assert shown(read(tmp_path, text, reading=Reading(columns=columns))) == ["a* b"]


@pytest.mark.parametrize(
    "text",
    [
        "time,user,item,event\n1,u,a,click\n2,u,b,click\n",
        "time,session_id,item_id,event,price\n1,s,a,click,2.5\n2,s,b,purchase,3.5\n",
        "time,user,item,event\n1,u,,page_view\n2,u,b,select_item\n3,u,b,view_item\n",
        "timestamp,user_id,item_id\n1,7,1\n2,7,2\n",
        "timestamp,user_id,item_id,click\n1,7,1,1\n2,7,2,1\n",
        "session_id,timestamp,item_id,clicked\n1,1,1,1\n1,2,2,1\n",
        "session_id,timestamp,item_id,user_id,category\n1,1,1,7,3\n1,2,2,7,4\n",
    ],
)
def test_with_only_clicks_init_stops_and_writes_nothing(cli, tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(SystemExit, match="cannot tell what was shown"):
        cli("init", tmp_path / "log.csv", "--out", tmp_path / "plan.yaml")
    assert not (tmp_path / "plan.yaml").exists()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,u,13,view\n2,u,1.3E+01,click\n", r'1 of 1 clicks .*"1.3E\+01" at .*:3'),
        ("1,u,a,view\nsoon,u,a,click\n", ':3: time: "soon" is not a time'),
        ("1,u,a,view\n,u,a,click\n", ":3: time is empty"),
        ("1,u,a,served_up\n2,u,a,click\n", '"served_up".* cannot tell what was shown'),
    ],
)
def test_a_log_that_cannot_be_read_says_why(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "time,user,item,event\n" + rows)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("event", ("election", "cup", "cup")),
        ("event", ("impression", "impression", "impression")),
        ("event", ("play", "play", "concert")),
        ("type", ("display", "display", "native")),
    ],
)
def test_sessions_with_an_attribute_named_event_or_type_are_not_taken_for_events(
    tmp_path, header, values
):
    text = "session_id,id,dwell,{}\ns,a,1.5,{}\ns,b,2.5,{}\nt,a,1,{}\n".format(header, *values)
    table = read(tmp_path, text, None)
    assert table.session_ids.tolist() == ["s", "t"]
    assert table.attributes[header].by_row(3) == list(values)


@pytest.mark.parametrize(
    ("text", "pages"),
    [
        # Ids that pandas made floats on some rows.
        ("time,user,item,event\n1,u,13.0,view\n1,u,14.0,view\n3,u,13,click\n", ["13* 14"]),
        # Other names of the reader, the time and the item.
        (
            "log_timestamp,anon_user_id,url,event\n1,u,/a,view\n1,v,/b,view\n1,u,/b,view\n9,u,/b,click\n",
            ["/a /b*", "/b"],
        ),
        # Pages a second apart, each with one time.
        (
            "time,user,item,event\n1,u,a,view\n1,u,b,view\n2,u,a,view\n2,u,c,view\n3,u,c,click\n",
            ["a b", "a c*"],
        ),
        # A click's row after its view's, told apart by 0 and 1.
        ("time,user,item,clicked\n1,u,a,0\n1,u,b,0\n1,u,c,0\n90,u,b,1\n", ["a b* c"]),
        # A session that is a visit of several pages.
        ("session_id,time,id,click\ns,1,a,0\ns,1,b,1\ns,60,a,1\ns,60,c,0\n", ["a b*", "a* c"]),
        ("session_id,id,click,product\ns,a,0,x\ns,b,0,x\ns,a,1,x\n", ["a* b"]),
    ],
)
@pytest.mark.parametrize("plan", [PLAN, None])
def test_unusual_layouts_of_a_log_give_the_right_pages(tmp_path, text, pages, plan):
    assert shown(read(tmp_path, text, plan)) == pages


def test_a_column_that_is_not_found_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"row for each event.* --column id=THEIRS"):
        read(tmp_path, "time,user,thing,event\n1,u,a,view\n")
    with pytest.raises(InputError, match="no rows"):
        read(tmp_path, "time,user,item,event\n")
    read(tmp_path, "time,who,item,event\n1,u,a,view\n", reading=(reading := Reading()))
    assert "--column reader=THEIRS" in reading.notes[0]


def test_view_events_may_carry_their_clicks_in_a_column(tmp_path):
    text = "time,user,item,event,click\n1,u,a,view,0\n1,u,b,view,1\n"
    assert shown(read(tmp_path, text)) == ["a b*"]


def bandit_rows(pages, **more):
    return [
        {
            "timestamp": iso(time + slot / 1000),
            "item_id": item,
            "position": slot + 1,
            "click": int(item == clicked),
            "propensity_score": 0.0125,
            "user_feature_0": device,
            "device": device,
            "user-item_affinity_0": slot / 7,
        }
        | {header: (time, reader)[column] for header, column in more.items()}
        for time, reader, device, items, clicked in pages
        for slot, item in enumerate(items)
    ]


@pytest.mark.parametrize("more", [{}, {"session_id": 0}, {"impression_id": 0}, {"user_id": 1}])
@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet"])
def test_a_click_column_of_0_and_1_gives_outcomes_and_a_plan_that_learns(
    cli, tmp_path, ending, more
):
    path = save(tmp_path / f"log.{ending}", bandit_rows(site(), **more))
    for plan in (PLAN, None):
        table = read_sessions(path, plan, Reading())
        assert [page[2:] for page in pages_in(table)] == [page[2:] for page in site()]
        assert "click" not in table.signals
    plan = cli("init", path)
    assert plan["learn"] == {"click": {"when": ["device", "user_feature_0"]}}


def test_readers_at_one_instant_are_told_apart_by_their_features_or_positions(tmp_path):
    text = "timestamp,item_id,position,click,user_feature_0\n1,a,1,0,x\n1,b,1,1,y\n1,c,2,0,x\n"
    text += "1,d,2,0,y\n1,e,1,0,y\n1,f,2,0,y\n"
    assert shown(read(tmp_path, text)) == ["a c", "b* d", "e f"]


@pytest.mark.parametrize("header", ["click", "Clicks", "is_click"])
@pytest.mark.parametrize("rows", ["1,a,0\n1,b,1\n", "1,a,False\n1,b,True\n", "1,a|b,0|1\n"])
@pytest.mark.parametrize("plan", [PLAN, None])
def test_a_click_column_is_found_under_other_spellings(tmp_path, header, rows, plan):
    assert shown(read(tmp_path, f"session_id,id,{header}\n{rows}", plan)) == ["a b*"]


def test_a_plan_that_does_not_learn_takes_0_and_1_for_predictions(tmp_path):
    table = read(tmp_path, "session_id,id,click\n1,a,0\n1,b,1\n", Plan.parse("objective: click"))
    assert table.numbers["click"].tolist() == [0, 1] and not table.outcomes


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_every_command_reads_events(cli, tmp_path, ending):
    path = save(tmp_path / f"log.{ending}", exported(events(site()), "google"))
    items = save(tmp_path / "items.csv", [{"id": n, "kind": "xy"[n % 2]} for n in range(10, 22)])
    cli("init", path, "--items", items, "--out", tmp_path / "plan.yaml", as_json=False)
    learn = Plan.load(tmp_path / "plan.yaml").to_dict()["learn"]
    assert learn == {"click": {"by": ["kind"], "when": ["device"]}}
    words = (path, "--items", items, "--plan", tmp_path / "plan.yaml")
    assert cli("solve", *words)["sessions"] == cli("replay", *words)["sessions"] == 60
    cli("quote", *words, "--commitment", "{signal: click, where: {kind: x}, at_least: 1}")
    assert len(read_bodies(path, None, Reading())) == 60
