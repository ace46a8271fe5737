from hypothesis import given
from hypothesis import strategies as st

from pacerank.plan.booking import hand_over
from pacerank.plan.periods import Span

TENS = st.integers(0, 12).map(lambda n: 10 * n)
TERMS = st.none() | st.tuples(TENS, TENS).filter(lambda t: t[0] < t[1]).map(lambda t: Span(*t))


@given(st.lists(TERMS, min_size=12, max_size=12))
def test_every_moment_in_which_an_account_delivered_is_billed_once(terms):
    """An edit every ten seconds, each to any term or to none."""
    billed = []
    delivered = []
    billed_until = 0.0
    old = None
    for time, new in zip(range(3, 200, 10), [*terms, None]):
        left, ended, billed_until = hand_over(old, new, billed_until, time)
        billed += [*left, *filter(None, [ended])]
        if new and time < new.end <= time + 10:  # it ends before the next edit
            billed.append(Span(max(new.start, billed_until), new.end))
        delivered += [t for t in range(time, time + 10) if new and new.holds(t)]
        old = new
    assert [sum(span.holds(t) for span in billed) for t in delivered] == [1] * len(delivered)
