import numpy as np
import pytest

from pacerank.files.clicks import Clicks
from pacerank.offline.positions import estimate_positions


def test_positions_corrects_for_what_was_shown(cli, tmp_path):
    rng, weights = np.random.default_rng(0), np.array([1.0, 0.5, 0.6])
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
    rng, shown, covered = np.random.default_rng(0), np.array([3000.0, 2000.0]), 0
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

    text, needed = run(1, as_json=False), run(1)["clicks_needed"]
    assert "46 clicks are too few" in text and "positions: [" not in text
    assert [run(round(part * needed / 46))["enough"] for part in (0.8, 1.2)] == [False, True]
