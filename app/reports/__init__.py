"""The work behind the admin routes, and the means to run it off the event loop.

These words add to those of `app/__init__.py`:

- A *task* is a blocking function that takes the store first, and that `Reports.run` calls.
- A *lane* is where a task runs: on a thread, or in one of two *helper processes*.
- `known` is the worker's snapshot, which is put back in the store if the store has lost it.
- To *push* prices is to set them by hand and hold them, and to *release* them ends the hold.
- `if_version` is the version that a caller based its change on, so that a stale change is refused.
- A plan's `stated` commitments are those that the user wrote, without the caps of `daily_cap`.
- The *evidence* is the sample, as a `table`, with a forecast of how many sessions will come.
- The job's `Memory` is what it carries from run to run, such as each slot's chance of being seen.
- A *window* is one period or flight of a commitment, and the *history* has those that have ended.
- A *shortfall* is a commitment that is not expected to be kept in some coming windows.
- The `orders` are the terms on which each account was sold, through all edits.
- A *reckoning* is the orders with what was delivered under them, from which bills are worked out.
"""
