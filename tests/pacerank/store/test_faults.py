from tests.support.cases import NEWS_PLAN
from tests.support.site import Clock


def test_an_entry_lapses_or_is_withdrawn(site, shared_redis):
    faults = site.store.faults
    faults.report("a", {"caps": "first", "sample": "full"}, 100)
    faults.report("b", {"caps": "second"}, 110)
    assert faults.read(112) == {"caps": "first; second", "sample": "full"}
    assert faults.read(116) == {"caps": "second"}
    faults.report("b", {}, 116)
    assert faults.read(116) == {}
    assert not shared_redis.client.exists(site.store.connection.key("faults"))
    faults.report("b", {"caps": "third"}, 117)
    faults.report("b", {}, 117)
    assert faults.read(117) == {}


def test_damage_to_the_key_hides_no_later_fault(site, shared_redis):
    faults = site.store.faults
    key = site.store.connection.key("faults")
    shared_redis.client.set(key, "text")
    assert faults.read(1) == {}
    faults.report("a", {"caps": "why"}, 1)
    shared_redis.client.hset(key, "b", b"\x01\xc1")
    assert faults.read(1) == {"caps": "why"}


def test_the_status_and_the_gauge_name_a_broken_part(site):
    clock = Clock()
    service = site.worker(NEWS_PLAN, clock)
    site.store.faults.report("another", {"counter": "KeyError: 'a'"}, clock.now)
    status = service.get("status")
    metrics = service.metrics()
    assert status["broken"] == {"counter": "KeyError: 'a'"}
    assert status["warnings"] == [
        "The part \"counter\" is broken, and the others go on: KeyError: 'a'."
    ]
    assert (metrics["pacerank_broken", "counter"], metrics["pacerank_broken", "pricing"]) == (1, 0)
    clock.now += 16
    assert service.get("status")["broken"] == {}
    assert ("pacerank_broken", "counter") not in service.metrics()
