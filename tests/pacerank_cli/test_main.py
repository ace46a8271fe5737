import subprocess
import sys

import pytest

from tests.support.cases import TAG


def test_tables_show_names_as_text(cli, files):
    for words in (("solve",), ("quote", "--commitment", TAG), ("replay", "--policy", "none")):
        assert TAG in cli(words[0], *files, *words[1:], as_json=False)


def test_errors_are_one_line_that_names_the_cause(cli, files, tmp_path):
    sessions, _, plan = files
    (tmp_path / "typo.yaml").write_text(
        "objective: dwell\ncommitments:\n- name: a\n  signal: clicks\n  at_least: 1\n"
    )
    for words, message in (
        (
            ("solve", sessions, "--plan", tmp_path / "typo.yaml"),
            'typo.yaml:4: .*no signal "clicks".*did you mean "click"',
        ),
        (("solve", tmp_path / "absent", "--plan", plan), "absent: No such file"),
        (("solve", plan, "--plan", plan), "plan.json:1: missing required field items"),
        (("replay", *files, "--rankings", sessions), "is an input"),
        (("replay", *files, "--report", tmp_path / "no" / "r.html"), "cannot be written"),
        (("price", "--once"), "--redis-url is required"),
    ):
        with pytest.raises(SystemExit, match=message) as caught:
            cli(*words)
        assert "\n" not in str(caught.value)


def test_help_loads_nothing_heavy():
    script = "import sys, pacerank_cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "fastapi", "redis", "rich", "httpx"} & set(loaded)
