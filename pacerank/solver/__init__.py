"""The dual of the ranking LP, solved by passes over sessions.

These words are used throughout the package:

    row      One bound of one commitment. Its `sign` is 1 for a floor and -1 for a cap. Its dual
             variable, or *dual*, is its price without the sign.
    need     What a row's signed sum must reach. The *shortfall* is what it lacks of that.
    ceiling  The most that a row's dual may be. A row *yields*, or gives way, when its ceiling is
             dropped to a very low *token* price.
    program  The rows, their needs and ceilings, and the traffic.
    traffic  Sessions that are compiled for passes, in this process or on a cluster.
    segment  Some traffic, with the rows that are on during it.
    portion  The part of a commitment's period or flight that some sessions stand for.
    meter    One running sum over pages, such as the clicks of one publisher.
    amount   The meter of a commitment's items. Its *base* is the meter that an average or a share
             divides by.
    gains    The weight of each meter in a page's score, which the objective and the prices give.
    entry    What one item, or one session, adds to one meter.
    pass     One ranking of every session under some gains. Its result is a cut.
    cut      A plane that bounds the dual function, made from the totals of one pass. Its *slope*
             is by how much each row's sum passes its need, and its *size* is the objective's.
    gap      The distance from the optimum that is allowed or left, relative to that size.
    block    A group of sessions that follow one another, whose meters are added up together.
    unit     A price that lifts a typical item by the spread of the objective on a page.
    way      One way of ranking a page, such as that of an experiment's arm, with its share of the
             sessions. It is *steered* if prices move it, which they do not in a holdout.
    room     What is left of a hard cap.
    layout   The slots of a page, with their weights and their rules of variety.
    mark     Three numbers that tie an item to a pin, a rule of variety or a meter of distinct
             values.
    blank    An item that yields nothing, and fills a slot that a hard cap would leave empty.
"""
