"""Pricing over time: the policies that the live job and a replay share. The clock is passed in.

These words are used throughout the package:

    row     One bound of one commitment, so a commitment with a floor and a cap has two rows.
    window  The period or flight over which a bound is judged.
    run     One pricing run, which sets every price once.
    cycle   The local day, or the period if that is under an hour. It is cut into 48 equal bins.
    block   A group of sessions that follow one another in the sample.
    unit    A price that lifts a typical item by the spread of the objective on a page.
    level   One of the prices at which a row's supply is measured.
    base    The sum that an average or a share is divided by.

"By [row, level]" says that an array has those axes. docs/method.md describes the method.
"""
