"""Learn from events what each item yields. It knows nothing of Redis or the wall clock.

Equations are numbered as in docs/method.md. These words are used throughout the package:

    showing   One item ranked in one slot of one page. It comes *due* as its events should arrive.
    exposure  The sum of the slots' weights over some showings.
    offer     One appearance of an item among a page's candidates, whether or not it is shown.
    batch     The `Sums` that one worker sends, about once a second.
    round     One update of the learner, from the batches that have come since the last.
    key       A 64-bit hash of an item's id, or of an attribute's value.
    silence   A time in which expected events do not come, so that their feed is probably broken.
"""
