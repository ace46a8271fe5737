import os
import random

import pytest

from tests.fuzz import sanitized
from tests.fuzz.bodies import Writer
from tests.fuzz.compare import PLANS, Readers, fuzz


def test_the_quick_reader_agrees_with_the_careful_one_on_every_body_that_it_accepts():
    sorts = fuzz(seed=1, count=15_000)
    assert len(sorts) == 4 and min(sorts.values()) > 100


@pytest.mark.parametrize("packed", [False, True])
def test_the_quick_reader_takes_a_sound_request_however_it_is_written(packed):
    rng = random.Random(2)
    readers = Readers(PLANS[0])
    for _ in range(300):
        body = Writer(rng, packed, recklessness=0).body()
        assert readers.compare(body, packed), body


@pytest.mark.long
def test_the_sanitizers_find_nothing():
    if sanitized.sanitizer_library() is None and not os.environ.get("CI"):
        pytest.skip("the compiler has no address sanitizer")
    sanitized.build()
    result = sanitized.run(["--bodies", "50000"], capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr[-4000:]
    assert "50,000 bodies, and no difference" in result.stdout
