def test_a_retried_claim_wins_again_and_a_repeat_loses(store):
    def claim(*pairs):
        return store.event_ids.claim([("click", *pair) for pair in pairs], 60)

    assert claim(("e1", "t1"), ("e1", "t2"), ("e2", "t3")) == [True, False, True]
    assert claim(("e1", "t1"), ("e2", "t4")) == [True, False]
