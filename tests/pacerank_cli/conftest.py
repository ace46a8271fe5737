import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, TAG, news, write_lines, write_plan


@pytest.fixture
def files(tmp_path):
    plan = NEWS_PLAN | {
        "expected_sessions": 400,
        "commitments": [FLOOR | {"name": TAG, "at_least": 22}],
    }
    return write_lines(tmp_path / "sessions.jsonl", news(400)), "--plan", write_plan(tmp_path, plan)
