from pacerank.delivery.stretches import SITE, Stretch, Term, add_up

A = "a" * 16
B = "b" * 16


def test_each_account_is_added_up_over_its_own_term():
    keys = ["sessions", "holdout:shaped:0:sessions", f"{A}:amount", f"{B}[x]:amount"]
    stretches = [Stretch(t, t + 5, dict.fromkeys(keys, 2.0**n)) for n, t in enumerate([0, 10, 20])]
    total = add_up(stretches, {SITE: Term(0, 10), A: Term(10, 30), B: Term(20, 30)})
    assert total == dict(zip(keys, [1, 1, 6, 4]))


def test_a_stretch_across_two_terms_counts_in_the_first_and_against_a_hard_cap_in_both():
    cut = [Stretch(0, 10, {f"{A}:amount": 1.0})]
    terms = Term(0, 5), Term(5, 20), Term(5, 20, cautious=True), Term(11, 20, cautious=True)
    assert [sum(add_up(cut, {A: term}).values()) for term in terms] == [1, 0, 1, 0]
