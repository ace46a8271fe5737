"""Read logs and tables, in the forms that people have them in, into a `Table` of sessions.

These words are shared by the files of the package:

    source     One file to read, or what standard input held.
    reading    The user's options for reading, with the notes and bad lines that were met so far.
    frame      An Arrow table that remembers the file and the line of each row.
    header     The name of one column. Its *plain* form has no case, spaces or punctuation.
    ours       pacerank's name for a column. `--column OURS=THEIRS` pairs it with the file's name.
    cells      The reader of a frame's columns as numbers, texts or times, which collects faults.
    fault      Some bad rows, with a cause. It stops the reading, unless bad lines are skipped.
    code       A whole number that stands for one distinct value of a column, or -1 for none.
    labels     A column of attribute values, of which a row may have none or several.
    role       What a column holds: a signal, an attribute, the context, an outcome, an id.
    outcome    What the reader did, or would do, with an item. A signal only predicts that.
    layout     What a row stands for: an item of a session, a page view, or an event.
    showing    One item shown on one page. A row that reports one is also called a *view*.
    visit      One reader's run of pages. Other tools call that a session, but ours is one page.
    mark       The separator of a list's values in a cell, or a number's decimal point or comma.
    page log   The service's record of the pages that it ranked, as `pacerank export` writes it.
    MIND       A public dataset of clicks on news. Its *behaviours* have a row for each page view.
"""
