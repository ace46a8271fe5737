"""Learn from events what each item yields. It knows nothing of Redis or the wall clock.

Equations are numbered as in docs/method.md. These words are shared by the files of the package.

What workers send:

    showing     One item ranked in one slot of one page. It comes *due* as its events should arrive.
    exposure    The sum of the slots' weights over some showings.
    impression  The site's report that a reader saw an item. Each surface has its *feed* of them.
    offer       One appearance of an item among a page's candidates, whether or not it is shown.
    sent        The predictions that the site sent with its candidates.
    key         A 64-bit hash of an item's id, or of an attribute's value.
    batch       The `Sums` of showings, offers and events that one worker sends at one time.
    round       One update of the learner, from the batches that have come since the last.
    silence     A time in which expected events do not come, so that their feed is probably broken.

What is learned of items, by the *items' learner* of each signal:

    catalogue   The list of known items. Arrays by item follow it, and a *row* is a place in it.
    sources     When rows are rearranged, the former row of each, or -1 for a new item.
    group       The items with one value of an attribute that the plan lists under `by`.
    unit        The amount of a signal that counts as one event, such as one typical dwell.
    rate        The events that an item gets for each unit of exposure.
    level       The part of the rate that all items share.
    trust       The power to which a prediction is raised. At 0 the prediction is ignored.
    centre      The usual logarithm of a prediction.
    bonus       What is added to an uncertain item's value so that it gets tried, or *explored*.
    optimism    The size of that bonus, in standard deviations.
    slowness    The factor, from 1 up, by which a site with few events lengthens its memory.

What is learned of the pages that items are on:

    audience       The sessions on one surface, or with one value of a context key in `when`.
    circumstances  A showing's audiences, and its item's values of the attributes in `varying`,
                   which are those that differ from page to page.
    cell           The sums of one item's showings, or of its events, in the same circumstances.
    effect         A factor on an item's rate in one circumstance. A `Family` has those of one kind.
    taste          An audience's effect on one item or group. Its effect on all is its *level*.
"""
