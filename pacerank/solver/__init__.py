"""The dual of the ranking LP, solved by passes over sessions.

These words are used throughout the package:

    row      One bound of one commitment. Its dual variable is its price, without the sign.
    ceiling  The most that a row's dual variable may be.
    meter    One running sum over pages, such as the clicks of one publisher.
    gains    The weight of each meter in a page's score, which the objective and the prices give.
    entry    What one item, or one session, adds to one meter.
    pass     One ranking of every session under some gains. Its result is a cut.
    cut      A plane that bounds the dual function, made from the totals of one pass.
    block    A group of sessions that follow one another, whose meters are added up together.
    unit     A price that lifts a typical item by the spread of the objective on a page.
"""
