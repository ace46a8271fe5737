"""One serving process: its snapshot, its requests, and its rounds with the store.

These words add to those of `app/__init__.py`:

- To *compile* a plan is to build what ranks its pages and what matches its events.
- A *pipeline* ranks pages under one compiled plan and one set of prices.
- To *adopt* a snapshot is to rank by it at once, and to *take up* one is to compile it first on a
  thread.
- A part is *settled* when it has nothing urgent to do, and *broken* while a method of it fails.
- `trouble` is what is wrong with the store, if anything is.
- An *allowance* is the amount of a hard cap that one worker may deliver without asking.
"""
