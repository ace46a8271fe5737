import numpy as np
import pytest

from pacerank.store.records import DamagedError, UnreadableError, pack, unpack


@pytest.mark.parametrize(
    ("of_numpy", "plain"),
    [
        (np.float64(0.1), 0.1),
        (np.float32(0.5), 0.5),
        (np.longdouble(0.5), 0.5),
        (np.int64(3), 3),
        (np.bool_(True), True),
        (np.str_("a"), "a"),
        (np.array(2.0), 2.0),
        (np.array([1.0, 2.0]), [1.0, 2.0]),
        ({np.uint64(1): [np.float64(2)]}, {1: [2.0]}),
    ],
)
def test_a_value_of_numpy_is_stored_as_the_plain_one(of_numpy, plain):
    assert pack({"field": of_numpy}) == pack({"field": plain})


def test_what_has_no_stored_form_is_named():
    with pytest.raises(TypeError, match="complex"):
        pack([1j])


def test_a_number_of_numpy_reaches_a_script_as_a_number(store):
    numbers = np.float64(0.25), np.int64(2)
    assert store.connection.run("return ARGV", ["any"], *numbers) == [b"0.25", b"2"]


@pytest.mark.parametrize("data", [b"", b"\x00", b"\x01junk", b"\x01\x07", b"garbage", b"\xff\xfe"])
def test_bytes_that_no_release_wrote_are_reported_as_damaged(data):
    with pytest.raises(DamagedError):
        unpack(data, dict)


@pytest.mark.parametrize(
    "data", [b"\x02", b"\x09in another encoding", b"\x63" + pack({"a": 1})[1:]]
)
def test_a_record_in_a_later_format_is_unreadable_but_not_damaged(data):
    with pytest.raises(UnreadableError, match=f"has format {data[0]}") as refusal:
        unpack(data, dict)
    assert not isinstance(refusal.value, DamagedError)


def test_a_key_of_the_wrong_type_is_damaged(store):
    store.connection.run("redis.call('RPUSH', KEYS[1], 1)", ["list"])
    with pytest.raises(DamagedError, match="of the wrong type"):
        store.connection.get("list")
    store.connection.delete("list")
    assert store.connection.get("list") is None
