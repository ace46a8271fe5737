import pytest


def test_the_study_shows_what_the_paper_found(cli, files):
    study = cli("study", *files)
    assert study["sample_sizes"][-1]["prices"] == pytest.approx(study["optimum"]["prices"])
    earned = [point["objective_per_session"] for point in study["trade_off"] if point["reachable"]]
    assert earned == sorted(earned, reverse=True) and earned[0] > earned[-1]
    assert {each["method"]: each["value"] for each in study["matching"]}["sort"] == pytest.approx(1)
