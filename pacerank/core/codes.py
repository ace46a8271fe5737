"""The numbers that have a meaning in a page's arrays."""

# The rule in a mark. From 0 up it is the number of a rule of variety. For a meter of distinct
# values it is `DISTINCT - meter`.
PIN = -1  # a pin that takes the last free slot if its own is beyond the page
FEED_PIN = -2  # a pin in a feed, which waits for a later page if its slot is beyond this one
DISTINCT = -3

# An item's standing under the caps and gates: unhindered, ranked below all others, or not shown.
FREE, SUNK, LEFT_OUT = range(3)

# How a page was filled.
SORT, HUNGARIAN, GREEDY, SEARCH = range(4)
METHODS = ("sort", "hungarian", "greedy", "search")

# What orders a page's items.
RANKED, SENT, RANDOM = range(3)
ORDERS = {"ranked": RANKED, "sent": SENT, "random": RANDOM}
