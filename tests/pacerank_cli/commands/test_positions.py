import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from pacerank.files.clicks import Clicks
from pacerank.offline.positions import estimate_positions


def test_positions_allows_for_better_items_being_shown_higher(cli, tmp_path):
    rng = np.random.default_rng(0)
    weights = np.array([1.0, 0.5, 0.6])
    predictions = -np.sort(-rng.uniform(0.05, 0.5, (20_000, 3)))
    clicked = rng.random(predictions.shape) < predictions * weights
    rows = (
        f"{n % 3 + 1},{int(c)},{p:.4f}\n"
        for n, (c, p) in enumerate(zip(clicked.flat, predictions.flat))
    )
    (tmp_path / "clicks.csv").write_text("Position,Clicked,Prediction\n" + "".join(rows))
    result = cli("positions", tmp_path / "clicks.csv")
    assert [each["raw"]["weight"] for each in result["slots"]] == pytest.approx(
        clicked.sum(0) / clicked[:, 0].sum()
    )
    assert result["slots"][2]["raw"]["high"] < 0.4
    assert result["positions"] == pytest.approx(weights, abs=0.04)


def test_the_intervals_of_positions_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    shown = np.array([3000.0, 2000.0])
    covered = 0
    for _ in range(1000):
        log = Clicks(
            np.array([1, 2]),
            rng.binomial([3000, 2000], [0.3, 0.05]),
            shown,
            np.array([0.3, 0.1]),
            False,
        )
        estimate = estimate_positions(log).slots[1].corrected
        covered += estimate.low <= 0.5 <= estimate.high
    assert 930 <= covered <= 970


def test_a_few_clicks_give_no_weights_but_say_how_many_would(cli, tmp_path):
    def run(times, **options):
        rows = (
            f"{slot},{300 * times},{clicks * times}\n"
            for slot, clicks in enumerate((20, 15, 11), 1)
        )
        (tmp_path / "clicks.csv").write_text("slot,impressions,clicks\n" + "".join(rows))
        return cli("positions", tmp_path / "clicks.csv", **options)

    text = run(1, as_json=False)
    needed = run(1)["clicks_needed"]
    assert "46 clicks are too few" in text and "positions: [" not in text
    assert [run(round(part * needed / 46))["enough"] for part in (0.8, 1.2)] == [False, True]


def with_keen_readers(rng):
    """Readers differ in how much they look and how far down. On average slot 2 has half the weight."""
    readers = np.repeat(np.arange(150), 2 * np.where(np.arange(150) < 15, 100, 6))
    slots = np.tile([1, 2], len(readers) // 2)
    keenness = rng.beta(2, 4, 150)[readers]
    chances = keenness * np.where(slots == 1, 1, rng.beta(1, 1, 150)[readers])
    return slots, chances, {"readers": readers}


def with_lasting_items(rng):
    """Each item stays in its slot for many pages, and has its own appeal."""
    items = np.repeat(np.arange(80), rng.integers(20, 200, 80))
    slots = 1 + items % 2
    return slots, rng.beta(2, 8, 80)[items] / slots, {"items": items}


def with_both(rng):
    slots, chances, groups = with_keen_readers(rng)
    items = 2 * rng.integers(30, size=len(slots)) + slots - 1
    return slots, chances * rng.beta(2, 2, 60)[items], groups | {"items": items}


def with_nothing_alike(rng):
    slots = np.tile([1, 2], 2000)
    groups = {"readers": np.arange(4000) // 2, "items": rng.integers(50, size=4000)}
    return slots, 0.2 / slots, groups


@pytest.mark.long
@pytest.mark.parametrize(
    "log", [with_keen_readers, with_lasting_items, with_both, with_nothing_alike]
)
def test_the_intervals_cover_the_truth_when_rows_are_alike(log):
    def covers(clicks):
        estimate = estimate_positions(clicks).slots[1].raw
        return estimate.low <= 0.5 <= estimate.high

    rng = np.random.default_rng(0)
    covered = if_independent = 0
    for _ in range(500):
        slots, chances, groups = log(rng)
        rows = Clicks(
            slots, 1.0 * (rng.random(len(slots)) < chances), np.ones(len(slots)), None, False
        )
        covered += covers(rows._replace(**groups)) / 500
        if_independent += covers(rows) / 500
    assert 0.93 <= covered <= 0.98
    assert if_independent < 0.85 or log is with_nothing_alike


def test_the_ids_in_a_log_widen_its_intervals(cli, tmp_path):
    slots, chances, groups = with_both(rng := np.random.default_rng(0))
    columns = {"slot": slots, "clicked": 1 * (rng.random(len(slots)) < chances)}

    def width(**ids):
        pyarrow.csv.write_csv(pa.table(columns | ids), tmp_path / "clicks.csv")
        raw = cli("positions", tmp_path / "clicks.csv")["slots"][1]["raw"]
        return raw["high"] - raw["low"]

    plain = width()
    assert width(user_id=groups["readers"]) > 1.3 * plain < width(item_id=groups["items"])
    assert width(user_id=[""] * len(slots)) == pytest.approx(plain, rel=0.05)


def page_log(rng, surface, weights, pinned=False):
    """Half of 6,000 pages are shuffled. The others have the best items on top, and one is never shown."""
    shuffled = np.repeat(np.arange(6000) % 2 == 0, 4)
    in_order = np.tile(np.arange(4), (6000, 1))
    at_random = in_order.copy()
    at_random[:, pinned:] = rng.permuted(in_order[:, pinned:], axis=1)
    places = in_order.ravel()
    items = np.where(shuffled, at_random.ravel(), places)
    chances = np.array([0.8, 0.4, 0.3, 0.1])[items] * np.array([*weights, 0])[places]
    return pa.table(
        {
            "page_id": [f"{surface}-{row // 4}" for row in range(len(items))],
            "surface": pa.array([surface] * len(items), pa.string()),
            "id": items.astype(str),
            "slot": pa.array(places + 1, mask=places == 3),
            "propensity": np.where(shuffled & (places >= pinned), 1 / (4 - pinned), 1.0),
            "events.click": 1.0 * (rng.random(len(items)) < chances),
        }
    )


@pytest.mark.parametrize("name", ["log.parquet", "log.csv"])
def test_a_page_log_gives_the_weights_of_its_shuffled_rows(cli, tmp_path, name):
    rng = np.random.default_rng(0)
    parts = [page_log(rng, None, [1, 0.6, 0.7]), page_log(rng, "side", [1, 0.8, 0.4], pinned=True)]
    write = pyarrow.csv.write_csv if name.endswith("csv") else pyarrow.parquet.write_table
    write(pa.concat_tables(parts), tmp_path / name)
    result = cli("positions", tmp_path / name)
    assert result["positions"] == pytest.approx([1, 0.6, 0.7], abs=0.06)
    assert result["enough"] and all(slot["shuffled"] for slot in result["slots"])
    side = result["surfaces"]["side"]
    assert [slot.get("shuffled", False) for slot in side["slots"]] == [False, True, True]
    assert side["positions"][2] / side["positions"][1] == pytest.approx(0.5, abs=0.08)
    text = cli("positions", tmp_path / name, as_json=False)
    assert "shuffled pages alone" in text and "never shuffled: 1." in text
