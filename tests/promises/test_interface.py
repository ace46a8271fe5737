import pacerank


def test_the_public_names():
    assert [getattr(pacerank, name).__name__ for name in dir(pacerank)] == [
        "InputError",
        "Plan",
        "Ranker",
        "Ranking",
        "Solution",
        "solve",
    ]
