import pytest

from tests.support.cases import FLOOR, NEWS_PLAN, news, put_plan


def lost(name):
    return FLOOR | {"name": name, "where": {"publisher": f"nobody-{name}"}}


def subjects(reply):
    assert [warning["text"] for warning in reply["warning_details"]] == reply["warnings"]
    return [warning["commitments"] for warning in reply["warning_details"]]


def test_a_warning_says_which_commitments_it_is_about(site):
    unbillable = {"name": "free", "signal": "impression", "at_least": 0, "rate": 1}
    service = site.worker(NEWS_PLAN | {"commitments": [lost("old"), unbillable]})
    for request in news(20):
        service.rank(request)
    service.get("status")
    reply = put_plan(service, lost("old"), unbillable, lost("new"))
    assert subjects(reply) == [["free"], ["new"], ["old"]]
    assert service.admin.put("/admin/plan", json=reply).status_code == 200


def test_warnings_about_other_commitments_do_not_crowd_out_those_of_the_edit(site):
    others = [lost(f"old-{number}") for number in range(60)]
    service = site.worker(NEWS_PLAN | {"commitments": others})
    for request in news(20):
        service.rank(request)
    service.get("status")
    over = FLOOR | {"at_least": 1, "start": "2020-01-01", "end": "2020-01-08"}
    assert 'The flight of "a" ended' in put_plan(service, *others, over)["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"signal": "impression", "at_least": -5}, "is -5, so it promises nothing."),
        ({"signal": "impression", "at_least": 0}, "is 0, so it promises nothing."),
        ({"measure": "share", "at_least": "0%"}, "is 0, so it promises nothing."),
        (
            {"at_least": -1e6},
            'is -1,000,000, so it promises nothing unless "click" can be below 0.',
        ),
    ],
)
def test_a_floor_that_is_not_above_zero_is_warned_of_when_it_is_edited(service, keys, words):
    warning = {"text": f'The floor of "a" {words}', "commitments": ["a"]}
    assert warning in put_plan(service, FLOOR | keys)["warning_details"]
    warnings = put_plan(service, FLOOR | keys, FLOOR | {"name": "b"})["warnings"]
    assert not any("promises nothing" in text for text in warnings)
