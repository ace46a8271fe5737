"""Work on files of sessions: solve, replay, quote, study.

These words are used throughout the package:

    table     Sessions as columns, with one table row for each item. `pages` are the same sessions,
              compiled for the solver.
    outcomes  What a file says that readers did with each item, from which a replay draws events.
              A promise's outcome is whether it was kept.
    timeline  A file's sessions in order of time, laid out on a plan's periods and flights.
    stretch   Some sessions of a timeline, within which no period, flight or hours start or end.
    window    One period or flight of one commitment.
    run       One replay of a timeline under one policy, or its record.
    progress  What a run's ledger says has been delivered so far.
    rows      In the solver's program, the bounds. A `sign` is 1 for a floor and -1 for a cap.
    amount    The meter of a commitment's items. Its *base* is the meter that an average or a share
              divides by.
    gains     The weight of each meter in a page's score, which the objective and the prices give.
    ceiling   The most that a bound may pay. Its *dual* is its price without the sign.
    steered   Said of a page that prices move. Those of a holdout and of some arms are not.
    room      What is left of a cap.
    deal      In a quote, the plan's last commitment. It gets `anyway` with no price, and `most` at
              best. Its daily cap is another commitment, whose `cap_of` names it.
    evidence  What a quote goes by: a table of sessions, and a forecast of how many will come.
    advance   A callback that is told how much more work is done, for a progress bar.
"""
