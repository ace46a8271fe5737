"""The numbers that have a meaning in a page's arrays."""

# A mark's rule. From 0 up it is a rule of variety, and below `FEED_PIN` it is `DISTINCT - meter`.
PIN = -1  # beyond the page, it takes the last free slot
FEED_PIN = -2  # beyond the page, it waits for a later one
DISTINCT = -3

# An item's standing under the caps and gates.
FREE, SUNK, LEFT_OUT = range(3)

# How a page was filled.
SORT, HUNGARIAN, GREEDY, SEARCH = range(4)
METHODS = ("sort", "hungarian", "greedy", "search")

# What orders a page's items.
RANKED, SENT, RANDOM = range(3)
ORDERS = {"ranked": RANKED, "sent": SENT, "random": RANDOM}
