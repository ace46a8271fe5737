"""What a page asks to have ranked: one request, or many as a table.

These words are shared by the files of the package:

    form     Whether a request has a list of `items`, or `columns` with an entry for each item.
    packed   Of a body, that it is MessagePack and not JSON.
    table    Many sessions as arrays. Some arrays are by session, and the others by item.
    labels   A table's column for an attribute or a context key. A row may have several texts.
    numeral  The text of a value that was sent as a number, which filters may match differently.
    surface  A named kind of page, with its own slots. The plan's own page has no name.
    feed     Pages that continue each other. A later one gives its `first_slot`.
    pin      The slot that a request fixes an item in.
    outcome  What the reader did, or would do, with an item. Only files have these.
    scope    The sessions in which a commitment counts, by its `when`, flight and hours.
"""
