import pytest

from pacerank import InputError, Plan, solve
from pacerank_cli.main import main
from tests.support.cases import news, write_lines

PLAN = """objective: dwell
experiment:
  name: trial
  arms:
    - {name: old, share: 5%%, order: sent}
    - {name: new, share: 5%%, objective: %s}
"""


@pytest.mark.parametrize("command", ["solve", "replay"])
@pytest.mark.parametrize("objective", ["clicks", "unheard_of", "{dwell: 1, unheard_of: 2}"])
def test_an_arms_objective_that_no_item_has_is_an_error(tmp_path, command, objective):
    plan = tmp_path / "plan.yaml"
    plan.write_text(PLAN % objective)
    sessions = write_lines(tmp_path / "sessions.jsonl", news(5))
    with pytest.raises(SystemExit, match=r"yaml:6: experiment.arms\[1\].objective: no signal"):
        main([command, str(sessions), "--plan", str(plan)])


def test_the_library_also_refuses_an_arms_objective_that_no_item_has():
    with pytest.raises(InputError, match="no signal"):
        solve(news(5), Plan.parse(PLAN % "clicks"))
