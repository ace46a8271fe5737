"""Pricing over time: the policies that the live job and a replay share. The clock is passed in.

These words are used throughout the package:

    row       One bound of one commitment. Its `sign` is 1 for a floor and -1 for a cap.
    window    The period or flight over which a bound is judged.
    amount    The sum of a commitment's signal over its items. Its *base* is what an average or a
              share divides that by, and `per_base` is its bound. A total has a `per_base` of 0.
    target    The amount that the sessions left must give a floor, or may give a cap.
    progress  What the ledger says has been delivered so far.
    run       One pricing run, which sets every price once. It starts from a *standing*, which says
              what kind each row is and what it still owes.
    unit      A price that lifts a typical item by the spread of the objective on a page. Each row
              has its own, and prices are mostly measured in them.
    dual      A row's price without the sign, so that a cap's is positive too.
    gains     The weight of each meter in a page's score, which the objective and the prices give.
    entry     What one item adds to one meter.
    ceiling   The most that a row may pay. A row with no `max_price` is *free*.
    token     The very low price that is left to a row that is given up, or that *yields* (gives
              way) to other rows.
    level     One of the prices at which a row is measured on the sample. What it gets at each
              level is its *curve*. In the forecast of sessions, a level is how busy a cycle is.
    prospects What a row can expect from the sessions left, and its chance of being kept.
    future    One way in which the rest of a window may go, with more or fewer sessions and supply.
    drift     How much the supply changes over time, beyond chance.
    cycle     The local day, or the period if that is under an hour. It has 48 equal *bins*.
    block     A group of sessions that follow one another in the sample. Its *exposure* to a row is
              how many of its sessions count for that row.
    room      The most that a cap still allows, or that a floor can still get under a hard cap.
    steered   Said of a page that prices move. Those of a holdout and of some arms are not.
    feed      The site's reports of events. It is *silent* when far too few come for the
              predictions that are *due*, which are those whose events have had time to come.

These are for looking beyond the present period:

    forward plan  What each commitment is to get on the coming days, beside all the others.
    stretch       One of the spans into which that plan cuts the time ahead. The same promises hold
                  all through it. The *outlook* lists the stretches and the windows in them.
    bookings      The forward plan of the promises that are sold, on which a *proposal*, a deal
                  that is not yet sold, can be tried.
    effort        The share of its highest price that a commitment may pay in the forward plan.
    schedule      What the forward plan asks of today. A floor's *goal* is an amount to deliver by
                  some time, and its *pace* is 1 if it is to get just its even share until then.

"By [row, level]" says that an array has those axes. docs/method.md describes the method.
"""
