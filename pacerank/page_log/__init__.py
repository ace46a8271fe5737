"""The record of every page that was served and every event that was counted.

Workers write the log, as files of JSON lines. An *export* reads it into one table, with a row for
each candidate of each page.

- A *writer* is one worker's side of the log, which has files of its own.
- A *record* is one line of a file.
- A *page id* joins a page to its events. It begins with the page's time, so ids sort by time.
- A *gap* is a record that says how many records a writer had to drop.
- A file is *cut* if it ends without its end record, because its writer died.
- `Losses` are the gaps, cut files and damaged records that an export has met.
- A *window* is a range of page ids whose pages and events fit in memory together.
- A *spool* is a folder of tables that wait on disk until their window is joined.
- A *label* is an item's attribute, or a key of a session's context.
- An item is *left out* if a gate or a hard cap keeps it off the page.
- An item's *propensity* is the chance that a shuffled page had of putting it where it did.
"""
