"""A worker's table of beliefs, against a plain dictionary."""

import numpy as np
import pytest
from msgspec import structs

from pacerank.core import lookup
from tests.support.beliefs import as_dict, beliefs_of, random_keys


def test_a_table_agrees_with_a_dictionary_through_any_puts_and_removals():
    rng = np.random.default_rng(0)
    table = lookup.Lookup(40, 1)
    pool = random_keys(rng, 60)
    # These crowd the table's end, so that searches wrap around.
    pool[:15] = np.uint64(2**64 - 1) - np.arange(15, dtype=np.uint64)
    expected = {}
    for _ in range(500):
        rows = beliefs_of(rng, rng.choice(pool, 6, replace=False))
        table.put(rows.keys, rows.likeness, rows.factors.reshape(6, 4))
        expected |= as_dict(rows)
        gone = rng.choice(pool, 3)
        table.remove(gone)
        for key in gone.tolist():
            expected.pop(key, None)
        assert table.count_absent(pool) == len(pool) - len(expected)
        for form in (table, table.resized(200), table.twin()):
            keys, likeness, factors = form.contents()
            found = structs.replace(rows, keys=keys, likeness=likeness, factors=factors[:, None])
            assert as_dict(found) == expected
            assert form.size == len(expected)


def test_a_full_table_says_so_and_can_still_be_searched():
    rng = np.random.default_rng(0)
    table = lookup.Lookup(2, 1)
    rows = beliefs_of(rng, random_keys(rng, 50))
    with pytest.raises(ValueError, match="full"):
        table.put(rows.keys, rows.likeness, rows.factors.reshape(50, 4))
    assert table.count_absent(rows.keys) == 50 - table.size
